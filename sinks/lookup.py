"""One cited work, read straight from the store."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, groupby, islice
from operator import itemgetter

import msgspec

from citecore.aliases import final_prime
from citecore.citations import Provenance, Registry, citing_of
from citecore.describing.amending import is_notice
from citecore.entries import count_matches, count_provenances, is_mined, joined
from citecore.ids import arxiv
from citecore.ids.doi import fold
from citecore.ids.ref import Ref
from citecore.notices import Notice
from citecore.registry import REGISTRY_OF_ROW, Reason, failure_reason
from citecore.statements import AMENDS
from citecore.storage.rocks import Row
from sinks import unstated
from sinks.export import lines
from sinks.export.outputs import Layout
from sinks.store import kept
from sinks.store.view import KeyRange, View
from sinks.versions import MAX_VERSIONS, VersionGroups, Versions, require_versions

_CITERS_A_PAGE = 1000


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
    with_versions: bool = False
    """See the citers of all its versions. Of a citer's own versions, the first DOI stands for all,
    so memory grows with the citers that have any. Raises `StateError` if versions are unknown."""
    without_notices: bool = False
    """Leave out referee reports, errata and notices."""

    def __post_init__(self) -> None:
        if self.with_versions:
            require_versions(self.view)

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
        if self.after_retraction and not (self.notice and self.notice.retracts):
            return iter(())
        if not self.versions:
            return filter(None, map(self._chosen, self._stored(after)))
        pages = self._once_each(map(self._chosen, self._of_versions(self.versions.members)))
        return filter(None, ([row for row in rows if citing_of(row[0]) > after] for rows in pages))

    @cached_property
    def versions(self) -> Versions | None:
        """None unless `with_versions`."""
        return VersionGroups(self.view).of(self.doi) if self.with_versions else None

    def caveats(self) -> list[str]:
        """Return why `with_versions` or `without_notices` may not have had their whole effect."""
        caveats = []
        if self.versions and self.versions.over_limit:
            caveats.append(
                f"version links join over {MAX_VERSIONS} works to {self.doi}, so one of them is"
                " taken to be wrong, and the work is counted alone"
            )
        if (self.with_versions or self.without_notices) and unstated.count_in(self.view) != 0:
            caveats.append(
                "an earlier release has read some works, so their versions, and whether they are"
                " notices, may be unknown: replay their files"
            )
        return caveats

    def _stored(self, after: str = "") -> Iterator[list[Row]]:
        first = self.head + b"\t"
        keys = KeyRange(first + (after.encode() + b"\0" if after else b""), first + b"\xff")
        return self.view.citations(self.doi, keys)

    def _of_versions(self, members: Sequence[str]) -> Iterator[list[Row]]:
        """Return pages with one entry for each other work that cites any of `members`."""
        stored = (CitedWork(self.view, fullest_ref(doi))._stored() for doi in members)
        each = (((citing_of(k), e) for k, e in chain.from_iterable(pages)) for pages in stored)
        own, start = set(members), self.head + b"\t"
        rows = (
            (start + citing.encode(), joined([entry for _, entry in entries]))
            for citing, entries in groupby(heapq.merge(*each, key=itemgetter(0)), itemgetter(0))
            if citing not in own
        )
        return iter(lambda: list(islice(rows, _CITERS_A_PAGE)), [])

    def _once_each(self, pages: Iterator[list[Row]]) -> Iterator[list[Row]]:
        """Leave out each citer of which another version has come before."""
        firsts: dict[str, str] = {}
        for rows in pages:
            citers = [citing_of(key) for key, _ in rows]
            groups = VersionGroups(self.view).of_each(citers)
            yield [
                row
                for row, doi in zip(rows, citers, strict=True)
                if doi not in groups or firsts.setdefault(groups[doi].members[0], doi) == doi
            ]

    def _chosen(self, rows: list[Row]) -> list[Row]:
        rows = narrowed(self._later(rows) if self.after_retraction else rows, self.only)
        if not self.without_notices:
            return rows
        citers = [citing_of(key) for key, _ in rows]
        notices = self.view.subjects_of(AMENDS, citers)
        notices.update(doi for doi, d in self.view.descriptions(citers).items() if is_notice(d))
        return [row for row, doi in zip(rows, citers, strict=True) if doi not in notices]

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
        is_all = self.view.with_matched and not (
            self.only or self.after_retraction or self.with_versions or self.without_notices
        )
        counts = kept.read_work(self.view.database_of(self.doi), self.head) if is_all else None
        counts = counts or count_provenances(chain.from_iterable(self.entries()))
        return {by: counts.get(by, 0) for by in self.view.provenances}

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
        if self.versions:
            head += b',"versions":' + msgspec.json.encode(self.versions)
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
