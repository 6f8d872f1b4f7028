"""The stages' tables as `verify` reads them, whichever runner keeps them, and in any process."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from citecore.storage.rocks import Database, Row
from citecore.storage.tables import Table
from processors.match.join.counts import MatchCounts
from processors.match.join.upgrade import NUMBERED_MEMBERS
from processors.resolve.upgrade import NUMBERED_ASKERS
from sinks.store.locate import Partitions
from sinks.store.view import View

CHANGED = b""
"""In place of a row that changed after the stores were opened. What needs it is not checked."""


class ChangedError(Exception):
    """A check has read a row that is `CHANGED`."""


class StageTable(Table):
    """A stage's table, with all its partitions in one. Reading a `CHANGED` row by key raises."""

    def __init__(self, database: Database, name: str) -> None:
        super().__init__(self._read, self._scan)
        self._database, self._name = database, name

    def pages(self, start: bytes, stop: bytes) -> Iterator[list[Row]]:
        """Return the rows with `start <= key < stop`, without those that are `CHANGED`."""
        for page in self._database.scan_pages(self._name, start, stop):
            yield [row for row in page if row[1] != CHANGED]

    def under(self, prefix: bytes) -> Iterator[list[Row]]:
        return self.pages(prefix, prefix + b"\xff")

    def _scan(self, start: bytes, stop: bytes) -> Iterator[Row]:
        return chain.from_iterable(self.pages(start, stop))

    def _read(self, keys: list[bytes]) -> list[bytes | None]:
        if CHANGED in (rows := self._database.table(self._name).stored(keys)):
            raise ChangedError
        return rows


class StageFacts(NamedTuple):
    """What the stages say of themselves."""

    have_run: frozenset[str]
    """Such as `extract` and `match`. The tables of the others are not checked."""
    has_skeletons: bool
    """False while the key join of an earlier release is being upgraded."""
    match_counts: MatchCounts | None
    """None if they are not those of the moment that is checked."""


class Tables:
    """All tables of an index at one moment."""

    def __init__(self, view: View, scratch: Database, stages: StageFacts) -> None:
        """On Kafka, `scratch` has a copy of each stage's table, under the stage's name."""
        self.view, self.scratch, self.stages = view, scratch, stages
        self.is_embedded = view.partitions.load is None
        self.of_stages: dict[str, StageTable] = {}
        """By the names that they have in an embedded state."""

        def table(name: str, stage: str) -> StageTable:
            place = (view.database(0), name) if self.is_embedded else (scratch, stage)
            return self.of_stages.setdefault(name, StageTable(*place))

        self.works = table("works", "extract")
        self.holders = table("holders", "validate")
        self.waiting = table("waiting", "validate")
        self.contributors = table("contributors", "contributors")
        self.match = table("match", "match")
        copies = {} if self.is_embedded else {"validate": "holders", "match": "match"}
        self.index_copies = [name for stage, name in copies.items() if stage in stages.have_run]
        """The names of the tables in which processors keep the registered DOIs for themselves."""

    @cached_property
    def has_earlier_joins(self) -> bool:
        """Whether a join has rows of an earlier format. Its askers cannot be checked then."""
        return NUMBERED_ASKERS.are_in(self.waiting) or NUMBERED_MEMBERS.are_in(self.match)

    def stored(self, table: str, keys: Iterable[bytes]) -> dict[bytes, bytes | None]:
        """Return the stores' rows of these DOIs."""
        asked = sorted(set(keys))
        return dict(zip(asked, self.view.read(table, asked), strict=True))


class TablesHandle(NamedTuple):
    """Stands for `Tables` in a task. `shared` makes one."""

    partitions: Partitions
    scratch: Path
    stages: StageFacts

    def open(self) -> Tables:
        """Return the tables. A worker opens them once, and keeps them until it ends."""
        if self.scratch not in _open_tables:
            scratch = Database(self.scratch, read_only=True)
            _open_tables[self.scratch] = Tables(View(self.partitions), scratch, self.stages)
        return _open_tables[self.scratch]


_open_tables: dict[Path, Tables] = {}


@contextmanager
def shared(view: View, scratch: Database, stages: StageFacts) -> Iterator[TablesHandle]:
    """Let workers read `view`, and `scratch` as it is now, until the block ends."""
    scratch.flush()  # else each worker would replay its log
    with Database(scratch.path, read_only=True) as frozen:
        _open_tables[frozen.path] = Tables(view, frozen, stages)
        try:
            yield TablesHandle(view.frozen(), frozen.path, stages)
        finally:
            del _open_tables[frozen.path]
