"""A sink as a member of its consumer group: reading the partitions that it is given into stores.

A store, not the broker, says where to read on. So a partition that is new to a sink, or whose disk
was lost, is built from the start of the topics. A batch is committed in this order:

1. Its dead letters are on their topic.
2. The group has taken its announcement (see `handover.py`), which shows that we are the owner.
3. Data, offsets and feed lines are in the store, in one write. The lines then go to the feed.
4. Entries that an alias has made due are sent back to their extractors.
5. The offsets are committed to the group, where they show the lag.
"""

import logging
from collections import defaultdict
from contextlib import suppress
from itertools import compress, groupby
from operator import not_
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from citecore.kafka.clients import GATHERED_BYTES, consumer, explained, is_lasting, lost_messages
from citecore.kafka.layout import INPUTS
from citecore.kafka.outbox import Outbox
from citecore.kafka.provisioning import partitions_changed
from citecore.kafka.topics import Topics
from citecore.runtime import metrics
from citecore.runtime.clock import Clock
from sinks.feed.skipped import SkippedFeed
from sinks.feed.write import Feed
from sinks.service.catch_up import CatchUpTracker
from sinks.service.partition import SinkPartition
from sinks.store import kept
from sinks.store.counting import count_a_little
from sinks.store.write import partition_path

log = logging.getLogger(__name__)

_MESSAGES_A_POLL = 20_000
_POLL_SECONDS = 0.03
_GATHERING = {"fetch.min.bytes": GATHERED_BYTES, "fetch.wait.max.ms": 40}
_BULK_BYTES = 192 << 20
_BULK_SECONDS = 20
"""Without a feed, or with a backlog, a sink holds this much or this long between commits."""
_FLUSH_AFTER_IDLE_SECONDS = 2
_REPORT_SECONDS = 1


