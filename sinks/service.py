"""The sink service: a consumer group whose members each keep some partitions of the store.

A store, not the broker, says where to read on. So a partition that is new to a sink, or whose disk
was lost, is built from the start of the topics. Offsets go to the broker only to show the lag.
"""

import logging
from collections import defaultdict
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from citecore import metrics
from citecore.clock import Clock
from citecore.health import Health
from citecore.kafka.clients import broker_errors, consumer
from citecore.kafka.outbox import Outbox
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import INPUTS, Topics
from citecore.settings import FeedSettings
from citecore.state import StateWriter
from sinks.feed import Feed
from sinks.partition import SinkPartition
from sinks.refresh import Refresher
from sinks.store import partition_path
from sinks.view import Partitions, locate

log = logging.getLogger(__name__)

_MESSAGES_A_POLL = 20_000
_POLL_SECONDS = 0.05
_BULK_BYTES = 192 << 20
_BULK_SECONDS = 20
"""Without a feed, or with a backlog, a sink holds this much or this long between commits."""
_FLUSH_AFTER_IDLE_SECONDS = 2
_REPORT_SECONDS = 3


def run(
    kafka: Kafka,
    state: Path,
    health: Health,
    clock: Clock,
    *,
    group: str = "sink",
    feed: FeedSettings | None = None,
    refresher: Refresher | None = None,
) -> None:
    """Consume until the clock is stopped; then commit, leave the group, and export a last time."""
    topics = Topics(kafka)
    with ExitStack() as stack:
        fixed = {"partitions": topics.partitions, "topics": topics.identity()}
        stack.enter_context(StateWriter(state, "sink", **fixed))
        opened = stack.enter_context(closing(Feed(state, feed))) if feed else None
        for path in locate([state], partial=True).paths.values() if opened else ():
            SinkPartition(path, opened).store.database.close()  # opening empties its outbox
        with broker_errors(kafka), closing(_Sink(topics, state, group, opened, clock)) as sink:
            while not clock.stopped:
                sink.step()
                health.beat()
                health.ready = sink.has_caught_up
                if refresher:
                    refresher.stale |= sink.take_changed()
                    # A store that is being rebuilt must not replace whole files with parts.
                    if sink.has_caught_up and sink.partitions().paths:
                        refresher.poll(sink.partitions())
            health.ready = False
            sink.commit()
            last, was_whole = sink.partitions(), sink.has_caught_up
        if refresher and was_whole and last.paths:
            refresher.stale |= sink.take_changed()
            refresher.finish(last)


class _Sink:
    def __init__(
        self, topics: Topics, state: Path, group: str, feed: Feed | None, clock: Clock
    ) -> None:
        self._topics, self._state, self._feed, self._clock = topics, state, feed, clock
        self._names = {topics.kafka.name(name): name for name in INPUTS["sink"]}
        self._outbox = Outbox(topics)
        self._open: dict[int, SinkPartition] = {}
        self._behind: set[tuple[str | None, int | None]] | None = None
        self._changed = self._unflushed = False
        self._assignments = 0
        self._last_commit = self._last_message = self._last_report = clock.monotonic()
        self._consumer = consumer(topics.kafka, group)
        self._consumer.subscribe(
            list(self._names), on_assign=self._assign, on_revoke=self._revoke, on_lost=self._revoke
        )

    @property
    def has_caught_up(self) -> bool:
        """Whether each partition has been read to its end at least once since it was assigned."""
        return self._behind == set()

    def take_changed(self) -> bool:
        changed, self._changed = self._changed, False
        return changed

    def partitions(self) -> Partitions:
        paths = {number: partition.store.database.path for number, partition in self._open.items()}
        return Partitions(paths, self._topics.partitions)

    def step(self) -> None:
        had_caught_up = self.has_caught_up
        assignments = self._assignments
        messages = self._consumer.consume(_MESSAGES_A_POLL, _POLL_SECONDS)
        if assignments != self._assignments:  # some may be from before the rebalance: read again
            messages = []
            for place in self._places():
                with suppress(KafkaException):  # it has not begun to fetch, so it is there already
                    self._consumer.seek(place)
        now = self._clock.monotonic()
        if self._take(messages):
            self._last_message = now
        held = sum(partition.held_bytes for partition in self._open.values())
        idle = now - self._last_message
        is_due = held > _BULK_BYTES or now - self._last_commit > _BULK_SECONDS or idle > 0.3
        is_awaited = self._feed and len(messages) < _MESSAGES_A_POLL // 4
        if held and (is_awaited or is_due or self.has_caught_up != had_caught_up):
            self.commit()
        elif not held and now - self._last_report > _REPORT_SECONDS:
            self._report()
        if self._unflushed and idle > _FLUSH_AFTER_IDLE_SECONDS:
            self._unflushed = False
            for partition in self._open.values():
                partition.store.database.flush()

    def commit(self) -> None:
        self._outbox.flush()
        for partition in self._open.values():
            self._changed |= bool(partition.held_bytes)
            partition.commit(self._clock.iso())
        self._unflushed, self._last_commit = True, self._clock.monotonic()
        self._report()

    def close(self) -> None:
        """What has not been committed is read again next time."""
        self._close_stores()
        self._consumer.close()

    def _take(self, messages: list[Message]) -> bool:
        placed: dict[tuple[str | None, int | None], list[Message]] = defaultdict(list)
        for message in messages:
            if not (error := message.error()):
                placed[message.topic(), message.partition()].append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                (self._behind or set()).discard((message.topic(), message.partition()))
            elif error.fatal() or "AUTHORIZATION" in error.name():
                raise KafkaException(error)
            else:
                log.warning("Kafka: %s", error.str())
        for (topic, number), taken in placed.items():
            if partition := self._open.get(number or 0):
                self._outbox.dead_letters(partition.take(self._names[topic or ""], taken))
        return bool(placed)

    def _assign(self, _: Consumer, assigned: list[TopicPartition]) -> None:
        for place in assigned:
            if place.partition not in self._open:
                path = partition_path(self._state, place.partition)
                self._open[place.partition] = SinkPartition(path, self._feed)
            place.offset = self._open[place.partition].offsets[self._names[place.topic]]
        self._consumer.assign(assigned)
        self._behind = {(place.topic, place.partition) for place in assigned}
        self._changed, self._assignments = True, self._assignments + 1
        self._report()
        log.info("sink has partitions %s", sorted(self._open))

    def _revoke(self, _: Consumer, __: list[TopicPartition]) -> None:
        self.commit()
        self._close_stores()

    def _close_stores(self) -> None:
        self._behind = None
        while self._open:
            self._open.popitem()[1].store.database.close()

    def _places(self) -> list[TopicPartition]:
        return [
            TopicPartition(topic, number, partition.offsets[name])
            for topic, name in self._names.items()
            for number, partition in self._open.items()
        ]

    def _report(self) -> None:
        """Tell the broker and the metrics how far the stores are."""
        self._last_report = self._clock.monotonic()
        lags = dict.fromkeys(self._names, 0)
        with suppress(KafkaException):  # in a rebalance; the next report makes up for it
            if places := self._places():
                self._consumer.commit(offsets=places, asynchronous=True)
            for place in places:
                end = self._consumer.get_watermark_offsets(place, cached=True)[1]
                lags[place.topic] += max(end - place.offset, 0)
        for topic, lag in lags.items():
            metrics.LAG.labels(self._names[topic]).set(lag)
