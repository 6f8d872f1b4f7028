"""Keeping a `PartitionLease` for each partition that the group has assigned to this processor."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from pathlib import Path

from citecore.errors import BrokerError, RefusedError
from citecore.kafka.topics import Topics
from processors.agents.host.lease import PartitionLease, commit
from processors.agents.host.writer import Writer

log = logging.getLogger(__name__)

_OUTAGE_SECONDS = 300
_PAUSE_SECONDS = 1.5
"""Before taking a partition again: time for a heartbeat to tell us that it is another's."""
_AT_ONCE = 4


class Leases:
    """For use in the event loop. Tables are recovered in threads, beside the work on others.

    They share one writer, and so end together: whoever takes over one partition fences it off.
    """

    def __init__(
        self,
        topics: Topics,
        stage: str,
        state: Path,
        confirm: Callable[[PartitionLease], Awaitable[bool]],
    ) -> None:
        """`confirm` asks the group whether a lease's partition is still ours."""
        self._topics, self._stage, self._state, self._confirm = topics, stage, state, confirm
        self.held: dict[int, PartitionLease] = {}
        self.assigned: set[int] = set()
        self._generation = 0
        self._taking: dict[int, asyncio.Task[None]] = {}
        self._last_sign: dict[int, float] = {}
        """Of life, from each taking."""
        self._not_before: dict[int, float] = {}
        self._failing_since: dict[int, float] = {}
        self._writer = Writer(topics, stage)

    def assign(self, generation: int, partitions: Iterable[int]) -> None:
        """Note the outcome of a rebalance."""
        before, self.assigned = self.assigned, set(partitions)
        has_missed_one = generation > self._generation + 1  # in which others had our partitions
        self._generation = generation
        if has_missed_one or before - self.assigned:
            self._end_all()
        self._failing_since = {n: t for n, t in self._failing_since.items() if n in self.assigned}

    def take_missing(self) -> None:
        """Begin to take over assigned partitions. Raises what an earlier attempt failed with."""
        for partition in [number for number, task in self._taking.items() if task.done()]:
            self._taking.pop(partition).result()
        for partition in self._taking:
            if time.monotonic() - self._last_sign[partition] > _OUTAGE_SECONDS:
                raise BrokerError(
                    f"taking over partition {partition} has stalled: start this again"
                )
        for partition in sorted(self.assigned - self.held.keys() - self._taking.keys()):
            is_due = time.monotonic() >= self._not_before.get(partition, 0)
            if is_due and len(self._taking) < _AT_ONCE:
                self._last_sign[partition] = time.monotonic()
                self._taking[partition] = asyncio.create_task(self._take(partition))

    def holds(self, lease: PartitionLease) -> bool:
        """Whether a lease has not ended. Ask again after each `await`."""
        return self.held.get(lease.partition) is lease

    async def for_each(
        self,
        is_due: Callable[[PartitionLease], bool],
        work: Callable[[PartitionLease], Awaitable[None]],
    ) -> None:
        """Do `work` on each lease that is held and due, now and in future. It never returns."""
        while True:
            for lease in list(self.held.values()):
                try:
                    if self.holds(lease) and is_due(lease):
                        await work(lease)
                except BrokerError as error:
                    self.failed(error)
            await asyncio.sleep(0.05)

    def commit(self, leases: Sequence[PartitionLease]) -> None:
        """If that fails, all leases are ended, and their batches will come again."""
        try:
            if leases:
                commit(self._writer, leases)
                self._failing_since = {
                    n: since for n, since in self._failing_since.items() if n not in self.held
                }
        except BrokerError as error:
            self.failed(error)

    def failed(self, error: BrokerError) -> None:
        """End all leases, to begin others. Raises `error` if that is of no use."""
        self._end_all()
        self._try_later(self.assigned, error)

    def abandon(self) -> None:
        """End all leases. Their offsets may be past a batch that was never committed."""
        self.assign(self._generation, ())

    async def close(self) -> None:
        """End all leases, and wait for the threads that were taking more."""
        self.abandon()
        await asyncio.gather(*self._taking.values(), return_exceptions=True)

    def _end_all(self) -> None:
        while self.held:
            self.held.popitem()[1].close()
        self._writer.close()
        self._writer = Writer(self._topics, self._stage)

    def _try_later(self, partitions: Collection[int], error: BrokerError) -> None:
        now = time.monotonic()
        since = min((self._failing_since.setdefault(n, now) for n in partitions), default=now)
        if isinstance(error, RefusedError) or now - since > _OUTAGE_SECONDS:
            raise error
        log.warning("Partitions %s will be taken anew: %s", sorted(partitions), error)
        self._not_before |= dict.fromkeys(partitions, now + _PAUSE_SECONDS)

    async def _take(self, partition: int) -> None:
        writer, lease = self._writer, None

        def is_wanted() -> bool:
            self._last_sign[partition] = time.monotonic()
            return partition in self.assigned and writer is self._writer

        try:
            lease = await asyncio.to_thread(
                PartitionLease, self._topics, self._stage, partition, self._state, writer
            )
            if not await asyncio.to_thread(lease.recover, is_wanted):
                return
            if not await self._confirm(lease):
                self._not_before[partition] = time.monotonic() + _PAUSE_SECONDS
                return
            await asyncio.to_thread(lease.claim)
            if is_wanted():
                self.held[partition], lease = lease, None
        except BrokerError as error:
            self._try_later([partition], error)
        finally:
            if lease:
                lease.close()
