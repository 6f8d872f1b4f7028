"""A Faust application around one stage.

Faust keeps the consumer group, and hands what it fetches to an agent. The agent gives each
partition's messages to the stage, and commits what comes of them as `lease.py` describes.
"""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import faust
from aiokafka.errors import KafkaError
from faust.types import TP, StreamT

from citecore.errors import BrokerError
from citecore.kafka.layout import INPUTS
from citecore.kafka.parts import fetch_parts
from citecore.kafka.provisioning import partitions_changed
from citecore.kafka.topics import Topics
from citecore.runtime import metrics
from citecore.runtime.health import Health
from citecore.storage.state import StateWriter
from processors.agents.host import faust_driver
from processors.agents.host.credentials import credentials
from processors.agents.host.intake import Message, Stretch
from processors.agents.host.lease import PartitionLease
from processors.agents.host.leases import Leases

log = logging.getLogger(__name__)

_QUEUED_FETCHES = 2
_GATHER_MS, _USUAL_GATHER_MS = {"extract": 40}, 300
"""Each batch costs a transaction, and only the extractor is on a clean citation's way to a sink."""
_TURN_SECONDS = 0.2
_STALLED_SECONDS = 30
"""Even an idle partition gets a stretch every second."""
_LEAVE_SECONDS = 15
_NEVER = 1e9

Stage = Callable[[PartitionLease, Sequence[Message]], None]
"""Takes messages of one partition, in order. It changes the lease's table and fills its outbox."""
Job = Callable[[], Awaitable[None]]


