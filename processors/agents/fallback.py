"""The HTTP fallback of `process validate`: finding cited DOIs that no index holds, and asking.

It reads the keys of the citations topic, and only while the flow is at rest: then every DOI that
was replayed is in the index. Citations of unregistered DOIs go into a local store, which is
rebuilt from the topic if it is lost. Verdicts go to the registry topic, and come back from there.
"""

import asyncio
import logging
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby, islice
from pathlib import Path

from confluent_kafka import TopicPartition

from citecore.clock import Clock
from citecore.errors import BrokerError
from citecore.kafka import control
from citecore.kafka.clients import consumer
from citecore.kafka.topics import Offsets
from citecore.registry import REGISTRY_OF_ROW
from citecore.rocks import Database
from citecore.settings import HttpFallback
from processors.agents.processor import Processor
from processors.resolver import Resolver, is_due

log = logging.getLogger(__name__)

_RETRY_SECONDS = 600
"""Between full rounds, which repeat what is unverified or has expired."""
_DOIS_AT_ONCE = 500
_MOST_NEW_DOIS = 100_000
_OFFSET = b"offset"


class _RebalancedError(Exception):
    """The partition may be another processor's by now."""


class Fallback:
    def __init__(
        self, processor: Processor, state: Path, settings: HttpFallback, rest_seconds: float
    ) -> None:
        self._processor, self._topics = processor, processor.topics
        self._folder, self._settings, self._rest_seconds = state / "cited", settings, rest_seconds
        self._clock = Clock()
        self._assignment: tuple[int, set[int]] | None = None
        self._next_full_round: dict[int, float] = {}
        self._resolved: dict[int, int] = {}

    async def run(self) -> None:
        try:
            while True:
                try:
                    ends = await self._rest()
                    if (assignment := self._processor.assignment()) != self._assignment:
                        self._assignment, self._next_full_round = assignment, {}
                    with Resolver(self._settings, self._clock) as resolver:
                        for partition in sorted(assignment[1]) if assignment else ():
                            await self._round(partition, ends["citations", partition], resolver)
                except _RebalancedError:
                    continue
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

    async def _round(self, partition: int, end: int, resolver: Resolver) -> None:
        is_full = self._clock.monotonic() >= self._next_full_round.get(partition, 0)
        if not is_full and self._resolved.get(partition) == end:
            return
        self._folder.mkdir(exist_ok=True)
        with Database(self._folder / str(partition), ["citations"]) as cited:
            new = await self._catch_up(partition, end, cited)
            is_full = is_full or len(new) > _MOST_NEW_DOIS
            asked = self._all_cited(cited) if is_full else iter(sorted(new))
            while batch := list(islice(asked, _DOIS_AT_ONCE)):
                rows, now = self._rows(partition, batch), self._clock.now()
                pairs = zip(batch, rows, strict=True)
                due = [doi for doi, row in pairs if is_due(doi, row, self._settings, now)]
                # This partition sees too few prefixes to call one unknown, so each is asked about.
                self._processor.outbox.registry(await asyncio.to_thread(resolver.check, due, ()))
                self._processor.outbox.flush()
        if is_full:
            self._next_full_round[partition] = self._clock.monotonic() + _RETRY_SECONDS
        self._resolved[partition] = end
        self._processor.outbox.control(f"{control.RESOLVED}{partition}", b"%d" % end)
        self._processor.outbox.flush()

    async def _catch_up(self, partition: int, end: int, cited: Database) -> set[str]:
        """Read citations up to `end`. Returns the unregistered DOIs among them, up to a limit."""
        table, new = cited.table("citations"), set[str]()
        offset = int(cited.meta.get(_OFFSET) or 0)
        if offset >= end:
            return new
        with closing(consumer(self._topics.kafka, "reader")) as reader:
            reader.assign([TopicPartition(self._topics.kafka.name("citations"), partition, offset)])
            while offset < end:
                messages = await asyncio.to_thread(reader.consume, 10_000, 0.1)
                added = {}
                for message in messages:
                    if not message.error():
                        offset = min((message.offset() or 0) + 1, end)
                        if (message.offset() or 0) < end and (key := message.key()):
                            added[key] = not (message.value() or b"").endswith(b'"entry":null}')
                targets = [key.partition(b"\t")[0].decode(errors="replace") for key in added]
                for key, doi, row in zip(
                    added, targets, self._rows(partition, targets), strict=True
                ):
                    if row not in REGISTRY_OF_ROW:
                        table.changes[key] = b"" if added[key] else None
                        if len(new) <= _MOST_NEW_DOIS:
                            new.add(doi)
                cited.meta.put(_OFFSET, b"%d" % offset)
                cited.commit(sync=False)
        still_cited = cited.prefixes_in_use("citations", (f"{doi}\t".encode() for doi in new))
        return new if len(new) > _MOST_NEW_DOIS else {key[:-1].decode() for key in still_cited}

    def _all_cited(self, cited: Database) -> Iterator[str]:
        targets = (key.partition(b"\t")[0] for key, _ in cited.scan("citations"))
        return (doi.decode(errors="replace") for doi, _ in groupby(targets))

    def _rows(self, partition: int, asked: Iterable[str]) -> list[bytes | None]:
        if self._processor.assignment() != self._assignment:
            raise _RebalancedError
        return self._processor.table(partition).get_many([doi.encode() for doi in asked])
