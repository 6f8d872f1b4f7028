"""Gathering events into batches, and deciding when each is applied and committed."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.health import Heartbeat
from citecore.runtime.workers import Pool
from citecore.settings import BATCH_SIZE
from citestream.runners.embedded import shuffle
from citestream.runners.embedded.shards import ShardedBatch
from citestream.runners.embedded.shuffle import Events, Held
from citestream.runners.embedded.stages import Postponed
from producers.destinations.protocol import Tally
from sinks.store.view import POSTPONED
from sinks.store.write import CitationStore

_WEIGHT_A_SHARD = 15_000
"""In citations. For less, a shard is not worth a worker's opening the state."""
_ENTRIES_A_MOVE = 250_000
_LONGEST_WAIT_SECONDS = 300
"""A slow input's events are committed after this time, however few they are."""


class Batches(Closable):
    """The events of an embedded state that are not committed yet.

    A full batch is applied at once, so that its lost versions can be counted. But it is committed
    only before the next delivery, so that the commit has its bookmark.
    """

    def __init__(
        self,
        store: CitationStore,
        folder: Path,
        size: int | None,
        clock: Clock,
        heartbeat: Heartbeat,
    ) -> None:
        """`folder` is emptied, and takes spilled events. `size` is in citations."""
        self.store, self._folder, self._size = store, folder, size
        self._clock, self._heartbeat, self._pool = clock, heartbeat, Pool(1)
        self._held: list[Held] = []
        self.weight = 0
        """Of all that is held for the next commit, in citations. Others may add to it."""
        self._is_applied, self._began = False, clock.monotonic()
        self.close()
        folder.mkdir()

    @contextmanager
    def using(self, pool: Pool) -> Iterator[None]:
        """Let `pool` apply the batches of this block. Commit before it, and at its end."""
        self._pool = pool
        try:
            yield
        finally:
            self._pool = Pool(1)

    def begin_delivery(self) -> None:
        """Call before anything of a delivery is added, to the batch or to a table."""
        if self._is_applied:
            self.commit()

    def send(self, events: Events) -> None:
        if events:
            self.add(shuffle.hold(events, os.getpid()))

    def add(self, events: Held) -> Tally:
        """Add events, and apply the batch if it is full. Returns the versions that lost."""
        if not self._held:
            self._began = self._clock.monotonic()
        self._held.append(events)
        self.weight += events.weight
        is_late = self._clock.monotonic() - self._began > _LONGEST_WAIT_SECONDS
        return self.apply() if is_late or self.weight >= self._full_weight() else Tally()

    def apply(self) -> Tally:
        """Pass the batch through all stages. Returns the versions that lost."""
        tally = Tally()
        if self._held:
            assert not self._is_applied, "shards would not see the batch before"
            batch = ShardedBatch(self.store, self._pool, self._shards(), self._folder, self._clock)
            tally = batch.apply(self._held, self._heartbeat)
        self._held, self._is_applied = [], self._is_applied or bool(self.weight)
        return tally

    def commit(self, *, sync: bool = True) -> None:
        """Apply and commit the batch; and then, in further commits, all that it has left to do."""
        while True:
            self.apply()
            self.store.commit(sync=sync)
            self._is_applied, self.weight = False, 0
            if (events := self._left_to_do()) is None:
                return
            self.send(events)

    def close(self) -> None:
        """Delete the files of a batch that was not applied to its end."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def _full_weight(self) -> int:
        return self._size or BATCH_SIZE * max(self._pool.size, 2) // 2

    def _shards(self) -> int:
        """Return how many shards the batch is worth."""
        least = min(_WEIGHT_A_SHARD, self._full_weight() // self._pool.size)
        return max(min(self.weight // max(least, 1), self._pool.size), 1)

    def _left_to_do(self) -> Events | None:
        """Take some entries that aliases have made due, or else the events that were postponed."""
        if (returned := self.store.recalls.take(_ENTRIES_A_MOVE)) is not None:
            return Events(notifications=[*returned])
        events, table = Events(), self.store.database.table(POSTPONED)
        for key, row in self.store.database.scan(POSTPONED):
            postponed = msgspec.msgpack.decode(row, type=Postponed)
            events.retellings += postponed.retellings
            events.match_retellings += postponed.match_retellings
            table.delete(key)
        return events or None
