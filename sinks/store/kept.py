"""The counts that a store keeps, so that no recurring question takes a pass over its citations.

They cover the cited works before a mark, which a pass moves from the first key to the last. Before
the mark, every commit keeps them exact. So a load pays nothing for them until it has ended, and a
pass that is cut short, or that migrates a store of format 1, goes on where it was.

| in                | key                               | value                              |
|-------------------|-----------------------------------|------------------------------------|
| the meta table    | `census`                          | the mark, the totals, the leaders  |
| the table `kept`  | `absent <prefix> TAB <kind>`      | cited works with no index row      |
|                   | `work <head>`                     | a much-cited work's citations      |
|                   | `due <verdict> TAB <time> TAB <head>` | nothing: it is not registered  |
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

import msgspec

from citecore.citations import RANK, Citations, Provenance, cited_of
from citecore.entries import count_codes, count_provenances, provenance_codes, provenance_of
from citecore.events import Outcome
from citecore.ids.arxiv import DOI_PREFIX
from citecore.registry import REGISTRY_OF_ROW, verdict_of
from citecore.storage.rocks import Database
from sinks.store.census import ByProvenance, Census, Class, TopWorks, count_parts
from sinks.store.overview import MOST_CITED
from sinks.store.pages import LongWork, Page

TABLE = "kept"
END = b"\xff"

_CENSUS, _ABSENT, _WORK, _DUE = b"census", b"absent ", b"work ", b"due "
_MUCH_CITED = 200
"""A work with fewer citations is counted by reading them."""


class _Stored(msgspec.Struct):
    mark: bytes = b""
    classes: list[tuple[Class, int, ByProvenance]] = []
    leaders: TopWorks = msgspec.field(default_factory=TopWorks)


class CountedRange(NamedTuple):
    """The outcome of a pass over the works from the mark up to `end`."""

    end: bytes
    census: Census
    rows: dict[bytes, bytes | None]


class CensusChange(NamedTuple):
    """What one update changes in the census."""

    census: Census
    """To add. Its counts may be negative."""
    leaders: set[bytes]
    """The heads of the leading works that it has counted anew."""


def count_stretch(works: Iterable[Page | LongWork], end: bytes, *, with_due: bool) -> CountedRange:
    census, rows = Census(), dict[bytes, bytes | None]()
    for item in works:
        if isinstance(item, LongWork):
            census.count_work(item.head, item.row, counts := count_parts(item.parts))
            rows |= _rows_of(item.head, item.row, counts, with_due)
            continue
        census.count_page(item, codes := provenance_codes(item.entries))
        for head, row, size, stop in zip(
            item.heads, item.rows, item.sizes, accumulate(item.sizes), strict=True
        ):
            if size >= _MUCH_CITED:
                rows[_WORK + head] = msgspec.msgpack.encode(count_codes(codes[stop - size : stop]))
            if with_due and row not in REGISTRY_OF_ROW:
                rows[_due_key(head, row)] = b""
    return CountedRange(end, census, rows)


def read_census(database: Database) -> Census | None:
    """Return a store's kept census, or None while that does not cover all of the store."""
    stored = _read(database)
    if stored.mark != END:
        return None
    census = _census_of(stored)
    for key, count in database.scan(TABLE, _ABSENT, _ABSENT + END):
        census.absent[key.removeprefix(_ABSENT)] = int(count)
    return census


def read_work(database: Database, head: bytes) -> ByProvenance | None:
    """Return a work's counts, or None unless it is much cited and has been counted."""
    row = database.table(TABLE).get(_WORK + head)
    return msgspec.msgpack.decode(row, type=ByProvenance) if row else None


def much_cited(database: Database) -> Iterator[tuple[bytes, int]]:
    """The head and the number of citations of each work that `read_work` knows."""
    for key, row in database.scan(TABLE, _WORK, _WORK + END):
        yield key.removeprefix(_WORK), sum(msgspec.msgpack.decode(row).values())


def unregistered(database: Database, verdict: Outcome | None, until: float) -> Iterator[bytes]:
    """The heads of the cited works that got this verdict by `until`, or have none."""
    start = b"%b%b\t" % (_DUE, (verdict or "").encode())
    rows = database.scan(TABLE, start, b"%b%012d\xff" % (start, max(until, 0)))
    return (key.split(b"\t", 2)[2] for key, _ in rows)


def says_the_same(row: bytes | None, other: bytes | None) -> bool:
    """Whether two values of the table `kept` are equal, whichever provenances they list."""
    if not (row and other):
        return row == other
    return Counter(msgspec.msgpack.decode(row)) == Counter(msgspec.msgpack.decode(other))


def count_changes(
    database: Database, citations: Citations, replaced: dict[bytes, bytes]
) -> list[tuple[str, ByProvenance]]:
    """Return the citations that each work before the mark gains and loses, by its head.

    `replaced` has the stored entries of those of `citations` that have one.
    """
    changes: dict[bytes, ByProvenance] = defaultdict(lambda: dict.fromkeys(RANK, 0))
    if mark := _read(database).mark:
        for entries, step in ((replaced, -1), (citations, 1)):
            for key, entry in entries.items():
                if entry and key < mark:
                    changes[key.rpartition(b"\t")[0]][provenance_of(entry)] += step
    return [(head.decode(), change) for head, change in changes.items() if any(change.values())]