class GroupMember:
    def __init__(
        self,
        topics: Topics,
        state: Path,
        feed: Feed | SkippedFeed | None,
        tracker: CatchUpTracker,
        clock: Clock,
    ) -> None:
        self._topics, self._state, self._feed, self._clock = topics, state, feed, clock
        self._tracker, self._outbox = tracker, Outbox(topics)
        self._names = {topics.kafka.name(name): name for name in INPUTS["sink"]}
        self._assigned: list[int] = []
        self._open: dict[int, SinkPartition] = {}
        self._is_reading = False
        """False from a rebalance, or a failed announcement, until `_resume` has succeeded."""
        self._unflushed = False
        self._last_commit = self._last_message = self._last_report = clock.monotonic()
        self._group = topics.kafka.name(tracker.standing.group)
        self._consumer = consumer(topics.kafka, tracker.standing.group, **_GATHERING)
        self._consumer.subscribe(
            list(self._names), on_assign=self._assign, on_revoke=self._revoke, on_lost=self._lose
        )

    def step(self) -> None:
        """Poll once, and commit if that is due."""
        messages = self._consumer.consume(_MESSAGES_A_POLL, _POLL_SECONDS)
        now = self._clock.monotonic()
        if self._take(messages):
            self._last_message = now
        if not self._is_reading:
            self._resume()
            return
        partitions, idle = self._open.values(), now - self._last_message
        held = sum(partition.batch.held_bytes for partition in partitions)
        is_trickle = held > 0 and len(messages) < _MESSAGES_A_POLL // 4
        is_due = (
            (isinstance(self._feed, Feed) and is_trickle and self._tracker.has_caught_up)
            or held > _BULK_BYTES
            or now - self._last_commit > _BULK_SECONDS
            or idle > 0.3
            or any(partition.is_at_limit() for partition in partitions)
            or self._tracker.is_about_to_catch_up()
        )
        if is_due:
            self.commit()
        if now - self._last_report > _REPORT_SECONDS:
            self._report()
        self._count_a_little()
        if self._unflushed and idle > _FLUSH_AFTER_IDLE_SECONDS:
            self._unflushed = False
            for partition in self._open.values():
                partition.store.database.flush()

    def commit(self) -> None:
        """Commit what has been read. If the group refuses, that is dropped and read again."""
        if not self._is_reading:
            return
        self._last_commit = self._clock.monotonic()
        if not (due := {n: p for n, p in self._open.items() if p.can_commit}):
            self._tracker.after_commit(self._open)
            return
        self._outbox.flush()
        self._tracker.before_commit(due)
        is_inherited = any(partition.is_inherited for partition in due.values())
        lag = self._topics.compaction_lag("citations") if is_inherited else 0
        time, compacted = self._clock.iso(), self._clock.now() - lag
        limited = [number for number, partition in due.items() if partition.is_at_limit()]
        news = [p.prepare(time, compacted, self._tracker.is_at_end(n)) for n, p in due.items()]
        if any(news) and not self._tell_group():
            self._close_stores()
            return
        for partition in due.values():
            partition.commit()
        self._return_entries()
        self._unflushed = True
        self._tracker.after_commit(self._open, has_changed=True)
        self._report()
        if self._is_reading and not self._seek(limited):  # what lay beyond a limit was not taken
            self._close_stores()

    def close(self) -> None:
        """Leave the group. What has not been committed is read again next time."""
        self._close_stores()
        self._consumer.close()

    def _return_entries(self) -> None:
        """An extractor checks what it gets, so this is safe from any sink, however far behind."""
        for partition in self._open.values():
            while (returned := partition.store.recalls.take()) is not None:
                self._outbox.notifications(returned)
                self._outbox.flush()
                partition.store.database.commit(sync=False)

    def _count_a_little(self) -> None:
        """Once the first load is in, extend the kept counts of a partition that lacks them."""
        if self._tracker.has_caught_up and self._tracker.standing.load == "done":
            stores = (partition.store for partition in self._open.values())
            if store := next((store for store in stores if store.kept.mark != kept.END), None):
                count_a_little(store)
                self._unflushed = True

    def _take(self, messages: list[Message]) -> bool:
        """Hand messages and ends to their partitions. Returns whether there was any message."""
        placed: dict[tuple[str | None, int | None], list[Message]] = defaultdict(list)
        ends: dict[tuple[str | None, int | None], int] = {}
        errors = list(map(Message.error, messages))
        for message, error in compress(zip(messages, errors, strict=True), errors):
            if error and error.code() == KafkaError._PARTITION_EOF:
                ends[message.topic(), message.partition()] = message.offset() or 0
            elif error:
                self._complain(message, error)
        for of, same_topic in groupby(compress(messages, map(not_, errors)), Message.topic):
            for index, run in groupby(same_topic, Message.partition):
                placed[of, index] += run
        for place in placed.keys() | ends.keys() if self._is_reading else ():
            topic, number = place[0] or "", place[1] or 0
            name, partition = self._names[topic], self._open[number]
            if taken := placed.get(place):
                self._outbox.dead_letters(partition.take(name, taken))
            partition.pass_over(name, ends.get(place, 0))
            is_at_end = not partition.limit and ends.get(place) == partition.offsets[name]
            self._tracker.note(number, name, is_at_end)
            if partition.is_at_limit(name):
                self._consumer.pause([TopicPartition(topic, number)])
        return bool(placed)

    def _complain(self, message: Message, error: KafkaError) -> None:
        topic, number = message.topic() or "", message.partition() or 0
        if error.code() == KafkaError._AUTO_OFFSET_RESET:
            partition = self._open.get(number)
            raise lost_messages(
                topic, number, partition.offsets[self._names[topic]] if partition else 0
            )
        if error.fatal() or is_lasting(error):
            raise explained(self._topics.kafka, error, topic or f"group {self._group}")
        log.warning("Kafka: %s", error.str())

    def _assign(self, _: Consumer, assigned: list[TopicPartition]) -> None:
        for topic in {
            place.topic for place in assigned if place.partition >= self._topics.partitions
        }:
            count = len(self._consumer.list_topics(topic, 30).topics[topic].partitions)
            raise partitions_changed(topic, count, self._topics.partitions)
        self._close_stores()
        self._assigned = sorted({place.partition for place in assigned})
        self._tracker.assign(self._assigned)
        self._open_stores()
        self._consumer.assign(self._places(self._assigned))
        log.info("sink has partitions %s", self._assigned)

    def _revoke(self, _: Consumer, __: list[TopicPartition]) -> None:
        self.commit()
        self._close_stores()
        self._assigned = []

    def _lose(self, _: Consumer, __: list[TopicPartition]) -> None:
        self._close_stores()
        self._assigned = []

    def _resume(self) -> None:
        """Ask the group how far our partitions have come, and read on from the stores' offsets."""
        if not self._assigned:
            return
        self._open_stores()
        topic = self._topics.kafka.name("citations")
        try:
            found = self._consumer.committed([TopicPartition(topic, n) for n in self._assigned], 5)
        except KafkaException as error:
            log.warning("Kafka: %s", error.args[0].str())
            return
        if not any(place.error for place in found):
            for place in found:
                self._open[place.partition].resume(place.metadata)
            self._return_entries()
            self._is_reading = self._seek(self._assigned)
            self._report()

    def _seek(self, numbers: list[int]) -> bool:
        """Fetch these partitions from where they have been taken to. False if it is too early."""
        try:
            for place in self._places(numbers):
                self._tracker.note(place.partition, self._names[place.topic], False)
                self._consumer.resume([place])
                self._consumer.seek(place)
        except KafkaException:
            return False
        return True

    def _open_stores(self) -> None:
        for number in set(self._assigned) - self._open.keys():
            path = partition_path(self._state, number)
            self._open[number] = SinkPartition(self._topics.kafka, path, number, self._feed)

    def _close_stores(self) -> None:
        self._is_reading = False
        while self._open:
            self._open.popitem()[1].store.database.close()

    def _places(self, numbers: list[int]) -> list[TopicPartition]:
        return [
            TopicPartition(topic, number, self._open[number].offsets[name])
            for topic, name in self._names.items()
            for number in numbers
        ]

    def _tell_group(self) -> bool:
        """Commit the stores' offsets with the announcements. True if the group took them."""
        places = [
            TopicPartition(topic, number, partition.stored[name], partition.metadata)
            for topic, name in self._names.items()
            for number, partition in self._open.items()
        ]
        asked = self._clock.now()
        try:
            if any(
                place.error for place in self._consumer.commit(offsets=places, asynchronous=False)
            ):
                return False
        except KafkaException as error:
            if is_lasting(error.args[0]):
                subject = f"group {self._group}, reading {' and '.join(self._names)}"
                raise explained(self._topics.kafka, error.args[0], subject) from None
            return False
        self._tracker.confirm(asked)
        return True

    def _report(self) -> None:
        """Tell the group, the readers and the metrics how far the stores are."""
        self._last_report = self._clock.monotonic()
        if not self._is_reading or not self._tell_group():
            return
        self._tracker.publish(self._open)
        for topic, name in self._names.items():
            lag = 0
            for number, partition in self._open.items():
                with suppress(KafkaException):
                    end = self._consumer.get_watermark_offsets(
                        TopicPartition(topic, number), cached=True
                    )[1]
                    lag += max(end - partition.stored[name], 0)
            metrics.LAG.labels(name).set(lag)
