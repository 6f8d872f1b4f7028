"""Applying one commit's events in shards, each of which owns some of the DOIs and keys.

1. Each shard opens the state as of the last commit, and keeps its changes in memory. It shuffles
   the events that it holds: see `shuffle.py`.
2. In each round, a shard passes its events through the stages. What it has for another DOI or key
   is shuffled, and taken in the next round, until nothing is left.
3. Each shard compares its citations with the stored ones, and says how many lines it has for the
   feed. The parent gives it that many numbers.
4. Each shard writes its rows as sorted files, and its lines as a piece of the feed.

Nothing has any effect until the parent commits those files. Few events make a single shard, which
runs in the parent.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import accumulate, chain
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from citecore import awaited, relations
from citecore.runtime.clock import Clock
from citecore.runtime.workers import Pool
from citecore.storage.frozen import frozen
from citecore.storage.rocks import Database, Uncommitted, storage_errors
from citestream.runners.embedded.shuffle import Events, Held, Segment, spill, split
from citestream.runners.embedded.stages import MATCH_TABLE, Stages
from processors.match.join import counts as match_counts
from producers.destinations.protocol import Tally
from sinks.store.update import Registered, StoreUpdate, UpdateSettings, UpdateSummary
from sinks.store.write import CitationStore

Result = TypeVar("Result")

_EVENTS_AT_ONCE = 20_000
_TOTALS = {
    ("works", awaited.COUNTS_ROW): awaited.rebase_counts,
    ("works", relations.UNREAD): awaited.rebase_counts,
    (MATCH_TABLE, awaited.COUNTS_ROW): awaited.rebase_counts,
    (MATCH_TABLE, match_counts.ROW): match_counts.rebase,
}
"""The rows that all shards change, each with the function that adds one shard's change."""


class _Plan(NamedTuple):
    """What all shards of a commit share."""

    shards: int
    heavy_works: list[tuple[int, str]]
    """Each shard with `Held.heavy_works` that it is given. Of a work's shards, the last owns it."""
    folder: Path
    """For spilled events."""
    update: UpdateSettings
    now: float
    time: str
    """For the feed's lines."""


class _Compared(NamedTuple):
    lines: int
    segments: list[Segment]
    registered: Path | None
    """A file with the DOIs that the shard has registered, which other shards' lines may cite."""


class _Written(NamedTuple):
    summary: UpdateSummary
    tally: Tally
    changes: Uncommitted


class _Shard:
    def __init__(self, database: Database, plan: _Plan, number: int) -> None:
        self._database, self._plan, self._number = database, plan, number
        self._update = StoreUpdate(database, plan.update)
        self._stages = Stages(database, self._update, plan.now)
        self._own: list[tuple[int, Events]] = []
        """What it has for itself for the next round, each with its order."""
        self._placed: dict[str, int] = {}
        for shard, dois in plan.heavy_works:
            self._placed |= dict.fromkeys(dois.split("\n"), shard)

    def shuffle(self, held: list[tuple[int, Held]], segments: list[Segment]) -> list[Segment]:
        """Step 1, for the events that this process holds, and others that have no shard yet."""
        sent: list[Segment] = []
        for order, events in held:
            sent += self._send(events.take(), order)
        for segment in segments:
            sent += self._send(segment.read(), segment.order)
        return sent

    def take(self, segments: list[Segment]) -> tuple[list[Segment], bool]:
        """Step 2. Returns the segments for other shards, and whether it has more to do itself."""
        out, sent = Events(), []
        for events in self._received(segments):
            self._stages.take(events, out)
            if len(out) >= _EVENTS_AT_ONCE:
                sent += self._send(out)
                out = Events()
        return sent + self._send(out), bool(self._own)

    def compare(self) -> _Compared:
        """Step 3."""
        update, plan, registered = self._update, self._plan, None
        update.compare()
        if plan.update.has_feed and plan.shards > 1:
            registered = plan.folder / uuid.uuid4().hex
            registered.write_bytes(msgspec.msgpack.encode(update.registered()))
        segments = self._send(Events(count_changes=update.count_changes()))
        return _Compared(update.line_count(), segments, registered)

    def write(self, segments: list[Segment], registered: list[Path], first_seq: int) -> _Written:
        """Step 4."""
        update, plan = self._update, self._plan
        for events in self._received(segments):
            update.add_count_changes(events.count_changes)
        elsewhere = (msgspec.msgpack.decode(p.read_bytes(), type=Registered) for p in registered)
        summary = update.finish(update.lines(plan.time, elsewhere), first_seq)
        changes = Uncommitted([], {})
        if plan.shards > 1:
            with self._database:
                changes = self._database.hand_over(plan.update.directory, kept_as_rows=_TOTALS)
        return _Written(summary, self._stages.tally, changes)

    def _send(self, events: Events, order: int = 0) -> list[Segment]:
        by_shard = dict(enumerate(split(events, self._plan.shards, self._placed)))
        if own := by_shard.pop(self._number):
            self._own.append((order, own))
        return spill(self._plan.folder, by_shard, order)

    def _received(self, segments: list[Segment]) -> Iterator[Events]:
        """Return this round's events in their order, and let go of each as it is taken."""
        waiting: list[tuple[int, Events | Segment]] = [(each.order, each) for each in segments]
        waiting, self._own = sorted([*self._own, *waiting], key=itemgetter(0))[::-1], []
        while waiting:
            _, events = waiting.pop()
            yield events.read() if isinstance(events, Segment) else events


