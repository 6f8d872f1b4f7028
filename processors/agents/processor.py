"""A Faust application around one stage and its changelog-backed table.

Faust assigns partitions, consumes, and recovers the table. A batch is committed in this order:

1. Its events are on their topics.
2. The table's changes are on the changelog topic.
3. They are in the local table, with the changelog's offset.
4. The input's offset is committed.

A crash between any two repeats the batch, and every effect of a batch is idempotent.
"""

import asyncio
import logging
import signal
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any, Self

import faust
from aiokafka.errors import KafkaError
from faust.types import TP, StreamT

from citecore import metrics
from citecore.errors import BrokerError
from citecore.health import Health
from citecore.kafka.clients import Sender
from citecore.kafka.outbox import Outbox
from citecore.kafka.topics import INPUTS, Topics
from citecore.state import StateWriter
from citecore.tables import Table
from processors.agents.credentials import credentials
from processors.agents.intake import Intake, Message, message
from processors.agents.table_store import BatchStore

log = logging.getLogger(__name__)

_QUEUED_MESSAGES = 128
_STALLED_SECONDS = 2
_NEVER = 1e9

Stage = Callable[[int, Sequence[Message], Table], None]
"""Takes messages of one partition, in order. It changes the table and fills `Processor.outbox`."""


class Processor:
    def __init__(
        self, name: str, topics: Topics, state: Path, health: Health, batch_bytes: int = 8 << 20
    ) -> None:
        self._batch_bytes = batch_bytes
        self.topics, self.outbox = topics, Outbox(topics)
        self._name, self._state, self._health = name, state, health
        self._changelog = Sender(topics.kafka, track_offsets=True)
        self._changelog_topic = topics.kafka.name(f"{name}-changelog")
        self._failure: BaseException | None = None
        self._stopping = asyncio.Event()
        self._intakes: dict[int, Intake] = {}
        self._last_batch = time.monotonic()
        self._writer = StateWriter(state, name, topics=topics.identity())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.close()

    def run(self, stage: Stage, background: Callable[[], Awaitable[None]] | None = None) -> None:
        """Process until SIGTERM or SIGINT. Any failure ends the process: nothing is skipped."""
        asyncio.run(self._serve(stage, background))
        if self._failure:
            raise self._failure

    def assignment(self) -> tuple[int, set[int]] | None:
        """The group's generation and our partitions; None while tables cannot be read."""
        app = self._app
        if app.rebalancing or self._stopping.is_set() or not app.tables.actives_ready:
            return None
        return app.consumer_generation_id, {tp.partition for tp in app.assignor.assigned_actives()}

    def table(self, partition: int) -> Table:
        return self._store.partition_table(partition)

    async def _serve(self, stage: Stage, background: Callable[[], Awaitable[None]] | None) -> None:
        app = self._app = self._build_app(stage)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stopping.set)
        jobs = [app.start, lambda: self._watch(stage), *([background] if background else [])]
        tasks = [asyncio.create_task(self._guarded(job)) for job in jobs]
        await self._stopping.wait()
        self._health.ready = False
        for task in tasks[1:]:
            task.cancel()
        try:
            await asyncio.wait_for(app.stop(), timeout=20)
        except TimeoutError:
            log.warning("The broker did not take our leave; the group will notice by itself")

    def _build_app(self, stage: Stage) -> faust.App:
        kafka = self.topics.kafka
        app = faust.App(
            kafka.name(self._name),
            broker=[f"kafka://{address.strip()}" for address in kafka.broker.split(",")],
            broker_credentials=credentials(kafka.properties),
            broker_session_timeout=kafka.session_seconds,
            broker_request_timeout=max(90, kafka.session_seconds),
            broker_heartbeat_interval=min(kafka.session_seconds / 4, 1),
            broker_commit_livelock_soft_timeout=_NEVER,  # we commit, so Faust sees no commits
            stream_processing_timeout=_NEVER,
            stream_buffer_maxsize=_QUEUED_MESSAGES,
            stream_recovery_delay=0,
            datadir=self._state,
            store="rocksdb://",
            table_standby_replicas=0,
            topic_partitions=self.topics.partitions,
            topic_allow_declare=False,
            topic_disable_leader=True,
            key_serializer="raw",
            value_serializer="raw",
            web_enabled=False,
            worker_redirect_stdouts=False,
        )
        changelog = app.topic(self._changelog_topic, acks=False, allow_empty=True)
        table: Any = app.Table(self._name, changelog_topic=changelog)
        table._data = self._store = BatchStore("rocksdb://", app, table, table_name=self._name)
        self._store.on_failure = self._fail
        # Without acks: Faust would also acknowledge a message that it drops in a rebalance.
        inputs = app.topic(*map(kafka.name, INPUTS[self._name]), acks=False, allow_empty=True)

        async def agent(stream: StreamT[Any]) -> None:
            await self._guarded(lambda: self._consume(stream, stage))
            await asyncio.Future()  # Faust would restart an agent that ends, after the lost batch

        app.agent(inputs, name=self._name, concurrency=1)(agent)
        return app

    @property
    def _intake(self) -> Intake:
        generation = self._app.consumer_generation_id
        if generation not in self._intakes:
            self._intakes = {generation: Intake(self.topics, self._name)}
        return self._intakes[generation]

    async def _consume(self, stream: StreamT[Any], stage: Stage) -> None:
        async for event in stream.events():
            if self._stopping.is_set():
                return
            batch = self._intake.in_order(self._with_queued(event.message, stream))
            await self._commit(batch, {TP(m.topic, m.partition) for m in batch}, stage)

    def _with_queued(self, first: Any, stream: Any) -> list[Message]:
        taken, queue = [first], stream.channel.queue
        size = len(first.value or b"")
        while size < self._batch_bytes and not queue.empty():
            taken.append(queue.get_nowait().message)
            size += len(taken[-1].value or b"")
        current = (m for m in taken if m.generation_id == self._app.consumer_generation_id)
        return [message(m.topic, m.partition, m.offset, m.value, m.headers) for m in current]

    async def _commit(self, batch: Sequence[Message], places: set[TP], stage: Stage) -> None:
        # No await before the last step, so that no rebalance can come between the others.
        self._process(batch, stage)
        self._last_batch = time.monotonic()
        if offsets := {place: self._intake.next_offset(*place) for place in places}:
            await self._app.consumer._commit(offsets)  # type: ignore[attr-defined]

    def _process(self, batch: Sequence[Message], stage: Stage) -> None:
        by_partition: dict[int, list[Message]] = defaultdict(list)
        for taken in batch:
            by_partition[taken.partition].append(taken)
        tables = {partition: self.table(partition) for partition in by_partition}
        for partition, messages in by_partition.items():
            stage(partition, messages, tables[partition])
        self.outbox.flush()
        for partition, table in tables.items():
            for key, value in table.changes.items():
                self._changelog.send(self._changelog_topic, partition, value, key)
        self._changelog.flush()
        for partition, table in tables.items():
            if table.changes:
                offset = self._changelog.last_offsets[self._changelog_topic, partition]
                self._store.write(partition, table.changes, offset)

    async def _watch(self, stage: Stage) -> None:
        app, announced = self._app, None
        behind_since = time.monotonic()
        while True:
            await asyncio.sleep(0.2)
            self._health.beat()
            assignment = self.assignment()
            self._health.ready = assignment is not None
            if app.crashed:
                raise app.crash_reason or BrokerError("the Kafka consumer has stopped")
            if assignment and assignment != announced:
                log.info("%s has partitions %s", self._name, sorted(assignment[1]))
                announced = assignment
            ends = self._unread_ends() if assignment else {}
            if not ends:
                behind_since = time.monotonic()
            elif time.monotonic() - max(behind_since, self._last_batch) > _STALLED_SECONDS:
                # The last messages were dropped, and no later one has come to show the gap.
                place, end = ends.popitem()
                end = min(end, self._intake.next_offset(*place) + _QUEUED_MESSAGES)
                await self._commit(self._intake.up_to(*place, end), {place}, stage)

    def _unread_ends(self) -> dict[TP, int]:
        """The end of each partition that has unread messages. Also reports the lag."""
        ends, assigned = {}, self._app.consumer.assignment()
        for name in INPUTS[self._name]:
            lag = 0
            for place in (tp for tp in assigned if tp.topic == self.topics.kafka.name(name)):
                end = self._app.consumer.highwater(place) or 0
                if (unread := end - self._intake.next_offset(*place)) > 0:
                    ends[place], lag = end, lag + unread
            metrics.LAG.labels(name).set(lag)
        return ends

    async def _guarded(self, job: Callable[[], Awaitable[None]]) -> None:
        try:
            await job()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if isinstance(error, KafkaError):
            error = BrokerError(f"Kafka at {self.topics.kafka.broker}: {error!r}")
        self._failure = self._failure or error
        self._stopping.set()
