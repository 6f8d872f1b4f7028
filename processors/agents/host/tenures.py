"""Keeping a `Tenure` for each partition that the group has assigned to this processor."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path

from citecore.errors import BrokerError, RefusedError
from citecore.kafka.topics import Topics
from processors.agents.host.tenure import Tenure

log = logging.getLogger(__name__)

_OUTAGE_SECONDS = 300
_PAUSE_SECONDS = 1.5
"""Before taking a partition again: time for a heartbeat to tell us that it is another's."""
_AT_ONCE = 4


class Tenures:
    """For use in the event loop. Tables are recovered in threads, beside the work on others."""

    def __init__(
        self, topics: Topics, stage: str, state: Path, confirm: Callable[[Tenure], Awaitable[bool]]
    ) -> None:
        """`confirm` asks the group whether a tenure's partition is still ours."""
        self._topics, self._stage, self._state, self._confirm = topics, stage, state, confirm
        self.held: dict[int, Tenure] = {}
        self.assigned: set[int] = set()
        self._generation = 0
        self._taking: dict[int, asyncio.Task[None]] = {}
        self._last_sign: dict[int, float] = {}
        """Of life, from each taking."""
        self._not_before: dict[int, float] = {}
        self._failing_since: dict[int, float] = {}

    def assign(self, generation: int, partitions: Iterable[int]) -> None:
        """Note the outcome of a rebalance."""
        self.assigned = set(partitions)
        has_missed_one = generation > self._generation + 1  # in which others had our partitions
        self._generation = generation
        for partition in list(self.held):
            if has_missed_one or partition not in self.assigned:
                self.held.pop(partition).close()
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

    def succeeded(self, partition: int) -> None:
        self._failing_since.pop(partition, None)

    def failed(self, partition: int, error: BrokerError) -> None:
        """End the partition's tenure, to begin another. Raises `error` if that is of no use."""
        if tenure := self.held.pop(partition, None):
            tenure.close()
        now = time.monotonic()
        failing = now - self._failing_since.setdefault(partition, now)
        if isinstance(error, RefusedError) or failing > _OUTAGE_SECONDS:
            raise error
        log.warning(
            "Nothing more of partition %d is sent until it is taken anew: %s", partition, error
        )
        self._not_before[partition] = now + _PAUSE_SECONDS

    def abandon(self) -> None:
        """End all tenures. Their offsets may be past a batch that was never committed."""
        self.assign(self._generation, ())

    async def close(self) -> None:
        """End all tenures, and wait for the threads that were taking more."""
        self.abandon()
        await asyncio.gather(*self._taking.values(), return_exceptions=True)

    async def _take(self, partition: int) -> None:
        def is_wanted() -> bool:
            self._last_sign[partition] = time.monotonic()
            return partition in self.assigned

        tenure = None
        try:
            tenure = await asyncio.to_thread(
                Tenure, self._topics, self._stage, partition, self._state
            )
            is_ours = await asyncio.to_thread(tenure.recover, is_wanted) and await self._confirm(
                tenure
            )
            if is_ours and is_wanted():
                self.held[partition], tenure = tenure, None
            else:
                self._not_before[partition] = time.monotonic() + _PAUSE_SECONDS
        except BrokerError as error:
            self.failed(partition, error)
        finally:
            if tenure:
                tenure.close()
