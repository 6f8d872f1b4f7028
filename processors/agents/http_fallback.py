"""The HTTP fallback of `process validate`: finding cited DOIs that no index holds, and asking.

It reads the keys of the citations topic, and only while the flow is at rest: then every DOI that
was replayed is in the index. Citations of unregistered DOIs go into a local store, which is
rebuilt from the topic if it is lost. Its table `due` says when to look at each such DOI next, so a
round costs what is due. Verdicts go to the registry topic, and come back from there.
"""

import asyncio
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from pathlib import Path

from citecore.errors import BrokerError
from citecore.events import is_retraction
from citecore.kafka import control
from citecore.kafka.layout import Offsets
from citecore.kafka.outbox import Outbox
from citecore.kafka.parts import whole_value
from citecore.kafka.reading import read_pages
from citecore.registry import REGISTRY_OF_ROW, verdict_of
from citecore.runtime.clock import Clock
from citecore.settings import HttpFallback
from citecore.storage.rocks import Database
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Processor
from processors.resolve.doi_org import Resolver, is_due

log = logging.getLogger(__name__)

_RETRY_SECONDS = 600
"""Before a DOI on which doi.org gave no verdict is asked about again."""
_DOIS_AT_ONCE = 500
_TIME_DIGITS = 12
_OFFSET = b"offset"


class _TenureEndedError(Exception):
    """The partition may be another processor's by now."""


class Fallback:
    def __init__(
        self, processor: Processor, state: Path, settings: HttpFallback, rest_seconds: float
    ) -> None:
        self._processor, self._topics = processor, processor.topics
        self._folder, self._settings, self._rest_seconds = state / "cited", settings, rest_seconds
        self._clock = Clock()
        self._control = Outbox(self._topics)
        self._resolved: dict[PartitionLease, int] = {}
        """The citations offset of each lease's last round; -1 before its first."""
        self._next_look: dict[int, float] = {}

    async def run(self) -> None:
        try:
            while True:
                ends, held = await self._rest(), list(self._processor.leases.held.values())
                self._resolved = {t: self._resolved.get(t, -1) for t in held}
                with Resolver(self._settings, self._clock) as resolver:
                    for lease in held:
                        with suppress(_TenureEndedError):
                            await self._round(lease, ends["citations", lease.partition], resolver)
        finally:
            self._clock.stop()

    async def _rest(self) -> Offsets:
        """Wait until no producer is at work and the processors have been idle for a while."""
        seen, since = None, 0.0
        while True:
            await asyncio.sleep(max(0.3, min(self._rest_seconds / 4, 5)))
            try:
                ends = await asyncio.to_thread(self._ends_at_rest)
            except BrokerError as error:
                log.warning("%s", error)
                continue
            if ends != seen:
                seen, since = ends, self._clock.monotonic()
            if ends and self._clock.monotonic() - since >= self._rest_seconds:
                return ends

    def _ends_at_rest(self) -> Offsets | None:
        _, ends = self._topics.lags({"extract": "extract", "validate": "validate"})
        # In this order: a producer announces itself before it sends.
        if ends and not control.unfinished(self._topics.read_table("control"), self._clock.now()):
            return ends
        return None

    async def _round(self, lease: PartitionLease, end: int, resolver: Resolver) -> None:
        """Ask about what is due in one partition, whose citations end at the offset `end`."""
        resolved, now = self._resolved[lease], self._clock.now()
        if resolved == end and now < self._next_look.get(lease.partition, 0):
            return
        self._folder.mkdir(exist_ok=True)
        with Database(self._folder / str(lease.partition), ["citations", "due"]) as cited:
            await self._catch_up(lease, end, cited)
            # A new lease looks at all, once: the settings, or another's verdicts, may be new.
            keys = self._all_cited(cited) if resolved < 0 else self._due(cited, now)
            while batch := list(islice(keys, _DOIS_AT_ONCE)):
                await self._ask(lease, cited, batch, resolver)
        self._require(lease)
        self._next_look[lease.partition] = now + _RETRY_SECONDS / 10
        if resolved != end:
            self._resolved[lease] = end
            self._control.control(f"{control.RESOLVED}{lease.partition}", b"%d" % end)
            self._control.flush()

    async def _ask(
        self, lease: PartitionLease, cited: Database, keys: list[bytes], resolver: Resolver
    ) -> None:
        """Ask about those of the DOIs of these `due` keys that need it, and schedule each anew."""
        schedule, now = cited.table("due"), self._clock.now()
        schedule.changes.update(dict.fromkeys(keys))
        starts = cited.prefixes_in_use("citations", {key[_TIME_DIGITS:] + b"\t" for key in keys})
        dois = sorted(start[:-1].decode(errors="replace") for start in starts)
        due = []
        for doi, row in zip(dois, self._rows(lease, dois), strict=True):
            if is_due(doi, row, self._settings, now):
                due.append(doi)
                schedule.put(_due_key(doi, now + _RETRY_SECONDS), b"")  # to see what came of it
            elif (verdict := verdict_of(row)) and is_due(doi, row, self._settings, math.inf):
                schedule.put(
                    _due_key(doi, verdict[1] + self._settings.negative_days * 86400 + 1), b""
                )
        # This partition sees too few prefixes to call one unknown, so each is asked about.
        verdicts = await asyncio.to_thread(resolver.check, due, ())
        self._require(lease)
        lease.outbox.registry(verdicts)
        self._processor.leases.commit([lease])
        self._require(lease)
        cited.commit(sync=False)

    async def _catch_up(self, lease: PartitionLease, end: int, cited: Database) -> None:
        """Store the citations of unregistered DOIs up to `end`, and make those DOIs due."""
        table, kafka = cited.table("citations"), self._topics.kafka
        start = int(cited.meta.get(_OFFSET) or 0)
        pages = read_pages(kafka, "citations", lease.partition, start, end)
        while (page := await asyncio.to_thread(next, pages, None)) is not None:
            events = {
                m.key() or b"": whole_value(kafka, m.value() or b"", m.headers()) for m in page
            }
            targets = [key.partition(b"\t")[0].decode(errors="replace") for key in events]
            for key, doi, row in zip(events, targets, self._rows(lease, targets), strict=True):
                if key and row not in REGISTRY_OF_ROW:
                    table.changes[key] = None if is_retraction(events[key]) else b""
                    cited.table("due").put(_due_key(doi, 0), b"")
            if page:
                cited.meta.put(_OFFSET, b"%d" % ((page[-1].offset() or 0) + 1))
                cited.commit(sync=False)

    def _all_cited(self, cited: Database) -> Iterator[bytes]:
        """A `due` key for every cited DOI, in place of those that there were."""
        cited.clear("due")
        cited.commit(sync=False)
        targets = (key.partition(b"\t")[0] for key, _ in cited.scan("citations"))
        return (_due_key(doi.decode(errors="replace"), 0) for doi, _ in groupby(targets))

    def _due(self, cited: Database, now: float) -> Iterator[bytes]:
        return (key for key, _ in cited.scan("due", b"", _due_key("", now + 1)))

    def _rows(self, lease: PartitionLease, asked: Iterable[str]) -> list[bytes | None]:
        self._require(lease)
        return lease.table.get_many([doi.encode() for doi in asked])

    def _require(self, lease: PartitionLease) -> None:
        if not self._processor.leases.holds(lease):
            raise _TenureEndedError


def _due_key(doi: str, time: float) -> bytes:
    return b"%0*d%b" % (_TIME_DIGITS, min(time, 10**_TIME_DIGITS - 1), doi.encode())
