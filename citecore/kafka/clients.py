"""confluent-kafka clients, set up in one place."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer

from citecore.errors import BrokerError, SettingsError
from citecore.kafka.settings import Kafka

MAX_MESSAGE_BYTES = 72 << 20
"""Room for the largest record."""

_library_log = logging.getLogger("librdkafka")
_library_log.addFilter(lambda record: "CONFWARN" not in record.getMessage())


def configuration(kafka: Kafka, required: Mapping[str, object]) -> dict[str, Any]:
    """The user's properties may change anything but `required`, on which the guarantees rest."""
    defaults = {
        "client.id": "citestream",
        "logger": _library_log,
        "reconnect.backoff.max.ms": 2000,
        "socket.nagle.disable": True,
    }
    return {**defaults, **kafka.properties, "bootstrap.servers": kafka.broker, **required}


@contextmanager
def broker_errors(kafka: Kafka) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        cause = error.args[0]
        text = cause.str() if isinstance(cause, KafkaError) else str(cause)
        if isinstance(cause, KafkaError) and cause.code() == KafkaError._INVALID_ARG:
            raise SettingsError(f"Kafka settings: {text}") from None
        raise BrokerError(f"Kafka at {kafka.broker}: {text}") from None


def consumer(kafka: Kafka, group: str, **more: object) -> Consumer:
    """A consumer that commits nothing by itself, and reports the end of a partition."""
    session_ms = int(kafka.session_seconds * 1000)
    required = {
        "group.id": kafka.name(group),
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "partition.assignment.strategy": "range",  # partition n of every topic to one consumer
        "session.timeout.ms": session_ms,
        "heartbeat.interval.ms": min(session_ms // 4, 1000),
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 20,
        "receive.message.max.bytes": 2 * MAX_MESSAGE_BYTES,
    }
    with broker_errors(kafka):
        return Consumer(configuration(kafka, required | more))


class Sender:
    """An idempotent producer that waits when its queue is full, and lets no failure pass."""

    def __init__(self, kafka: Kafka, *, track_offsets: bool = False) -> None:
        self._kafka = kafka
        self._failure: str | None = None
        self.last_offsets: dict[tuple[str | None, int | None], int] = {}
        """With `track_offsets`: of the last delivered message, by topic and partition."""
        required = {
            "enable.idempotence": True,
            "compression.type": "zstd",
            "compression.level": 1,
            "linger.ms": 50,  # `flush` does not wait for it
            "message.max.bytes": MAX_MESSAGE_BYTES,
            "queue.buffering.max.kbytes": 2 * MAX_MESSAGE_BYTES >> 10,
            "delivery.report.only.error": not track_offsets,
            "on_delivery": self._on_delivery,
        }
        with broker_errors(kafka):
            self._producer = Producer(configuration(kafka, required))

    def send(
        self,
        topic: str,
        partition: int,
        value: bytes | None,
        key: bytes | None = None,
        kind: str | None = None,
    ) -> None:
        """Queue a message. `kind` becomes its `citestream` header."""
        while True:
            try:
                if kind:
                    self._producer.produce(
                        topic, value, key, partition, headers={"citestream": kind}
                    )
                else:
                    self._producer.produce(topic, value, key, partition)
                return
            except BufferError:
                self._producer.poll(0.02)
                self._check()
            except KafkaException:
                with broker_errors(self._kafka):
                    raise

    def flush(self) -> None:
        """Block until the broker has everything. Raises `BrokerError` if a message was lost."""
        with broker_errors(self._kafka):
            while self._producer.flush(1):
                self._check()
        self._check()

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._failure = self._failure or f"{message.topic()}: {error.str()}"
        else:
            self.last_offsets[message.topic(), message.partition()] = message.offset() or 0

    def _check(self) -> None:
        if self._failure:
            raise BrokerError(f"Kafka at {self._kafka.broker} took no message for {self._failure}")