_shard_of_worker: list[_Shard] = []
"""In a worker: its shard, from step 1 to step 4."""


def _open_in_worker(view: Path, plan: _Plan, number: int) -> None:
    _shard_of_worker[:] = [
        _Shard(Database(view, scanned="citations", read_only=True), plan, number)
    ]


def _call_in_worker(directory: Path, method: Callable[..., Result], *arguments: Any) -> Result:
    with storage_errors(directory):
        shard = _shard_of_worker.pop() if method is _Shard.write else _shard_of_worker[0]
        return method(shard, *arguments)


def _spill_held(folder: Path, held: Held, shard: int, order: int) -> list[Segment]:
    with storage_errors(folder.parent):
        return spill(folder, {shard: held.take()}, order)


class ShardedBatch:
    """The parent's side. It runs once."""

    def __init__(
        self, store: CitationStore, pool: Pool, shards: int, folder: Path, clock: Clock
    ) -> None:
        """Events that move between processes are spilled to `folder`."""
        self._store, self._pool = store, pool
        self._plan = _Plan(shards, [], folder, store.settings, clock.now(), clock.iso())
        self._local: _Shard | None = None
        self._files: set[Path] = set()

    def apply(self, held: list[Held], heartbeat: Callable[[], None]) -> Tally:
        """Leave the outcome in the store, for its next commit. Returns the versions that lost.

        The store's earlier changes must have been committed.
        """
        database, tally = self._store.database, Tally()
        with ExitStack() as stack, storage_errors(database.path):
            stack.callback(self._delete_files)
            segments, is_busy = self._start(held, stack), True
            while is_busy:
                taken = self._call(_Shard.take, [[own] for own in self._by_shard(segments)])
                segments = [segment for sent, _ in taken for segment in sent]
                is_busy = bool(segments) or any(has_more for _, has_more in taken)
                heartbeat()
            for written in self._write():
                self._merge(written.changes)
                self._store.add(written.summary)
                tally.add(written.tally)
        return tally

    def _start(self, held: list[Held], stack: ExitStack) -> list[Segment]:
        """Step 1. The events of a process that is no shard are first handed to any shard."""
        plan, pool = self._plan, self._pool
        own: list[list[tuple[int, Held]]] = [[] for _ in range(plan.shards)]
        handed: list[Segment] = []
        for order, events in enumerate(held):
            worker = pool.number_of(events.pid)
            shard = self._shard_in(worker)
            if shard is None:
                shard = order % plan.shards
                hand = partial(_spill_held, plan.folder, events, shard, order)
                handed += hand() if worker is None else pool.submit(hand, worker).result()
            else:
                own[shard].append((order, events))
            if plan.shards > 1:
                plan.heavy_works.append((shard, events.heavy_works))
        self._open_shards(stack)
        arguments = [list(each) for each in zip(own, self._by_shard(handed), strict=True)]
        return list(chain.from_iterable(self._call(_Shard.shuffle, arguments)))

    def _shard_in(self, worker: int | None) -> int | None:
        """Return the shard that runs in a worker, or in the parent for None, if any does."""
        if self._plan.shards == 1:
            return 0 if worker is None else None
        return worker if worker in range(self._plan.shards) else None

    def _open_shards(self, stack: ExitStack) -> None:
        database, plan = self._store.database, self._plan
        if plan.shards == 1:
            self._local = _Shard(database, plan, 0)
            return
        database.flush()  # else each shard would replay the write-ahead log
        view = stack.enter_context(frozen(database.path))
        opening = (partial(_open_in_worker, view, plan, n) for n in range(plan.shards))
        self._pool.on_each(list(opening))

    def _write(self) -> list[_Written]:
        """Steps 3 and 4."""
        compared = self._call(_Shard.compare, [[]] * self._plan.shards)
        segments = self._by_shard([segment for each in compared for segment in each.segments])
        registered = [each.registered for each in compared if each.registered]
        self._files.update(registered)
        firsts = accumulate((each.lines for each in compared), initial=self._store.next_seq)
        arguments = zip(segments, firsts, strict=False)
        return self._call(_Shard.write, [[own, registered, first] for own, first in arguments])

    def _call(self, method: Callable[..., Result], arguments: Sequence[list[Any]]) -> list[Result]:
        """Call a method of all shards at once, each with its own arguments."""
        if self._local:
            return [method(self._local, *arguments[0])]
        directory = self._store.database.path
        calls = [partial(_call_in_worker, directory, method, *own) for own in arguments]
        return self._pool.on_each(calls)

    def _by_shard(self, segments: list[Segment]) -> list[list[Segment]]:
        by_shard: list[list[Segment]] = [[] for _ in range(self._plan.shards)]
        for segment in segments:
            by_shard[segment.shard].append(segment)
        self._files.update(map(Path, {segment.path for segment in segments}))
        return by_shard

    def _merge(self, changes: Uncommitted) -> None:
        database = self._store.database
        for (name, key), rebase in _TOTALS.items():
            if key in (rows := changes.rows.get(name, {})):
                table = database.table(name)
                rows[key] = rebase(rows[key], table.stored([key])[0], table.get(key))
        database.take_over(changes)

    def _delete_files(self) -> None:
        for path in self._files:
            path.unlink(missing_ok=True)
