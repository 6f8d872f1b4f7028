"""One cited work, read straight from the store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain

import msgspec

from citecore.aliases import final_prime
from citecore.citations import Provenance, Registry
from citecore.entries import count_matches, count_provenances, is_mined
from citecore.ids import arxiv
from citecore.ids.doi import fold
from citecore.ids.ref import Ref
from citecore.notices import Notice
from citecore.registry import REGISTRY_OF_ROW, Reason, failure_reason
from citecore.storage.rocks import Row
from sinks.export import lines
from sinks.export.outputs import Layout
from sinks.store import kept
from sinks.store.view import KeyRange, View


@dataclass
class CitedWork:
    """`only` is `asserted` or `mined` to see just that view. Memory does not grow with citers."""

    view: View
    ref: Ref
    only: str | None = None
    repaired_from: str | None = None
    """The text that was asked for, if `ref` is a repair of it."""
    after_retraction: bool = False
    """See only the citers that are known to have appeared after it was retracted."""

    @cached_property
    def doi(self) -> str:
        """Of the work itself: for an alias, its prime."""
        if self.ref.kind == "arxiv":
            return arxiv.DOI_PREFIX + self.ref.normalised
        return final_prime(self.ref.normalised, self.view.prime_of)

    @property
    def alias(self) -> str | None:
        """The DOI that was asked for, if it stands for another."""
        is_alias = self.ref.kind == "doi" and self.doi != self.ref.normalised
        return self.ref.normalised if is_alias else None

    @property
    def registry(self) -> Registry | None:
        return REGISTRY_OF_ROW.get(self.row)

    @property
    def reason(self) -> Reason | None:
        if self.registry:
            return None
        prefix = self.doi.partition("/")[0].encode()
        known = any(db.table("prefixes").get(prefix) is not None for db in self.view.available())
        if not known and self.row is None:
            self.view.partitions.require()  # one that is lacking may know the prefix
        return failure_reason(self.row, "datacite" if self.ref.kind == "arxiv" else None, known)

    def entries(self, after: str = "") -> Iterator[Sequence[bytes]]:
        """Lists of entries, in the order of the citing DOIs that come after `after`."""
        for rows in self.citations(after):
            yield [entry for _, entry in rows]

    def citations(self, after: str = "") -> Iterator[list[Row]]:
        """As `entries`, each with its citation key."""
        first = self.head + b"\t"
        keys = KeyRange(first + (after.encode() + b"\0" if after else b""), first + b"\xff")
        if self.after_retraction and not (self.notice and self.notice.retracts):
            return
        for rows in self.view.citations(self.doi, keys):
            if rows := narrowed(self._later(rows) if self.after_retraction else rows, self.only):
                yield rows

    @cached_property
    def notice(self) -> Notice | None:
        """Its retraction or the like, which another record may state even if its own is absent."""
        return self.view.notices([self.doi]).get(self.doi)

    def _later(self, rows: list[Row]) -> list[Row]:
        dates = self.view.dates([key.rpartition(b"\t")[2] for key, _ in rows])
        dated = zip(rows, dates, strict=True)
        return [row for row, date in dated if self.notice and self.notice.precedes(date)]

    def counts(self) -> dict[Provenance, int]:
        """Of its entries. Those of a much-cited work are kept, and need not be read."""
        is_all = self.view.with_matched and not (self.only or self.after_retraction)
        counts = kept.read_work(self.view.database_of(self.doi), self.head) if is_all else None
        return counts or count_provenances(chain.from_iterable(self.entries()))

    def has_citers(self, count: int) -> bool:
        """Whether it has at least so many. No more than that are read."""
        return any(read >= count for read in accumulate(map(len, self.citations())))

    def line(self, layout: Layout) -> Iterator[bytes]:
        """The line that an export with `--source all` has for it, plus any repair, in parts."""
        citations = matches = 0
        for entries in self.entries():
            citations, matches = citations + len(entries), matches + count_matches(entries)
        head = lines.line_head(
            self.doi, "arxiv" if self.ref.kind == "arxiv" else "crossref", self.reason
        )
        if self.repaired_from:
            head += b',"repaired_from":' + msgspec.json.encode(self.repaired_from)
        yield lines.LINE_START % (head, matches, citations)
        for number, entries in enumerate(self.entries()):
            yield (b"," if number else b"") + b",".join(lines.laid_out(entries, layout))
        yield b"]}\n"

    @property
    def head(self) -> bytes:
        """`cited TAB kind`, with which the keys of its citations start."""
        return f"{self.doi}\t{self.ref.kind}".encode()

    @cached_property
    def row(self) -> bytes | None:
        """Its row in the index table."""
        return self.view.database_of(self.doi).table("index").get(self.doi.encode())


def narrowed(citations: list[Row], only: str | None) -> list[Row]:
    """Just the `asserted` or the `mined` ones; with None, all."""
    if not only:
        return citations
    return [row for row in citations if is_mined(row[1]) == (only == "mined")]


def fullest_ref(doi: str) -> Ref:
    """The id under which all citations of a folded DOI are: for an arXiv DOI, its arXiv id."""
    bare = doi.removeprefix(arxiv.DOI_PREFIX)
    return Ref("arxiv", bare) if bare != doi and arxiv.normalise(bare) == bare else Ref("doi", doi)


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