def recount(
    database: Database, count_changes: Iterable[tuple[str, ByProvenance]], *, with_due: bool
) -> CensusChange | None:
    """Bring the table `kept` in line with changed counts, and with the index table's changes.

    Returns what that changes in the census, or None if it is nothing.
    """
    stored, index = _read(database), database.table("index")
    changes: dict[bytes, Counter[Provenance]] = defaultdict(Counter)
    for name, change in count_changes:
        changes[name.encode()].update(change)
    heads = set(changes)
    for doi in index.changes if stored.mark else ():
        kinds = (b"\tdoi", b"\tarxiv") if doi.startswith(DOI_PREFIX.encode()) else (b"\tdoi",)
        heads.update(head for kind in kinds if (head := doi + kind) < stored.mark)
    before = _committed_counts(database, sorted(heads))
    if not (touched := sorted(before.keys() | changes.keys())):
        return None
    census = Census()
    census.leaders.raise_floor(stored.leaders.floor)
    for head, old_row in zip(touched, index.stored([*map(cited_of, touched)]), strict=True):
        old, row = before.get(head, {}), index.changes.get(cited_of(head), old_row)
        new = Counter(old)
        new.update(changes.get(head, {}))
        census.count_work(head, old_row, old, -1)
        census.count_work(head, row, new)
        rows = _rows_of(head, row, dict(new), with_due)
        gone = _rows_of(head, old_row, old, with_due).keys() - rows.keys()
        database.table(TABLE).changes.update(dict.fromkeys(gone) | rows)
    return CensusChange(census, stored.leaders.members.keys() & touched)


def _committed_counts(database: Database, heads: list[bytes]) -> dict[bytes, ByProvenance]:
    """Return the counts of those of these sorted works that have citations."""
    rows = zip(heads, database.table(TABLE).get_many([_WORK + h for h in heads]), strict=True)
    found = {head: msgspec.msgpack.decode(row) for head, row in rows if row}
    starts = [head + b"\t" for head in heads if head not in found]
    for start, entries in database.values_under("citations", starts):
        found[start[:-1]] = count_provenances(entries)
    return found


class KeptCounts:
    """The writer's census and mark. What it does takes effect with the database's next commit."""

    def __init__(self, database: Database, *, with_due: bool) -> None:
        """`with_due` also keeps the list of cited works to ask doi.org about."""
        self._database, self._table, self.with_due = database, database.table(TABLE), with_due
        stored = _read(database)
        self.mark, self._census = stored.mark, _census_of(stored)
        self._has_lost_leaders = False

    @property
    def citations(self) -> int:
        """The number of citations of the works before the mark."""
        return sum(counts.total() for counts in self._census.citations.values())

    def add(self, change: CensusChange) -> None:
        for head in change.leaders:
            self._census.leaders.members.pop(head, None)
        self._census.add(change.census)
        self._has_lost_leaders |= bool(change.leaders)
        self._save()

    def check_leaders(self) -> None:
        """Call before a commit, to `forget` if too few of the most cited works are known.

        Only a pass can find the works that have moved up.
        """
        leaders = self._census.leaders
        if self._has_lost_leaders and leaders.floor[0] and len(leaders.members) < MOST_CITED:
            self.forget()
        self._has_lost_leaders = False

    def advance(self, stretch: CountedRange) -> None:
        """Move the mark. The stretch must be counted from what is committed."""
        self.mark = stretch.end
        self._census.add(stretch.census)
        self._table.changes.update(stretch.rows)
        self._save()

    def forget(self) -> None:
        """Put the mark back to the start: before a load that is large beside the store."""
        self.mark, self._census = b"", Census()
        self._database.clear(TABLE)
        self._save()

    def _save(self) -> None:
        census = self._census
        keys = [_ABSENT + name for name in census.absent]
        for key, change, row in zip(
            keys, census.absent.values(), self._table.get_many(keys), strict=True
        ):
            if change:
                count = int(row or 0) + change
                self._table.changes[key] = b"%d" % count if count else None
        census.absent.clear()
        classes = [(of, count, dict(census.citations[of])) for of, count in census.works.items()]
        self._database.meta.put(
            _CENSUS, msgspec.msgpack.encode(_Stored(self.mark, classes, census.leaders))
        )


def _read(database: Database) -> _Stored:
    row = database.meta.get(_CENSUS)
    return msgspec.msgpack.decode(row, type=_Stored) if row else _Stored()


def _census_of(stored: _Stored) -> Census:
    census = Census()
    census.leaders = stored.leaders
    for of, works, citations in stored.classes:
        census.works[of], census.citations[of] = works, Counter(citations)
    return census


def _rows_of(
    head: bytes, row: bytes | None, counts: ByProvenance, with_due: bool
) -> dict[bytes, bytes]:
    """The rows of the table `kept` that one cited work has."""
    total, rows = sum(counts.values()), {}
    if total >= _MUCH_CITED:
        rows[_WORK + head] = msgspec.msgpack.encode(dict.fromkeys(RANK, 0) | counts)
    if total and with_due and row not in REGISTRY_OF_ROW:
        rows[_due_key(head, row)] = b""
    return rows


def _due_key(head: bytes, row: bytes | None) -> bytes:
    if head.startswith(b"10/"):  # a shortDOI, which doi.org is never asked about
        return b"%bshort\t\t%b" % (_DUE, head)
    verdict, time = verdict_of(row) or ("", 0)
    return b"%b%b\t%012d\t%b" % (_DUE, verdict.encode(), time, head)
