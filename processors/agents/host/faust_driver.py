"""Faust's aiokafka driver, changed to hand over `Stretch`es of committed messages.

Faust's own exactly-once mode, the only one in which it skips aborted transactions, has open faults
that duplicate messages. This is the one module that uses private names of Faust or aiokafka.
"""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import aiokafka
import faust
from aiokafka import errors
from faust.transport.drivers import aiokafka as stock
from faust.types import TP, ConsumerMessage

from citecore.kafka import parts
from citecore.kafka.clients import GATHERED_BYTES, lost_messages
from citecore.kafka.sender import KIND
from processors.agents.host.intake import Cursor, Message, Stretch

_REFUSALS = (errors.GroupAuthorizationFailedError, errors.TopicAuthorizationFailedError)
_FAUST_LOG = logging.getLogger("faust.driver")
"""Left alone, the classes here would log Faust's every step under our name, and at our level."""
_WAIT_MS = 100
_REMINDER_SECONDS = 1
"""An idle partition gets an empty stretch this often, which shows if the last one was dropped."""


class _Thread(stock.AIOKafkaConsumerThread):
    """Runs aiokafka's consumer, whose heartbeats so go on while a stage is busy."""

    logger = _FAUST_LOG
    consumer: "Consumer"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._committing, self._fetching = asyncio.Lock(), asyncio.Lock()
        self._assignment: object = None
        self._last_stretch: dict[Cursor, float] = {}
        """For each cursor that the consumer has been moved to under `_assignment`."""

    def _create_worker_consumer(self, transport: stock.Transport) -> aiokafka.AIOKafkaConsumer:
        conf = self.app.conf
        return aiokafka.AIOKafkaConsumer(
            client_id=conf.broker_client_id,
            group_id=conf.id,
            bootstrap_servers=stock.server_list(transport.url, transport.default_port),
            partition_assignment_strategy=[self.app.assignor],  # sticky, and co-partitioned
            isolation_level="read_committed",
            auto_offset_reset="none",
            enable_auto_commit=False,
            metadata_max_age_ms=conf.consumer_metadata_max_age_ms,
            fetch_min_bytes=GATHERED_BYTES,
            fetch_max_wait_ms=self.consumer.gather_ms,
            max_poll_interval_ms=int(conf.broker_max_poll_interval * 1000),
            request_timeout_ms=int(conf.broker_request_timeout * 1000),
            session_timeout_ms=int(conf.broker_session_timeout * 1000),
            rebalance_timeout_ms=int(conf.broker_rebalance_timeout * 1000),
            heartbeat_interval_ms=int(conf.broker_heartbeat_interval * 1000),
            **stock.credentials_to_aiokafka_auth(conf.broker_credentials),
        )

    async def on_start(self) -> None:
        await super().on_start()
        self.add_future(self._watch_group())

    async def _watch_group(self) -> None:
        """Report a group that we may not join. Faust would wait for its partitions for ever."""
        while not self.should_stop:
            try:
                self._ensure_consumer()._coordinator.check_errors()
            except errors.KafkaError as error:
                self.consumer.on_failure(error)
            await self.sleep(0.5)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Faust calls this after a rebalance. Here only cursors say where to read."""
        return {}

    async def _fetch_records(self, consumer: Any, *_: Any, **__: Any) -> Any:
        """One at a time: in a rebalance Faust gives up on a call, which goes on all the same."""
        async with self._fetching:
            return await self._next_stretches(consumer)

    async def _next_stretches(self, consumer: Any) -> dict[TP, list[list[Stretch]]]:
        """A stretch for each cursor that has moved, or is due a reminder.

        They go to Faust as one message, so that they come to share a transaction.
        """
        cursors = self._follow_cursors(consumer)
        if not cursors or not self.consumer.flow_active:
            await asyncio.sleep(0.02)
            return {}
        try:
            fetched = await self._fetch_up_to_now(consumer, cursors)
        except errors.ConsumerStoppedError:
            raise
        except errors.KafkaError as error:
            if _assignment_of(consumer) is self._assignment:
                self.consumer.on_failure(_explained(error))
                await asyncio.sleep(1)
            return {}
        if _assignment_of(consumer) is not self._assignment:
            return {}  # the rebalance has reset the positions
        stretches, now = [], time.monotonic()
        for place, cursor in cursors.items():
            start, end = cursor.offset, await consumer.position(place)
            if end != start or now - self._last_stretch[cursor] > _REMINDER_SECONDS:
                messages = list(map(_message, fetched.get(place, ())))
                unfetched = max((consumer.highwater(place) or 0) - end, 0)
                stretches.append(Stretch(cursor, start, end, messages, unfetched))
                cursor.offset, self._last_stretch[cursor] = end, now
        return {TP(*next(iter(cursors))): [stretches]} if stretches else {}

    async def _fetch_up_to_now(self, consumer: Any, places: Iterable[Any]) -> dict[Any, list[Any]]:
        """aiokafka fetches ahead while a batch is processed. In a trickle, that alone would leave
        out all that has come since, and so delay it by a whole batch."""
        fetched: dict[Any, list[Any]] = await consumer.getmany(*places)
        if sum(len(r.value or b"") for each in fetched.values() for r in each) < GATHERED_BYTES:
            for place, more in (await consumer.getmany(*places, timeout_ms=_WAIT_MS)).items():
                fetched.setdefault(place, []).extend(more)
        return fetched

    def _follow_cursors(self, consumer: Any) -> dict[Any, Cursor]:
        """Move the consumer to each new cursor. Returns the cursors of our partitions."""
        if (assignment := _assignment_of(consumer)) is not self._assignment:
            self._assignment, self._last_stretch = assignment, {}
        assigned = consumer.assignment()
        wanted = {aiokafka.TopicPartition(c.topic, c.partition): c for c in self.consumer.cursors}
        cursors = {place: cursor for place, cursor in wanted.items() if place in assigned}
        for place, cursor in cursors.items():
            if cursor not in self._last_stretch:
                consumer.seek(place, cursor.offset)
        self._last_stretch = {c: self._last_stretch.get(c, 0) for c in cursors.values()}
        return cursors

    async def commit_as_member(self, offsets: Mapping[TP, int]) -> bool:
        """Never during a rebalance: aiokafka would send it after the join, and take the refusal of
        its old generation as a reason to join again, without end."""
        consumer = self._ensure_consumer()
        places = {aiokafka.TopicPartition(*place): offset for place, offset in offsets.items()}
        async with self._committing:
            try:
                if consumer._subscription.reassignment_in_progress:
                    return False
                await asyncio.wait_for(
                    consumer.commit(places), self.app.conf.broker_session_timeout
                )
            except _REFUSALS as error:
                self.consumer.on_failure(error)
            except (errors.KafkaError, TimeoutError):
                pass
            else:
                return True
        return False

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        async with self._committing:  # aiokafka joins once this has returned
            pass
        await super().on_partitions_revoked(revoked)


class Consumer(stock.Consumer):
    logger = _FAUST_LOG
    cursors: Iterable[Cursor] = ()
    """What to fetch. Replace it as a whole: another thread reads it."""
    on_failure: Callable[[Exception], object]
    """Called, from any thread, with an error after which consuming must not go on."""
    gather_ms: int

    _thread: _Thread
    _fetch_numbers = itertools.count(1)

    async def commit_as_member(self, offsets: Mapping[TP, int]) -> bool:
        """Commit offsets. True proves that the group had not yet given their partitions away."""
        return bool(await self._thread.call_thread(self._thread.commit_as_member, offsets))

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        """Faust drops a message whose offset has gone back, so fetches are simply counted."""
        number = next(self._fetch_numbers)
        return ConsumerMessage(
            tp.topic, tp.partition, number, 0.0, 0, None, None, record, None, 1, 1, tp,
            generation_id=self.app.consumer_generation_id,
        )  # fmt: skip


class _Transport(stock.Transport):
    Consumer = Consumer


def install(app: faust.App, on_failure: Callable[[Exception], object], gather_ms: int) -> Consumer:
    """Make `app` consume through this driver. Each event's `message.value` is then `Stretch`es.

    The broker holds a trickle of messages back for up to `gather_ms`, to hand them over together.
    """
    app.transport = _Transport(app.conf.broker_consumer, app)
    consumer = app.consumer
    assert isinstance(consumer, Consumer)
    consumer.on_failure, consumer.gather_ms = on_failure, gather_ms
    return consumer


def _assignment_of(consumer: Any) -> object:
    """aiokafka makes a new one, with new positions, in every rebalance."""
    subscription = consumer._subscription.subscription
    return subscription and subscription.assignment


def _message(record: Any) -> Message:
    headers = dict(record.headers or ())
    kind = (headers[KIND] or b"").decode(errors="replace") if KIND in headers else None
    value, is_pointer = record.value or b"", parts.HEADER in headers
    return Message(record.topic, record.partition, record.offset, value, kind, is_pointer)


def _explained(error: Exception) -> Exception:
    if isinstance(error, errors.OffsetOutOfRangeError):
        ((place, offset),) = error.args[0].items()
        return lost_messages(place.topic, place.partition, offset)
    return error
