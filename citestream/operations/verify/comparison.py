"""Comparing a table of works with the citation stores, a page at a time and in both directions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from msgspec import structs

from citecore.ids import doi as dois
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.rocks import Database, Row
from citestream.operations.verify.findings import Findings
from processors.extract.citing import digest_of
from processors.extract.work_rows import WorkRow, decode_row
from sinks.store.view import View

CHANGED = b""
"""In place of a row: the work changed after the stores were opened, and is left out."""

_CITATIONS_A_PAGE = 50_000


@dataclass
class Comparison:
    works: Database
    """Its table `works` is the extract stage's."""
    view: View
    findings: Findings
    has_validator: bool = True
    """Without one, a doubtful match is meant to stay at its most likely reading."""

    def run(self) -> None:
        present = sum(map(self._check_works, self._pages_of_works()))
        databases = self.view.databases()
        pages = [database.scan_pages("citations", b"", b"\xff") for database in databases]
        self.findings.citations = sum(map(len, chain.from_iterable(pages)))
        if self.findings.citations != present:  # else each one has just been accounted for
            for database in databases:
                for page in database.scan_pages("citations", b"", b"\xff"):
                    self._find_strays(page)

    def _pages_of_works(self) -> Iterator[dict[str, WorkRow]]:
        page, size = {}, 0
        for key, encoded in self.works.scan("works", b"1"):
            if encoded != CHANGED:
                page[key.decode()] = row = decode_row(encoded)
                size += 1 + len(row.sure_keys) + len(row.open_matches)
            if size >= _CITATIONS_A_PAGE:
                yield page
                page, size = {}, 0
        yield page

    def _check_works(self, rows: dict[str, WorkRow]) -> int:
        """Returns how many of these works' citations are stored, rightly or not."""
        self.findings.works += len(rows)
        keys = {citing: row.keys(citing) for citing, row in rows.items()}
        stored = self._read("citations", chain.from_iterable(keys.values()))
        readings = (doi for row in rows.values() for doi in row.unanswered())
        index = self._read("index", map(str.encode, chain(rows, readings)))
        for citing, row in rows.items():
            if index[citing.encode()] != b"crossref":
                self.findings.add(citing, "unregistered")
            sure = {key: stored[key] for key in row.sure_keys}
            open_citations = row.open_citations(citing)
            is_same = not row.digest or digest_of(sure, row.open_matches) == row.digest
            if not is_same or any(stored[key] != entry for key, entry in open_citations.items()):
                self.findings.add(citing, "incomplete")
            missed = [doi for doi in row.unanswered() if index[doi.encode()] in REGISTRY_OF_ROW]
            if missed and self.has_validator:
                informed = structs.replace(row, registered=row.registered + missed)
                if informed.open_citations(citing) != open_citations:
                    self.findings.add(citing, "unanswered")
        return sum(entry is not None for entry in stored.values())

    def _find_strays(self, page: Sequence[Row]) -> None:
        by_citing: dict[bytes, list[bytes]] = defaultdict(list)
        for key, _ in page:
            by_citing[key.rpartition(b"\t")[2]].append(key)
        rows = self.works.table("works").get_many(list(by_citing))
        for (work, keys), encoded in zip(by_citing.items(), rows, strict=True):
            if encoded != CHANGED:
                citing = work.decode()
                made = decode_row(encoded).keys(citing) if encoded else ()
                for key in sorted(set(keys).difference(made)):
                    self.findings.add(citing, "stray", key)

    def _read(self, table: str, keys: Iterable[bytes]) -> dict[bytes, bytes | None]:
        """Rows whose keys start with the DOI that places them, from whichever partitions."""
        placed: dict[int, list[bytes]] = defaultdict(list)
        for key in sorted(set(keys)):
            doi = key.partition(b"\t")[0].decode()
            placed[dois.partition(doi, self.view.partitions.total)].append(key)
        found: dict[bytes, bytes | None] = {}
        for number, asked in placed.items():
            rows = self.view.database(number).table(table).get_many(asked)
            found.update(zip(asked, rows, strict=True))
        return found
