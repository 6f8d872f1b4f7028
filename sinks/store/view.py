"""Reading the citation stores of one or more states, also while they are being written."""

import heapq
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import msgspec

from citecore.citations import Kind, Registry
from citecore.entries import as_self_citation
from citecore.ids import doi as dois
from citecore.kafka import control
from citecore.kafka.layout import INPUTS, Offsets
from citecore.registry import REGISTRY_OF_ROW
from citecore.runtime.closing import Closable
from citecore.storage.rocks import Database
from sinks.standing import Load
from sinks.store.locate import Partitions
from sinks.store.write import FIRST_LOAD, SAMPLE, Counts, read_counts, read_offsets

_PRODUCING = control.PRODUCING.encode()


class Piece(NamedTuple):
    """Some of the entries of one cited work. One with many citers comes as several in a row."""

    head: bytes
    """`cited TAB kind TAB`, with which the keys of its citations start."""
    row: bytes | None
    """The cited DOI's row in the index table."""
    entries: Sequence[bytes]

    @property
    def cited(self) -> str:
        return self.head.partition(b"\t")[0].decode()

    @property
    def kind(self) -> Kind:
        return "arxiv" if self.head.endswith(b"\tarxiv\t") else "doi"


class View(Closable):
    """Read-only. Each partition is opened at its first use, and stays as it was then.

    Whatever needs a partition that is lacking raises `IncompleteError`.
    """

    def __init__(self, partitions: Partitions) -> None:
        self.partitions = partitions
        self._open: dict[int, Database] = {}

    def database(self, number: int) -> Database:
        if number not in self._open:
            self.partitions.require([number])
            try:
                path = self.partitions.paths[number]
                self._open[number] = Database(path, scanned="citations", read_only=True)
            finally:
                self.partitions.confirm(number)  # after opening, so that it holds for what was read
        return self._open[number]

    def database_of(self, doi: str) -> Database:
        return self.database(dois.partition(doi, self.partitions.total))

    def databases(self) -> list[Database]:
        """All of the index, or of the share that was asked for."""
        if not self.partitions.is_share:
            self.partitions.require()
        return self.available()

    def available(self) -> list[Database]:
        """Those that can be read, which may not be all."""
        return [self.database(number) for number in self.partitions.paths]

    def frozen(self) -> Partitions:
        """Where other processes find just what this view shows, until it is closed."""
        paths = dict(zip(self.partitions.paths, (db.path for db in self.databases()), strict=True))
        return replace(self.partitions, paths=paths, claims={})

    def version(self) -> object:
        """Differs once anything has been written, or a partition has moved."""
        return [database.version() for database in self.databases()], self.partitions.claims

    def is_at(self, ends: Offsets) -> bool:
        """Whether each sink partition that is available is stored up to just these offsets."""
        return all(
            read_offsets(self.database(number)).get(topic, 0) == ends[topic, number]
            for number in self.partitions.paths
            for topic in INPUTS["sink"]
        )

    def load(self) -> Load:
        """How far the first load is. An index in the middle of it lacks citations of any work."""
        if self.partitions.load:
            return self.partitions.load
        row = self.database(0).meta.get(FIRST_LOAD)
        return "done" if row is None else "partial" if row else "none"

    def caveats(self) -> list[str]:
        """What a reader should be told beside any answer."""
        caveats = list(self.partitions.caveats)
        if self.partitions.load is None:
            marks = dict(self.database(0).scan("default", _PRODUCING, _PRODUCING + b"\xff"))
            caveats += [
                f"`{name}` has not finished"
                for name in control.unfinished_replays(marks, time.time())
            ]
        if self.load() == "partial":
            caveats.append("the index is still in its first load")
        return caveats

    def counts(self) -> Counts:
        """Of the partitions that are available."""
        each = [msgspec.structs.astuple(read_counts(database)) for database in self.available()]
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
        return each[0] if len(each) == 1 else heapq.merge(*each, key=attrgetter("head"))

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
            if self.has_contributors:
                entries = self._mark_self_citations(keys, entries)
            rows = database.table("index").get_many(cited)
            yield from map(Piece, heads, rows, [entries[a:b] for a, b in pairwise(bounds)])

    @cached_property
    def has_contributors(self) -> bool:
        return any(next(database.scan("orcids"), None) for database in self.available())

    def _mark_self_citations(
        self, keys: Sequence[bytes], entries: Sequence[bytes]
    ) -> tuple[bytes, ...]:
        """Flag the entries whose two works share an author. The two may be in any partitions."""
        pairs = [key.decode().split("\t")[::2] for key in keys]
        of_cited = self._orcids(cited for cited, _ in pairs)
        of_citing = self._orcids(citing for cited, citing in pairs if cited in of_cited)
        return tuple(
            as_self_citation(entry)
            if cited in of_cited and not of_cited[cited].isdisjoint(of_citing.get(citing, ()))
            else entry
            for (cited, citing), entry in zip(pairs, entries, strict=True)
        )

    def _orcids(self, works: Iterable[str]) -> dict[str, set[bytes]]:
        by_partition: dict[int, list[str]] = defaultdict(list)
        for doi in set(works):
            number = dois.partition(doi, self.partitions.total)
            if number in self.partitions.paths or not self.partitions.is_share:
                by_partition[number].append(doi)
        found: dict[str, set[bytes]] = {}
        for number, asked in by_partition.items():
            rows = self.database(number).table("orcids").get_many([doi.encode() for doi in asked])
            found |= {doi: set(row.split()) for doi, row in zip(asked, rows, strict=True) if row}
        return found

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
