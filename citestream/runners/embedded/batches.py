"""Gathering events into batches, and deciding when each is applied and committed."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.health import Heartbeat
from citecore.runtime.workers import Pool
from citecore.settings import BATCH_SIZE
from citecore.storage.rocks import storage_errors
from citestream.runners.embedded import shuffle
from citestream.runners.embedded.shards import ShardedBatch
from citestream.runners.embedded.shuffle import Block, Events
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
        self.store, self.folder, self._size = store, folder, size
        self._clock, self._heartbeat, self._pool = clock, heartbeat, Pool(1)
        self._blocks: list[Block] = []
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

    @property
    def parts(self) -> int:
        """How many parts events must be split into."""
        return self._pool.size

    def begin_delivery(self) -> None:
        """Call before anything of a delivery is added, to the batch or to a table."""
        if self._is_applied:
            self.commit()

    def send(self, events: Events) -> None:
        with storage_errors(self.folder.parent):
            blocks = shuffle.send(events, self.folder, self.parts)
        self.add(blocks)

    def add(self, blocks: list[Block]) -> Tally:
        """Add spilled events, and apply the batch if it is full. Returns the versions that lost."""
        if not self._blocks:
            self._began = self._clock.monotonic()
        self._blocks += blocks
        self.weight += sum(block.weight for block in blocks)
        is_late = self._clock.monotonic() - self._began > _LONGEST_WAIT_SECONDS
        return self.apply() if is_late or self.weight >= self._full_weight() else Tally()

    def apply(self) -> Tally:
        """Pass the batch through all stages. Returns the versions that lost."""
        tally = Tally()
        if self._blocks:
            assert not self._is_applied, "shards would not see the batch before"
            batch = ShardedBatch(self.store, self._pool, self._shards(), self.folder, self._clock)
            tally = batch.apply(self._blocks, self._heartbeat)
        self._blocks, self._is_applied = [], self._is_applied or bool(self.weight)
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
        """Drop the events that have not been applied."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _full_weight(self) -> int:
        return self._size or BATCH_SIZE * max(self.parts, 2) // 2

    def _shards(self) -> int:
        """Return how many shards the batch is worth. To be even, their number divides the parts."""
        least = min(_WEIGHT_A_SHARD, self._full_weight() // self.parts)
        even = (n for n in range(2, self.parts + 1) if self.parts % n == 0)
        return max((n for n in even if n * least <= self.weight), default=1)

    def _left_to_do(self) -> Events | None:
        """Take some entries that aliases have made due, or else the events that were postponed."""
        if (returned := self.store.recalls.take(_ENTRIES_A_MOVE)) is not None:
            return Events(letters=[*returned])
        events, table = Events(), self.store.database.table(POSTPONED)
        for key, row in self.store.database.scan(POSTPONED):
            postponed = shuffle.decode_events(row)
            events.retellings += postponed.retellings
            events.match_retellings += postponed.match_retellings
            table.delete(key)
        return events or None
