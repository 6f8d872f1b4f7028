"""Finding the DataCite records that an earlier release has read, so that they are awaited.

Its extractor kept no row for them. Only their descriptions, on the registry topic, tell of them.
"""

import asyncio
from collections.abc import Iterator
from functools import partial

from citecore.awaited import UPGRADE
from citecore.descriptions import Rank
from citecore.kafka.shortfalls import COUNTED
from citecore.kafka.topics import Topics
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Processor
from processors.agents.registry_topic import described_pages
from processors.agents.shortfalls import telling_shortfalls
from processors.extract.winners import await_datacite

_PLACE = b"\0earlier descriptions"
"""The row with the offset from which to go on; empty once all have been read."""


async def find_earlier_datacite(processor: Processor) -> None:
    """Go over each partition once, when its table has been upgraded. It never returns."""
    await processor.leases.for_each(_is_due, partial(_go_over, processor))


def _is_due(lease: PartitionLease) -> bool:
    return UPGRADE.is_done(lease.table) and lease.table.get(_PLACE) != b""


async def _go_over(processor: Processor, lease: PartitionLease) -> None:
    """Commit page by page, for as long as the partition is ours."""
    partition = lease.partition
    pages = _pages(processor.topics, partition, int(lease.table.get(_PLACE) or 0))
    while True:
        page = await asyncio.to_thread(next, pages, None)
        if not processor.leases.holds(lease):
            return
        if page:
            with telling_shortfalls(lease, "descriptions"):
                await_datacite(lease.table, page[1])
        else:
            lease.outbox.control(f"{COUNTED}{partition}", b"descriptions")
        lease.table.put(_PLACE, b"%d" % page[0] if page else b"")
        processor.leases.commit([lease])
        if not page:
            return


def _pages(
    topics: Topics, partition: int, offset: int
) -> Iterator[tuple[int, list[tuple[str, Rank]]]]:
    place = "registry", partition
    start, end = max(offset, topics.starts("registry")[place]), topics.ends("registry")[place]
    yield from described_pages(topics.kafka, partition, start, end)
