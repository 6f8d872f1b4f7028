"""confluent-kafka clients and their errors, set up in one place."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException

from citecore.errors import BrokerError, CitestreamError, RefusedError, SettingsError
from citecore.kafka.layout import MAX_MESSAGE_BYTES
from citecore.kafka.settings import Kafka

GATHERED_BYTES = 64 << 10
"""A service's fetch waits a moment for this much. One for each message would keep a broker busy."""

_LASTING = ("AUTHORIZATION", "AUTHENTICATION", "TOO_LARGE", "UNSUPPORTED", "POLICY_VIOLATION")
"""Parts of the names of the errors that no retry cures."""

_NO_NEWS = re.compile("CONFWARN|fenced by a newer")

_library_log = logging.getLogger("librdkafka")
_library_log.addFilter(lambda record: not _NO_NEWS.search(record.getMessage()))


def configuration(kafka: Kafka, required: Mapping[str, object]) -> dict[str, Any]:
    """The user's properties may change anything but `required`, on which the guarantees rest."""
    defaults = {
        "client.id": "citestream",
        "logger": _library_log,
        "reconnect.backoff.max.ms": 2000,
        "socket.nagle.disable": True,
    }
    return {**defaults, **kafka.properties, "bootstrap.servers": kafka.broker, **required}


def is_lasting(error: KafkaError) -> bool:
    """Whether the broker would give the same answer to another try."""
    return any(part in error.name() for part in _LASTING)


def explained(kafka: Kafka, error: KafkaError, subject: str = "") -> CitestreamError:
    """Our error for one of librdkafka's. `subject` names the topic or group that it is about."""
    if error.code() == KafkaError._INVALID_ARG:
        return SettingsError(f"Kafka settings: {error.str()}")
    kind = RefusedError if is_lasting(error) else BrokerError
    return kind(f"Kafka at {kafka.broker}: {f'{subject}: ' if subject else ''}{error.str()}")


@contextmanager
def broker_errors(kafka: Kafka, subject: str = "") -> Iterator[None]:
    """Raise `BrokerError`, or `RefusedError` if it will last, in place of `KafkaException`."""
    try:
        yield
    except KafkaException as error:
        if isinstance(cause := error.args[0], KafkaError):
            raise explained(kafka, cause, subject) from None
        raise BrokerError(f"Kafka at {kafka.broker}: {cause}") from None


def lost_messages(topic: str, partition: int, offset: int) -> RefusedError:
    """The error for a reader whose next message has expired, or was deleted."""
    return RefusedError(
        f"topic {topic}, partition {partition} no longer holds offset {offset}, which was never"
        " read here: it has expired or was deleted, and going on would leave the index wrong."
        " Restore a state that has read past it, or replay the inputs to a new --topic-prefix"
        " whose topics have retention.ms=-1 and retention.bytes=-1"
    )


def consumer(kafka: Kafka, group: str, **more: object) -> Consumer:
    """A consumer of committed transactions, which reports the end of each partition.

    It commits no offset by itself, and reports an error where it would have to skip messages.
    """
    session_ms = int(kafka.session_seconds * 1000)
    required = {
        "group.id": kafka.name(group),
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "error",
        "isolation.level": "read_committed",
        "partition.assignment.strategy": "range",  # partition n of every topic to one consumer
        "session.timeout.ms": session_ms,
        "heartbeat.interval.ms": min(session_ms // 4, 1000),
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 20,
        "receive.message.max.bytes": 2 * MAX_MESSAGE_BYTES,
    }
    with broker_errors(kafka):
        return Consumer(configuration(kafka, required | more))
