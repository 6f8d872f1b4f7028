"""Reading the citation stores of one or more states, also while they are being written."""

import heapq
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from citecore import doi as dois
from citecore.citations import Registry
from citecore.errors import StateError
from citecore.registry import REGISTRY_OF_ROW
from citecore.rocks import Database
from citecore.state import read_manifest, with_slots
from sinks.store import SAMPLE, Counts, partition_path, read_counts

OFFSETS = b"offsets"
"""The meta row in which a sink keeps the next offset of each topic."""

Piece = tuple[bytes, bytes | None, Sequence[bytes]]
"""`cited TAB kind TAB`, the cited DOI's index row, and some of its entries. A work with many citers
comes as several pieces in a row."""


class Partitions(NamedTuple):
    """Where each partition is stored."""

    paths: dict[int, Path]
    total: int


def locate(states: Sequence[Path], *, partial: bool = False) -> Partitions:
    """Find the partitions. Of one that has moved between sinks, the most advanced copy counts.

    Raises `StateError` if the states do not belong together or, unless `partial`, lack a partition.
    """
    states = with_slots(states)
    manifests = [read_manifest(state) for state in states]
    for state, manifest in zip(states, manifests, strict=True):
        if manifest["role"] not in ("embedded", "sink"):
            raise StateError(f"{state} is the state of `process {manifest['role']}`, not of a sink")
        if len(states) > 1 and (manifest["role"] != "sink" or manifest != manifests[0]):
            raise StateError(f"{state}: only the states of sinks of the same topics can be merged")
    total, paths = manifests[0]["partitions"], {}
    for number in range(total):
        copies = [partition_path(state, number) for state in states]
        if copies := [path for path in copies if (path / "CURRENT").exists()]:
            paths[number] = max(copies, key=_progress) if len(copies) > 1 else copies[0]
    if len(paths) < total and not partial:
        missing = ", ".join(str(number) for number in range(total) if number not in paths)
        raise StateError(
            f"partitions {missing} of {total} are in none of the states: give the --state of"
            " every sink"
        )
    return Partitions(paths, total)


def read_offsets(database: Database) -> dict[str, int]:
    return msgspec.json.decode(database.meta.get(OFFSETS) or b"{}", type=dict[str, int])


def _progress(path: Path) -> int:
    with Database(path, read_only=True) as database:
        return sum(read_offsets(database).values())


class View:
    """Read-only. Each partition is opened at its first use, and stays as it was then."""

    def __init__(self, partitions: Partitions) -> None:
        self.partitions = partitions
        self._open: dict[int, Database] = {}

    def database(self, number: int) -> Database:
        if number not in self._open:
            if number not in self.partitions.paths:
                raise StateError(f"partition {number} is with another sink: add its --state")
            path = self.partitions.paths[number]
            self._open[number] = Database(path, scanned="citations", read_only=True)
        return self._open[number]

    def database_of(self, doi: str) -> Database:
        return self.database(dois.partition(doi, self.partitions.total))

    def databases(self) -> list[Database]:
        return [self.database(number) for number in self.partitions.paths]

    def version(self) -> list[int]:
        """Differs once anything has been written."""
        return [database.version() for database in self.databases()]

    def counts(self) -> Counts:
        each = [msgspec.structs.astuple(read_counts(database)) for database in self.databases()]
        return Counts(*map(sum, zip(*each, strict=True)))

    @cached_property
    def prefixes(self) -> frozenset[str]:
        return frozenset(key.decode() for db in self.databases() for key, _ in db.scan("prefixes"))

    def index_rows(self) -> Iterator[tuple[str, Registry]]:
        """Every registered DOI, and every prefix that an index file named, in order."""
        for key, row in heapq.merge(*(database.scan("index") for database in self.databases())):
            if registry := REGISTRY_OF_ROW.get(row):
                yield key.decode(), registry

    def ranges(self, count: int) -> list[tuple[bytes, bytes]]:
        """Up to `count` key ranges with about as many citations each. None splits a cited work."""
        samples = sorted(
            cited
            for database in self.databases()
            for _, cited in database.scan("default", SAMPLE, SAMPLE + b"\xff")
        )
        cuts = {samples[len(samples) * n // count] for n in range(1, count)} if samples else ()
        bounds = [b"", *sorted(cuts), b"\xff"]
        return list(pairwise(bounds))

    def pieces(self, start: bytes = b"", stop: bytes = b"\xff") -> Iterator[Piece]:
        """The citations in a key range, by cited work and then by citing work."""
        each = [self.pieces_in(database, start, stop) for database in self.databases()]
        return each[0] if len(each) == 1 else heapq.merge(*each, key=itemgetter(0))

    def pieces_in(self, database: Database, start: bytes, stop: bytes) -> Iterator[Piece]:
        for page in filter(None, database.scan_pages("citations", start, stop)):
            keys, entries = zip(*page, strict=True)
            heads, cited, bounds = [], [], [0]
            while (first := bounds[-1]) < len(keys):
                key = keys[first]
                head = key[: key.rindex(b"\t") + 1]
                heads.append(head)
                cited.append(key[: key.index(b"\t")])
                bounds.append(bisect_left(keys, head + b"\xff", first))
            if self._has_contributors:
                entries = self._mark_self_citations(keys, entries)
            rows = database.table("index").get_many(cited)
            yield from zip(heads, rows, [entries[a:b] for a, b in pairwise(bounds)], strict=True)

    @cached_property
    def _has_contributors(self) -> bool:
        return any(next(database.scan("orcids"), None) for database in self.databases())

    def _mark_self_citations(
        self, keys: Sequence[bytes], entries: Sequence[bytes]
    ) -> tuple[bytes, ...]:
        """Flag the entries whose two works share an author. The two may be in any partitions."""
        pairs = [key.decode().split("\t")[::2] for key in keys]
        of_cited = self._orcids(cited for cited, _ in pairs)
        of_citing = self._orcids(citing for cited, citing in pairs if cited in of_cited)
        return tuple(
            entry[:-1] + b',"author_self_citation":true}'
            if cited in of_cited and not of_cited[cited].isdisjoint(of_citing.get(citing, ()))
            else entry
            for (cited, citing), entry in zip(pairs, entries, strict=True)
        )

    def _orcids(self, works: Iterable[str]) -> dict[str, set[bytes]]:
        by_partition: dict[int, list[str]] = {number: [] for number in self.partitions.paths}
        for doi in set(works):
            by_partition.get(dois.partition(doi, self.partitions.total), []).append(doi)
        found: dict[str, set[bytes]] = {}
        for number, asked in by_partition.items():
            rows = self.database(number).table("orcids").get_many([doi.encode() for doi in asked])
            found |= {doi: set(row.split()) for doi, row in zip(asked, rows, strict=True) if row}
        return found

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
