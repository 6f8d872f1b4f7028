"""Starting a stage on topics that have a history.

It reads `works` from the start, where most versions may have lost long ago. So it first learns the
winners: of Crossref works from the extractor's changelog, and of DataCite records from their
descriptions. Then it takes nothing from the losers, not even for a moment.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import msgspec

from citecore.awaited import Winner
from citecore.kafka.topics import Topics
from processors.agents.host.changelog import changelog_pages
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Processor
from processors.agents.registry_topic import described_pages
from processors.extract.winners import of_datacite, winners_in

log = logging.getLogger(__name__)

_PLACE = b"\0winners"
"""The row with the `_Place` from which to go on learning; empty once all is learnt."""


class _Place(msgspec.Struct):
    changelog: int = 0
    registry: int = 0


@dataclass
class LateStart:
    processor: Processor
    take: Callable[[PartitionLease, Sequence[Winner]], object]
    """Gives the stage some winners of a partition."""
    skips_expired: bool = False
    """Begin where `works` now starts, and await the rest. Otherwise the stage stops at a loss."""

    def has_learnt(self, lease: PartitionLease) -> bool:
        """Whether a partition may read `works`. One that an earlier release began has read all."""
        return lease.offsets[self._works] > 0 or lease.table.get(_PLACE) == b""

    async def run(self) -> None:
        """Learn the winners of each partition that has not begun. It never returns."""
        await self.processor.leases.for_each(lambda lease: not self.has_learnt(lease), self._learn)

    async def _learn(self, lease: PartitionLease) -> None:
        """Commit page by page, for as long as the partition is ours."""
        topics, partition = self.processor.topics, lease.partition
        place = msgspec.json.decode(lease.table.get(_PLACE) or b"{}", type=_Place)
        start = await asyncio.to_thread(self._first_offset, partition) if self.skips_expired else 0
        pages, is_done = _pages(topics, partition, place), False
        while start is not None and not is_done:
            winners = await asyncio.to_thread(next, pages, None)
            if not self.processor.leases.holds(lease):
                return
            self.take(lease, winners or ())
            if is_done := winners is None:
                lease.start_at(self._works, start)
            lease.table.put(_PLACE, b"" if is_done else msgspec.json.encode(place))
            self.processor.leases.commit([lease])

    def _first_offset(self, partition: int) -> int | None:
        """Return where `works` starts; None while the extractor has not judged all before that."""
        topics, place = self.processor.topics, ("works", partition)
        start = topics.starts("works")[place]
        if start and topics.committed("extract", "works")[place] < start:
            log.warning("Waiting for `process extract`, which is behind the start of `works`")
            time.sleep(5)
            return None
        return start

    @property
    def _works(self) -> str:
        return self.processor.topics.kafka.name("works")


def _pages(topics: Topics, partition: int, place: _Place) -> Iterator[list[Winner]]:
    """Return the winners in lists, and move `place` past each list before it is returned."""
    ends = topics.ends("extract-changelog", "registry")
    end = ends["registry", partition]
    for following, ranks in described_pages(topics.kafka, partition, place.registry, end):
        place.registry = following
        if found := of_datacite(ranks):
            yield found
    # Compaction may have removed a row for a successor that lies past the first end. So read on,
    # up to an end that is current when it is reached.
    for stop in (ends["extract-changelog", partition], None):
        pages = changelog_pages(topics.kafka, "extract", partition, place.changelog, stop)
        for last, rows in pages:
            place.changelog = last + 1
            if works := [(doi, row) for doi, row in rows if row and doi.startswith(b"10")]:
                yield list(winners_in(works, time.time()))
