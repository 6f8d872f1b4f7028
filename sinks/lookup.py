"""One cited work, read straight from the store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from citecore import arxiv
from citecore.citations import MINED_MARK, RANK, Provenance, Registry, provenance_initials
from citecore.doi import fold
from citecore.ref import Ref
from citecore.registry import REGISTRY_OF_ROW, Reason, failure_reason
from sinks import lines
from sinks.outputs import Layout
from sinks.view import View


@dataclass
class CitedWork:
    """`only` is `asserted` or `mined` to see just that view. Memory does not grow with citers."""

    view: View
    ref: Ref
    only: str | None = None

    @cached_property
    def doi(self) -> str:
        return (arxiv.DOI_PREFIX if self.ref.kind == "arxiv" else "") + self.ref.normalised

    @property
    def registry(self) -> Registry | None:
        return REGISTRY_OF_ROW.get(self._row)

    @property
    def reason(self) -> Reason | None:
        if self.registry:
            return None
        prefix = self.doi.partition("/")[0].encode()
        known = any(db.table("prefixes").get(prefix) is not None for db in self.view.available())
        if not known and self._row is None:
            self.view.partitions.require()  # one that is lacking may know the prefix
        return failure_reason(self._row, "datacite" if self.ref.kind == "arxiv" else None, known)

    def entries(self, after: str = "") -> Iterator[Sequence[bytes]]:
        """Lists of entries, in the order of the citing DOIs that come after `after`."""
        head = f"{self.doi}\t{self.ref.kind}\t".encode()
        start = head + (after.encode() + b"\0" if after else b"")
        database = self.view.database_of(self.doi)
        for _, _, entries in self.view.pieces_in(database, start, head + b"\xff"):
            if self.only:
                entries = [e for e in entries if (MINED_MARK in e) == (self.only == "mined")]
            if entries:
                yield entries

    def counts(self) -> dict[Provenance, int]:
        counts = dict.fromkeys(RANK, 0)
        for initials in map(provenance_initials, self.entries()):
            for provenance in counts:
                counts[provenance] += initials.count(ord(provenance[0]))
        return counts

    def line(self, layout: Layout) -> Iterator[bytes]:
        """The line that an export with `--source all` has for this work, in parts."""
        citations = matches = 0
        for entries in self.entries():
            count, found, _ = lines.share(entries, "nested")
            citations, matches = citations + count, matches + found
        head = lines.line_head(
            self.doi, "arxiv" if self.ref.kind == "arxiv" else "crossref", self.reason
        )
        yield lines.LINE_START % (head, matches, citations)
        for number, entries in enumerate(self.entries()):
            yield (b"," if number else b"") + lines.share(entries, layout)[2]
        yield b"]}\n"

    @cached_property
    def _row(self) -> bytes | None:
        return self.view.database_of(self.doi).table("index").get(self.doi.encode())


def cited_dois_starting(view: View, start: str, limit: int) -> list[str]:
    """The first cited DOIs, in order, that begin with `start`."""
    prefix, found = fold(start).encode(), []
    for database in view.databases():
        position = prefix
        for _ in range(limit):
            if not (row := next(database.scan("citations", position, prefix + b"\xff"), None)):
                break
            cited = row[0].partition(b"\t")[0]
            found.append(cited.decode())
            position = cited + b"\t\xff"
    return sorted(found)[:limit]
