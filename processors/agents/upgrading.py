"""Upgrading a processor's tables: beside its work, or before it reads their partitions."""

import asyncio
import logging
import time
from collections.abc import Callable
from weakref import WeakSet

from citecore.errors import BrokerError
from citecore.kafka import control
from citecore.storage.passes import OldRows, Pass
from citecore.storage.tables import Table
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Processor

log = logging.getLogger(__name__)


async def upgrade_tables(
    processor: Processor,
    stage: str,
    upgrade: Pass,
    take_page: Callable[[PartitionLease, list[tuple[bytes, bytes]]], None],
) -> None:
    """Run a pass over the table of each partition that the processor holds. It never returns.

    Meanwhile nothing is settled.
    """
    held = processor.leases.held
    while True:
        lease = next((each for each in held.values() if not upgrade.is_done(each.table)), None)
        if lease:
            name = f"{control.PRODUCING}the upgrade of {stage}'s partition {lease.partition}"
            has_begun = upgrade.has_begun(lease.table)
            rows = upgrade.next_page(lease.table, lease.scan)
            is_last = upgrade.is_done(lease.table)
            try:
                if has_begun or not is_last:
                    lease.outbox.control(name, None if is_last else b"%d" % time.time())
                take_page(lease, rows)
                processor.leases.commit([lease])
            except BrokerError as error:
                processor.leases.failed(error)
        await asyncio.sleep(0.01 if lease else 0.2)


class RowConversion:
    """Replaces the rows of an earlier format in each table that a processor takes over."""

    def __init__(
        self,
        processor: Processor,
        rows: OldRows,
        convert: Callable[[Table, list[tuple[bytes, bytes]]], None],
    ) -> None:
        self._leases, self._rows, self._convert = processor.leases, rows, convert
        self._done: WeakSet[PartitionLease] = WeakSet()

    def is_done(self, lease: PartitionLease) -> bool:
        """Whether the stage may use this table."""
        return lease in self._done

    async def run(self) -> None:
        """Convert each table as it is taken over. It never returns."""
        await self._leases.for_each(lambda lease: not self.is_done(lease), self._convert_table)

    async def _convert_table(self, lease: PartitionLease) -> None:
        done = 0
        for rows in self._rows.take_pages(lease.table):
            self._convert(lease.table, rows)
            self._leases.commit([lease])
            log.info("Partition %d: upgraded %d rows", lease.partition, done := done + len(rows))
            await asyncio.sleep(0.01)
            if not self._leases.holds(lease):
                return
        self._done.add(lease)
