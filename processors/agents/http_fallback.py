"""The HTTP fallback of `process validate`: finding cited DOIs that no index holds, and asking.

It reads the keys of the citations topic, and only while the flow is at rest: then every DOI that
was replayed is in the index. Citations of unregistered DOIs go into a local store, which is
rebuilt from the topic if it is lost. Verdicts go to the registry topic, and come back from there.
"""

import asyncio
import logging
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
from citecore.registry import REGISTRY_OF_ROW
from citecore.runtime.clock import Clock
from citecore.settings import HttpFallback
from citecore.storage.rocks import Database
from processors.agents.host.processor import Processor
from processors.agents.host.tenure import Tenure
from processors.resolve.doi_org import Resolver, is_due

log = logging.getLogger(__name__)

_RETRY_SECONDS = 600
"""Between full rounds, which repeat what is unverified or has expired."""
_DOIS_AT_ONCE = 500
_MOST_NEW_DOIS = 100_000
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
        self._next_full_round: dict[Tenure, float] = {}
        self._resolved: dict[Tenure, int] = {}

    async def run(self) -> None:
        try:
            while True:
                ends, held = await self._rest(), list(self._processor.tenures.held.values())
                self._next_full_round = {t: self._next_full_round.get(t, 0) for t in held}
                self._resolved = {t: self._resolved.get(t, -1) for t in held}
                with Resolver(self._settings, self._clock) as resolver:
                    for tenure in held:
                        with suppress(_TenureEndedError):
                            await self._round(tenure, ends["citations", tenure.partition], resolver)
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

    async def _round(self, tenure: Tenure, end: int, resolver: Resolver) -> None:
        is_full = self._clock.monotonic() >= self._next_full_round[tenure]
        if not is_full and self._resolved[tenure] == end:
            return
        self._folder.mkdir(exist_ok=True)
        with Database(self._folder / str(tenure.partition), ["citations"]) as cited:
            new = await self._catch_up(tenure, end, cited)
            is_full = is_full or len(new) > _MOST_NEW_DOIS
            asked = self._all_cited(cited) if is_full else iter(sorted(new))
            while batch := list(islice(asked, _DOIS_AT_ONCE)):
                rows, now = self._rows(tenure, batch), self._clock.now()
                pairs = zip(batch, rows, strict=True)
                due = [doi for doi, row in pairs if is_due(doi, row, self._settings, now)]
                # This partition sees too few prefixes to call one unknown, so each is asked about.
                verdicts = await asyncio.to_thread(resolver.check, due, ())
                self._require(tenure)
                tenure.outbox.registry(verdicts)
                self._processor.commit([tenure])
        self._require(tenure)
        if is_full:
            self._next_full_round[tenure] = self._clock.monotonic() + _RETRY_SECONDS
        self._resolved[tenure] = end
        self._control.control(f"{control.RESOLVED}{tenure.partition}", b"%d" % end)
        self._control.flush()

    async def _catch_up(self, tenure: Tenure, end: int, cited: Database) -> set[str]:
        """Read citations up to `end`. Returns the unregistered DOIs among them, up to a limit."""
        table, new, kafka = cited.table("citations"), set[str](), self._topics.kafka
        start = int(cited.meta.get(_OFFSET) or 0)
        pages = read_pages(kafka, "citations", tenure.partition, start, end)
        while (page := await asyncio.to_thread(next, pages, None)) is not None:
            events = {
                m.key() or b"": whole_value(kafka, m.value() or b"", m.headers()) for m in page
            }
            targets = [key.partition(b"\t")[0].decode(errors="replace") for key in events]
            for key, doi, row in zip(events, targets, self._rows(tenure, targets), strict=True):
                if key and row not in REGISTRY_OF_ROW:
                    table.changes[key] = None if is_retraction(events[key]) else b""
                    if len(new) <= _MOST_NEW_DOIS:
                        new.add(doi)
            if page:
                cited.meta.put(_OFFSET, b"%d" % ((page[-1].offset() or 0) + 1))
                cited.commit(sync=False)
        still_cited = cited.prefixes_in_use("citations", (f"{doi}\t".encode() for doi in new))
        return new if len(new) > _MOST_NEW_DOIS else {key[:-1].decode() for key in still_cited}

    def _all_cited(self, cited: Database) -> Iterator[str]:
        targets = (key.partition(b"\t")[0] for key, _ in cited.scan("citations"))
        return (doi.decode(errors="replace") for doi, _ in groupby(targets))

    def _rows(self, tenure: Tenure, asked: Iterable[str]) -> list[bytes | None]:
        self._require(tenure)
        return tenure.table.get_many([doi.encode() for doi in asked])

    def _require(self, tenure: Tenure) -> None:
        if self._processor.tenures.held.get(tenure.partition) is not tenure:
            raise _TenureEndedError
