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
from processors.extract.filing import all_keys, filed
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
        keys = (key for citing, row in rows.items() for key in all_keys(citing, row))
        stored = self._read("citations", keys)
        readings = (
            r.doi for row in rows.values() for m in row.open_matches for r in m.match.readings
        )
        index = self._read("index", map(str.encode, chain(rows, readings)))
        registered = {doi.decode() for doi, row in index.items() if row in REGISTRY_OF_ROW}
        for citing, row in rows.items():
            if index[citing.encode()] != b"crossref":
                self.findings.add(citing, "unregistered")
            sure = {key: row.held.get(key) or stored[key] for key in row.sure_keys}
            worked_out = filed(citing, row)
            is_same = not row.digest or digest_of(sure, row.open_matches) == row.digest
            if not is_same or any(stored[key] != entry for key, entry in worked_out.items()):
                self.findings.add(citing, "incomplete")
            own = (r.doi for m in row.open_matches if m.match.is_doubtful for r in m.match.readings)
            missed = [doi for doi in own if doi in registered and doi not in row]
            if missed and self.has_validator:
                informed = structs.replace(row, registered=row.registered + missed)
                if filed(citing, informed) != worked_out:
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
                made = all_keys(citing, decode_row(encoded)) if encoded else ()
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
