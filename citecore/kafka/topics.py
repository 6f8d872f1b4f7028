"""The topics: creating them, checking them, and reading how far their consumers have come."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from citecore.errors import BrokerError
from citecore.kafka.clients import MAX_MESSAGE_BYTES, broker_errors, configuration, consumer
from citecore.kafka.settings import DEFAULT_PARTITIONS, Kafka

_LOG = {"cleanup.policy": "delete", "retention.ms": "-1"}
_TABLE = {"cleanup.policy": "compact", "segment.bytes": str(256 << 20)}

PARTITIONED = {
    "works": _LOG,  # a message holds many records, so no key could compact it
    "citations": _TABLE,
    "registry": _LOG,
    "questions": _LOG,
    "extract-changelog": _TABLE,
    "validate-changelog": _TABLE,
    "contributors-changelog": _TABLE,
}
"""Partition n of each of these holds the same DOIs."""
SINGLE = {"control": _TABLE | {"segment.ms": "3600000"}, "dead-letters": _TABLE}

INPUTS = {
    "extract": ("works",),
    "validate": ("registry", "questions"),
    "contributors": ("works",),
    "sink": ("citations", "registry"),
}
"""What each stage consumes."""

Offsets = dict[tuple[str, int], int]
"""By short topic name and partition."""

_CONNECT_SECONDS = 5
_REQUEST_SECONDS = 30


class Topics:
    """Connects, and raises `BrokerError` within seconds if it cannot. Creates missing topics."""

    def __init__(self, kafka: Kafka, *, create: bool = True) -> None:
        self.kafka = kafka
        self._onlookers: dict[str, Consumer] = {}
        self._last_error: KafkaError | None = None
        with broker_errors(kafka):
            self._admin = self._connect()
            found = self._partition_counts()
            self.partitions = self._agreed(found)
            if missing := [name for name in (*PARTITIONED, *SINGLE) if name not in found]:
                if not create:
                    raise BrokerError(f"Kafka at {kafka.broker} has no {kafka.name(missing[0])}")
                self._create(missing)

    def identity(self) -> str:
        """Changes if the topics are deleted and made again, which voids all stored offsets."""
        name = self.kafka.name("citations")
        with broker_errors(self.kafka):
            return str(self._admin.describe_topics(TopicCollection([name]))[name].result().topic_id)

    def ends(self, *names: str) -> Offsets:
        """The offset that each partition's next message will get."""
        latest: Any = OffsetSpec.latest()  # type: ignore[no-untyped-call]
        asked = dict.fromkeys(self._partitions_of(names), latest)

        def ask() -> Offsets:
            found = self._admin.list_offsets(asked, request_timeout=_REQUEST_SECONDS)
            return {self._short(place): end.result().offset for place, end in found.items()}

        return self._patiently(ask)

    def committed(self, group: str, *names: str) -> Offsets:
        """The offset that a group will read next; -1 where it has never committed."""

        def ask() -> Offsets:
            # Through a consumer that never joins: the admin call crashes librdkafka 2.16 while a
            # group's coordinator is moving.
            if group not in self._onlookers:
                self._onlookers[group] = consumer(self.kafka, group, log_level=0)
            found = self._onlookers[group].committed(self._partitions_of(names), _REQUEST_SECONDS)
            return {self._short(place): max(place.offset, -1) for place in found}

        return self._patiently(ask)

    def lags(self, groups: Mapping[str, str]) -> tuple[dict[str, int], Offsets | None]:
        """Unread messages by stage (`groups` names its group), and the ends if all is settled.

        A stage commits a message only after what it made of it is on the topics. So if every stage
        is at the ends, and the ends have not moved meanwhile, nothing is left in flight.
        """
        names = {name for stage in groups for name in INPUTS[stage]} | {"citations"}
        ends = self.ends(*names)
        lags = {}
        for stage, group in groups.items():
            places = self.committed(group, *INPUTS[stage]).items()
            lags[stage] = sum(max(ends[place] - max(offset, 0), 0) for place, offset in places)
        return lags, ends if not any(lags.values()) and ends == self.ends(*names) else None

    def read_table(self, name: str) -> dict[bytes, bytes]:
        """The latest value of each key in a compacted topic of one partition."""
        messages = self.read(name, 0, 0, self.ends(name)[name, 0])
        table = {message.key() or b"": message.value() for message in messages}
        return {key: value for key, value in table.items() if value is not None}

    def read(self, name: str, partition: int, start: int, end: int) -> Iterator[Message]:
        """The messages that a partition still holds with `start <= offset < end`."""
        if start >= end:
            return
        with broker_errors(self.kafka), closing(consumer(self.kafka, "reader")) as reader:
            reader.assign([TopicPartition(self.kafka.name(name), partition, start)])
            while (message := reader.poll(_REQUEST_SECONDS)) is not None:
                if error := message.error():
                    if error.code() == KafkaError._PARTITION_EOF:
                        return
                    raise KafkaException(error)
                if (offset := message.offset() or 0) < end:
                    yield message
                if offset + 1 >= end:
                    return
        raise BrokerError(f"Kafka at {self.kafka.broker} stopped answering")

    def _patiently(self, ask: Callable[[], Offsets]) -> Offsets:
        """Ask until a leader or coordinator that is starting or moving has an answer."""
        deadline = time.monotonic() + 2 * _REQUEST_SECONDS
        while True:
            try:
                with broker_errors(self.kafka):
                    return ask()
            except BrokerError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)
                # The old clients would keep asking the old leader.
                self._admin, self._onlookers = self._connect(), {}

    def _connect(self) -> AdminClient:
        return AdminClient(configuration(self.kafka, {"error_cb": self._on_error, "log_level": 0}))

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_error = error

    def _partition_counts(self) -> dict[str, int]:
        try:
            topics = self._admin.list_topics(timeout=_CONNECT_SECONDS).topics
        except KafkaException as error:
            self._admin.poll(0)
            cause = (self._last_error or error.args[0]).str()
            raise BrokerError(f"cannot reach Kafka at {self.kafka.broker}: {cause}") from None
        ours = {name: topics.get(self.kafka.name(name)) for name in (*PARTITIONED, *SINGLE)}
        return {name: len(topic.partitions) for name, topic in ours.items() if topic}

    def _agreed(self, found: Mapping[str, int]) -> int:
        counts = {name: count for name, count in found.items() if name in PARTITIONED}
        wanted = self.kafka.partitions or next(iter(counts.values()), DEFAULT_PARTITIONS)
        for name, count in counts.items():
            if count != wanted:
                raise BrokerError(
                    f"topic {self.kafka.name(name)} has {count} partitions, not {wanted}. DOIs are"
                    " placed by that number, so it cannot change: use another --topic-prefix"
                )
        return wanted

    def _create(self, names: list[str]) -> None:
        size = {"max.message.bytes": str(MAX_MESSAGE_BYTES)}
        new = [
            NewTopic(self.kafka.name(n), self._count(n), config=(PARTITIONED | SINGLE)[n] | size)
            for n in names
        ]
        for future in self._admin.create_topics(new).values():
            try:
                future.result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another was faster
                    raise
        self.ends(*names)  # waits for the leaders
        self._agreed(self._partition_counts())

    def _count(self, name: str) -> int:
        return self.partitions if name in PARTITIONED else 1

    def _partitions_of(self, names: Iterable[str]) -> list[TopicPartition]:
        return [TopicPartition(self.kafka.name(t), n) for t in names for n in range(self._count(t))]

    def _short(self, place: TopicPartition) -> tuple[str, int]:
        return place.topic.removeprefix(self.kafka.name("")), place.partition