class Processor:
    def __init__(
        self,
        name: str,
        topics: Topics,
        state: Path,
        health: Health,
        batch_bytes: int = 8 << 20,
        **manifest: object,
    ) -> None:
        """Claim `state`, which keeps `manifest` for its readers.

        A batch holds about `batch_bytes` of messages, and at least one.
        """
        self.topics, self._name, self._state, self._health = topics, name, state, health
        self._batch_bytes = batch_bytes
        self.leases = Leases(topics, name, state, self._report_offsets)
        self._failure: BaseException | None = None
        self._stopping = asyncio.Event()
        self._reported: dict[int, dict[str, int]] = {}
        self._unfetched: dict[tuple[str, int], int] = {}
        self._quiet_turns = 0
        """Of `_watch`, since the last stretch. A pause of the whole process adds none."""
        self._writer = StateWriter(state, name, topics=topics.identity(), **manifest)

    def run(
        self,
        stage: Stage,
        *background: Job,
        may_consume: Callable[[PartitionLease], bool] = lambda _: True,
    ) -> None:
        """Process until SIGTERM or SIGINT. Any failure ends the process: nothing is skipped.

        A partition's messages are not fetched before `may_consume` is true of it.
        """
        self._may_consume = may_consume
        with closing(self._writer):
            asyncio.run(self._serve(stage, background))
        if self._failure:
            raise self._failure

    async def _serve(self, stage: Stage, background: Sequence[Job]) -> None:
        loop, app = asyncio.get_running_loop(), self._build_app(stage)
        gather_ms = _GATHER_MS.get(self._name, _USUAL_GATHER_MS)
        self._consumer = faust_driver.install(
            app, lambda e: loop.call_soon_threadsafe(self._fail, e), gather_ms
        )
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._stopping.set)
        jobs = [app.start, lambda: self._watch(app), self._keep_reporting, *background]
        tasks = [asyncio.create_task(self._guarded(job)) for job in jobs]
        await self._stopping.wait()
        self._health.ready = False
        last_resort = threading.Timer(_LEAVE_SECONDS + 5, self._exit_at_once)
        last_resort.daemon = True
        last_resort.start()
        for task in tasks[1:]:
            task.cancel()
        try:
            await asyncio.wait_for(self._leave(app), timeout=_LEAVE_SECONDS)
        except TimeoutError:
            log.warning("The broker did not take our leave; the group will notice by itself")

    def _exit_at_once(self) -> None:
        """Stopped in mid-rebalance, Faust can wait for its thread for ever. No commit needs it."""
        if self._failure:
            log.error("%s", self._failure)
        os._exit(1 if self._failure else 0)

    async def _leave(self, app: faust.App) -> None:
        await self._report()
        await asyncio.gather(self.leases.close(), app.stop())

    def _build_app(self, stage: Stage) -> faust.App:
        kafka = self.topics.kafka
        app = faust.App(
            kafka.name(self._name),
            broker=[f"kafka://{address.strip()}" for address in kafka.broker.split(",")],
            broker_credentials=credentials(kafka.properties),
            broker_session_timeout=kafka.session_seconds,
            broker_rebalance_timeout=kafka.rebalance_seconds,
            broker_request_timeout=max(kafka.rebalance_seconds, kafka.session_seconds) + 30,
            consumer_metadata_max_age_ms=int(kafka.metadata_seconds * 1000),
            broker_heartbeat_interval=min(kafka.session_seconds / 4, 1),
            broker_commit_livelock_soft_timeout=_NEVER,  # we commit, so Faust sees no commits
            stream_processing_timeout=_NEVER,
            stream_buffer_maxsize=_QUEUED_FETCHES,
            stream_recovery_delay=0,
            datadir=self._state,
            table_standby_replicas=0,
            topic_partitions=self.topics.partitions,
            topic_allow_declare=False,
            topic_disable_leader=True,
            key_serializer="raw",
            value_serializer="raw",
            web_enabled=False,
            worker_redirect_stdouts=False,
        )
        # Without acks: Faust would also acknowledge a message that it drops in a rebalance.
        inputs = app.topic(*map(kafka.name, INPUTS[self._name]), acks=False, allow_empty=True)

        async def agent(stream: StreamT[Any]) -> None:
            await self._guarded(lambda: self._consume(stream, stage))
            await asyncio.Future()  # Faust would restart an agent that ends, after the lost batch

        async def on_assigned(_: Any, places: set[TP], **__: Any) -> None:
            await self._guarded(lambda: self._assign(app.consumer_generation_id, places))

        app.agent(inputs, name=self._name, concurrency=1)(agent)
        app.on_partitions_assigned.connect(on_assigned)  # type: ignore[arg-type]
        return app

    async def _assign(self, generation: int, places: set[TP]) -> None:
        for topic in {place.topic for place in places}:
            if (count := self._consumer.topic_partitions(topic) or 0) > self.topics.partitions:
                raise partitions_changed(topic, count, self.topics.partitions)
        if not self._stopping.is_set():
            self.leases.assign(generation, (place.partition for place in places))

    async def _consume(self, stream: Any, stage: Stage) -> None:
        async for event in stream.events():
            stretches, queue = event.message.value, stream.channel.queue
            while not queue.empty():
                stretches += queue.get_nowait().message.value
            for batch in _batches(self._admitted(stretches), self._batch_bytes):
                if self._stopping.is_set():
                    return
                self._process(batch, stage)
                await asyncio.sleep(0.005)  # in a backlog, the other tasks get no other turn

    def _admitted(self, stretches: Iterable[Stretch]) -> list[tuple[PartitionLease, Stretch]]:
        """Those that go on where their partition has got to, each with the partition's lease."""
        admitted = []
        for stretch in stretches:
            cursor = stretch.cursor
            lease = self.leases.held.get(cursor.partition)
            if lease and lease.intakes[cursor.topic].admits(stretch):
                admitted.append((lease, stretch))
                self._unfetched[cursor.topic, cursor.partition] = stretch.unfetched
        return admitted

    def _process(self, batch: Sequence[tuple[PartitionLease, Stretch]], stage: Stage) -> None:
        by_lease: dict[PartitionLease, list[Message]] = {}
        for lease, stretch in batch:
            if self.leases.holds(lease):
                by_lease.setdefault(lease, []).extend(stretch.messages)
                lease.offsets[stretch.cursor.topic] = stretch.end
        staged = {lease: messages for lease, messages in by_lease.items() if messages}
        try:
            for lease, messages in staged.items():
                stage(lease, list(map(self._whole, messages)))
        except BrokerError as error:
            self.leases.failed(error)
        else:
            self.leases.commit(list(staged))
        self._quiet_turns = 0
        self._health.beat()

    def _whole(self, message: Message) -> Message:
        if not message.is_pointer:
            return message
        value = fetch_parts(self.topics.kafka, message.value)
        return message._replace(value=value, is_pointer=False)

    async def _report(self) -> None:
        """Tell the group of the offsets that it does not have yet."""
        held = self.leases.held.values()
        await self._report_offsets(
            *(t for t in held if t.offsets != self._reported.get(t.partition))
        )

    async def _report_offsets(self, *leases: PartitionLease) -> bool:
        """Commit their offsets to the group. True if it took them, as only from the owner."""
        reached = {lease.partition: dict(lease.offsets) for lease in leases}
        offsets = {TP(t, n): offset for n, each in reached.items() for t, offset in each.items()}
        if is_taken := bool(offsets) and await self._consumer.commit_as_member(offsets):
            self._reported |= reached
        return is_taken

    async def _keep_reporting(self) -> None:
        while True:
            await self._report()
            await asyncio.sleep(_TURN_SECONDS)

    async def _watch(self, app: faust.App) -> None:
        """Take over partitions, tell the consumer what to fetch, and keep the probes current."""
        announced, leases = None, self.leases
        while True:
            if app.crashed:
                raise app.crash_reason or BrokerError("the Kafka consumer has stopped")
            is_member = app.consumer_generation_id > 0 and not app.rebalancing
            if is_member:
                leases.take_missing()
            consuming = filter(self._may_consume, leases.held.values())
            intakes = [intake for lease in consuming for intake in lease.intakes.values()]
            self._consumer.cursors = [intake.cursor for intake in intakes]
            self._health.ready = is_member and leases.held.keys() == leases.assigned
            self._health.beat()
            self._quiet_turns = self._quiet_turns + 1 if self._health.ready and intakes else 0
            if self._quiet_turns * _TURN_SECONDS > _STALLED_SECONDS:
                raise BrokerError("Faust has stopped handing over messages: start this again")
            if self._health.ready and announced != (announced := sorted(leases.held)):
                log.info("%s has partitions %s", self._name, announced)
            for name in INPUTS[self._name]:
                places = ((self.topics.kafka.name(name), number) for number in leases.held)
                metrics.LAG.labels(name).set(sum(self._unfetched.get(place, 0) for place in places))
            await asyncio.sleep(_TURN_SECONDS if self._health.ready else 0.02)

    async def _guarded(self, job: Job) -> None:
        try:
            await job()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.leases.abandon()
        if isinstance(error, KafkaError):
            error = BrokerError(f"Kafka at {self.topics.kafka.broker}: {error!r}")
        self._failure = self._failure or error
        self._stopping.set()


def _batches(
    admitted: Iterable[tuple[PartitionLease, Stretch]], batch_bytes: int
) -> Iterator[list[tuple[PartitionLease, Stretch]]]:
    """The stretches in lists of about `batch_bytes`. A long stretch is cut between messages."""
    batch: list[tuple[PartitionLease, Stretch]] = []
    size = 0
    for lease, stretch in admitted:
        first = 0
        for count, message in enumerate(stretch.messages, 1):
            size += len(message.value)
            if size > batch_bytes:
                head = stretch._replace(
                    messages=stretch.messages[first:count], end=message.offset + 1
                )
                yield [*batch, (lease, head)]
                batch, size, first = [], 0, count
        batch.append((lease, stretch._replace(messages=stretch.messages[first:])))
    yield batch
