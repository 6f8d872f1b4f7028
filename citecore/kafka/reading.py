"""Reading a stretch of one partition, outside any consumer group."""

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import chain

from confluent_kafka import KafkaError, Message, TopicPartition

from citecore.errors import BrokerError
from citecore.kafka.clients import broker_errors, consumer, explained, is_lasting, lost_messages
from citecore.kafka.settings import Kafka

_PAGE = 10_000
_SILENT_SECONDS = 90
"""Longer than an abandoned transaction can keep readers waiting."""


def read_pages(
    kafka: Kafka, name: str, partition: int, start: int, end: int | None = None
) -> Iterator[list[Message]]:
    """The committed messages with `start <= offset < end`, in lists that may be empty.

    Waits for open transactions before `end`. With no `end`, it stops at the first of them, or at
    the last message. Raises `RefusedError` if the partition no longer has `start`.
    """
    if end is not None and start >= end:
        return
    topic, last_heard = kafka.name(name), time.monotonic()
    with broker_errors(kafka, topic), closing(consumer(kafka, "reader")) as reader:
        reader.assign([TopicPartition(topic, partition, start)])
        while time.monotonic() - last_heard < _SILENT_SECONDS:
            page, is_last = [], False
            for message in reader.consume(_PAGE, 0.02):
                offset = message.offset() or 0
                if not (error := message.error()):
                    is_last = end is not None and offset + 1 >= end
                    if end is None or offset < end:
                        page.append(message)
                        start = offset + 1
                elif error.code() == KafkaError._PARTITION_EOF:
                    is_last = end is None or offset >= end
                elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                    raise lost_messages(topic, partition, start)
                elif error.fatal() or is_lasting(error):
                    raise explained(kafka, error, topic)
                if is_last:
                    break
            yield page
            if is_last:
                return
            if page:
                last_heard = time.monotonic()
    raise BrokerError(f"Kafka at {kafka.broker} stopped answering for {topic}")


def read(
    kafka: Kafka, name: str, partition: int, start: int, end: int | None = None
) -> Iterator[Message]:
    """As `read_pages`, one message at a time."""
    return chain.from_iterable(read_pages(kafka, name, partition, start, end))


def written_at(kafka: Kafka, name: str, partition: int, offset: int) -> float | None:
    """When a message was written, even an uncommitted one. None if the broker is slow to say."""
    settings = {"isolation.level": "read_uncommitted"}
    with broker_errors(kafka), closing(consumer(kafka, "reader", **settings)) as reader:
        reader.assign([TopicPartition(kafka.name(name), partition, offset)])
        message = reader.poll(10)
        return None if message is None or message.error() else message.timestamp()[1] / 1000
