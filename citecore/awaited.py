"""The works whose winning version a stage has not read, because the stage was off when it came.

The extract stage decides which version of a work wins. A stage that is turned on later is first
told of each winner so far, and keeps those that it lacks in its own table. From then on it refuses
any version that has lost to an awaited one, and stops waiting when that or a newer one arrives.

| row                 | holds                                                 |
|---------------------|-------------------------------------------------------|
| `\\0awaited <DOI>`   | the `Winner`, without the parts that have arrived     |
| `\\0awaited`         | how many there are, by registry and day               |
"""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Protocol, TypeVar

import msgspec
from msgspec.structs import replace

from citecore.citations import Registry
from citecore.descriptions import Rank
from citecore.events import Version
from citecore.storage.passes import Pass
from citecore.storage.tables import Table

Need = Literal["descriptions", "matching", "contributors"]
"""What a stage gives, and a state lacks for the works that the stage awaits."""

TABLE_OF_NEED: dict[Need, str] = {
    "descriptions": "works",
    "matching": "match",
    "contributors": "contributors",
}
"""The table of an embedded state in which each is awaited."""
UPGRADE = Pass(b"\0upgraded works")
"""The pass over the works of an earlier format, before which nothing is known to be awaited."""
FACT = "awaited "
"""Starts the name under which a processor tells the control topic of its `shortfalls`."""

ROW_PREFIX = b"\0awaited "
COUNTS_ROW = b"\0awaited"
_DAY = 86_400_000


class Winner(msgspec.Struct, array_like=True, gc=False):
    """The versions of one work that have won. They differ if the newest withholds its list."""

    doi: str
    registry: Registry
    record: Version | None
    """The newest version, which describes the work and names its authors."""
    listed: Version | None = None
    """The newest version that has a list of references."""

    @classmethod
    def of(cls, doi: str, rank: Rank) -> "Winner":
        """Return the winner that is the record from which something with this rank was made."""
        registry: Registry = "crossref" if rank.is_crossref else "datacite"
        digest = f"{rank.references:08x}" if rank.is_crossref else ""
        return cls(doi, registry, Version(rank.updated, digest))

    def outranks(self, rank: Rank) -> bool:
        """Whether whatever has this rank was made from a version that lost to `record`."""
        return bool(self.record and rank.is_older_than(self.registry, self.record))

    def lowest_rank(self) -> Rank:
        """Return a rank above all that `record` outranks, and below all that is made from it."""
        assert self.record
        return Rank.of(self.registry, self.record)


class Shortfall(NamedTuple):
    """The awaited works of one registry."""

    works: int
    since: int
    """The start of the day of the oldest awaited version, in seconds since the epoch."""


class _OfRecord(Protocol):
    doi: str
    rank: Rank


class _OfList(Protocol):
    doi: str
    version: Version


R = TypeVar("R", bound=_OfRecord)
L = TypeVar("L", bound=_OfList)

_encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(Winner).decode
_decode_counts = msgspec.msgpack.Decoder(dict[Registry, dict[int, int]]).decode


def rebase_counts(row: bytes | None, base: bytes | None, onto: bytes | None) -> bytes | None:
    """Return the `COUNTS_ROW` `onto`, changed by as much as `row` has changed from `base`."""
    counts = _decode_counts(onto) if onto else {}
    for encoded, sign in ((row, 1), (base, -1)):
        for registry, by_day in _decode_counts(encoded).items() if encoded else ():
            total = counts.setdefault(registry, {})
            total |= {day: total.get(day, 0) + sign * works for day, works in by_day.items()}
    return _encode_counts(counts)


def _encode_counts(counts: dict[Registry, dict[int, int]]) -> bytes | None:
    left = {of: {day: n for day, n in by_day.items() if n} for of, by_day in counts.items()}
    left = {registry: by_day for registry, by_day in left.items() if by_day}
    return _encode(left) if left else None


class Awaited:
    """The awaited works in one stage's table. While there are none, a batch costs one read."""

    def __init__(self, table: Table, name: bytes = COUNTS_ROW) -> None:
        """`name` starts the rows. With another one, a table can await a second thing."""
        self._table, self._counts_row, self._prefix = table, name, name + b" "

    def add(self, winners: Sequence[Winner]) -> None:
        """Wait for these versions, in place of any older ones that are awaited of their works."""
        newest = dict(old := self._rows(winners))
        for winner in winners:
            rival = newest.get(winner.doi)
            if not (rival and winner.record and rival.outranks(winner.lowest_rank())):
                newest[winner.doi] = winner
        self._replace(old, newest)

    def get_many(self, dois: Iterable[str]) -> dict[str, Winner]:
        """Return what is awaited of those of these works of which anything is."""
        if not self._table.get(self._counts_row):
            return {}
        rows = self._table.get_many([self._prefix + doi.encode() for doi in dois])
        return {winner.doi: winner for winner in map(decode_row, filter(None, rows))}

    def admit_records(self, items: Sequence[R]) -> Sequence[R]:
        """Return the items that no awaited record outranks, and stop waiting for those records."""
        if not (awaited := self._rows(items)):
            return items
        items = [i for i in items if i.doi not in awaited or not awaited[i.doi].outranks(i.rank)]
        arrived = (awaited[item.doi] for item in items if item.doi in awaited)
        self._replace(awaited, {each.doi: replace(each, record=None) for each in arrived})
        return items

    def admit_lists(self, items: Sequence[L]) -> Sequence[L]:
        """Return the items that no awaited list outranks, and stop waiting for those lists."""
        if not (awaited := self._rows(items)):
            return items
        floors = {doi: winner.listed for doi, winner in awaited.items() if winner.listed}
        items = [item for item in items if item.version >= floors.get(item.doi, item.version)]
        arrived = (awaited[item.doi] for item in items if item.doi in floors)
        self._replace(awaited, {each.doi: replace(each, listed=None) for each in arrived})
        return items

    def shortfalls(self) -> dict[Registry, Shortfall]:
        """Return how many works are awaited of each registry that has any."""
        return {
            registry: Shortfall(sum(by_day.values()), min(by_day) * _DAY // 1000)
            for registry, by_day in self._counts().items()
        }

    def _rows(self, items: Iterable[Winner | _OfRecord | _OfList]) -> dict[str, Winner]:
        return self.get_many(item.doi for item in items)

    def _counts(self) -> dict[Registry, dict[int, int]]:
        return _decode_counts(row) if (row := self._table.get(self._counts_row)) else {}

    def _replace(self, old: dict[str, Winner], new: dict[str, Winner]) -> None:
        if not new:
            return
        counts = self._counts()
        for doi, winner in new.items():
            row = _encode(winner) if winner.record or winner.listed else None
            self._table.changes[self._prefix + doi.encode()] = row
            for each, step in ((old.get(doi), -1), (winner, 1)):
                if each and (oldest := each.listed or each.record):
                    by_day, day = counts.setdefault(each.registry, {}), oldest.indexed // _DAY
                    by_day[day] = by_day.get(day, 0) + step
        self._table.changes[self._counts_row] = _encode_counts(counts)
