"""Putting messages on topics: plainly, or in transactions that a successor can fence off."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from citecore import events
from citecore.kafka import parts
from citecore.kafka.clients import broker_errors, configuration, explained
from citecore.kafka.layout import MAX_MESSAGE_BYTES
from citecore.kafka.settings import Kafka

KIND = "citestream"
"""The header that says what a message on the works topic holds."""

_ENVELOPE_BYTES = 16 << 10
"""For a message's key and headers, and for data that grow when they are compressed."""
_TRANSACTION_SECONDS = 60


class Sender:
    """An idempotent producer that waits when its queue is full, and lets no failure pass."""

    def __init__(self, kafka: Kafka, message_bytes: int) -> None:
        """`message_bytes` is the broker's limit. A larger value goes by way of the parts topic."""
        self._kafka, self._message_bytes = kafka, message_bytes
        self.largest_value = message_bytes - min(_ENVELOPE_BYTES, message_bytes // 4)
        self._failures: list[tuple[KafkaError, str]] = []
        required = {
            "enable.idempotence": True,
            "compression.type": "zstd",
            "compression.level": 1,
            "linger.ms": 50,  # `flush` does not wait for it
            "message.max.bytes": message_bytes,
            "batch.size": min(self.largest_value, 1_000_000),
            "queue.buffering.max.kbytes": 2 * MAX_MESSAGE_BYTES >> 10,
        }
        with broker_errors(kafka):
            self._producer = Producer(configuration(kafka, required | self._delivery_settings()))

    def send(
        self,
        topic: str,
        partition: int,
        value: bytes | None,
        key: bytes | None = None,
        kind: str | None = None,
        on_stored: Callable[[int], None] | None = None,
    ) -> None:
        """Queue a message. `kind` becomes its `citestream` header."""
        more: dict[str, Any] = {}
        if kind:
            more["headers"] = {KIND: kind}
        if value and len(value) > self.largest_value:
            more["headers"] = more.get("headers", {}) | {parts.HEADER: ""}
            value = _PartsSender(self._kafka, self._message_bytes).store(value)
        if on_stored:
            more["on_delivery"] = _reporting(self._failures, on_stored)
        while True:
            try:
                self._producer.produce(topic, value, key, partition, **more)
                return
            except BufferError:
                with broker_errors(self._kafka, topic):
                    self._producer.poll(0.02)
                self._check()
            except KafkaException:
                with broker_errors(self._kafka, topic):
                    raise

    def send_keyed(self, topic: str, messages: Iterable[tuple[int, bytes, bytes | None]]) -> None:
        """As `send` for each partition, key and value, at less cost for each."""
        produce, largest, is_first = self._producer.produce, self.largest_value, True
        for partition, key, value in messages:
            if not is_first and value and len(value) <= largest:
                try:
                    produce(topic, value, key, partition)
                    continue
                except (BufferError, KafkaException):
                    pass
            self.send(topic, partition, value, key)  # which may begin a transaction, wait, or raise
            is_first = False

    def flush(self) -> None:
        """Block until the broker has everything. Raises `BrokerError` if a message was lost."""
        with broker_errors(self._kafka):
            while self._producer.flush(1):
                self._check()
        self._check()

    def _delivery_settings(self) -> dict[str, object]:
        """Failures only, which spares a call for each message. `on_stored` is then never called."""
        return {"delivery.report.only.error": True, "on_delivery": _reporting(self._failures)}

    def _check(self) -> None:
        if self._failures:
            raise explained(self._kafka, *self._failures[0])


class FencedSender(Sender):
    """Sends in transactions. Of all senders with one `name`, only the newest can commit.

    After a `BrokerError`, the outcome of the open transaction is unknown: make a new sender.
    """

    def __init__(self, kafka: Kafka, message_bytes: int, name: str) -> None:
        """On return, each earlier sender's last transaction is committed or aborted for good."""
        self._id = kafka.name(name)
        super().__init__(kafka, message_bytes)
        with broker_errors(kafka, f"transactional id {self._id}"):
            self._producer.init_transactions(_TRANSACTION_SECONDS / 2)
        self.is_open = False
        """Whether anything has been sent since the last commit."""

    def send(
        self,
        topic: str,
        partition: int,
        value: bytes | None,
        key: bytes | None = None,
        kind: str | None = None,
        on_stored: Callable[[int], None] | None = None,
    ) -> None:
        """Add a message to the transaction. `on_stored` gets its offset by the commit."""
        if not self.is_open:
            with broker_errors(self._kafka):
                self._producer.begin_transaction()
            self.is_open = True
        Sender.send(self, topic, partition, value, key, kind, on_stored)

    def commit(self) -> None:
        """Make all that was sent visible to consumers at once. Raises `BrokerError` if fenced."""
        with broker_errors(self._kafka, f"transactional id {self._id}"):
            self._producer.commit_transaction(_TRANSACTION_SECONDS)
        self.is_open = False

    def abandon(self) -> None:
        """Drop what is still queued. The next sender of this name, or time, aborts the rest."""
        with suppress(KafkaException):  # a producer that was fenced raises at every call
            self._producer.purge(blocking=False)
            self._producer.poll(0)

    def _delivery_settings(self) -> dict[str, object]:
        """A message that is lost fails its transaction, so no report is needed."""
        return {
            "transactional.id": self._id,
            "transaction.timeout.ms": _TRANSACTION_SECONDS * 1000,
            "message.timeout.ms": _TRANSACTION_SECONDS * 1000,
            "retry.backoff.ms": 10,  # a transaction must wait for the markers of the one before
            "log_level": 0,  # its failures are raised
        }


class _PartsSender(Sender):
    def store(self, value: bytes) -> bytes:
        """Put a value on the parts topic, durably. Returns the message that points to it."""
        key, size = parts.key_of(value), self.largest_value
        offsets: list[int] = []
        for at in range(0, len(value), size):
            piece = value[at : at + size]
            self.send(self._kafka.name("parts"), 0, piece, key.encode(), on_stored=offsets.append)
        self.flush()
        return events.encode(parts.Pointer(key, min(offsets), max(offsets)))

    def _delivery_settings(self) -> dict[str, object]:
        return {}


def _reporting(
    failures: list[tuple[KafkaError, str]], on_stored: Callable[[int], None] | None = None
) -> Callable[[KafkaError | None, Message], None]:
    """A delivery callback. It does not hold the sender, which so ends with its last reference."""

    def report(error: KafkaError | None, message: Message) -> None:
        if error:
            failures.append((error, f"no message was taken for {message.topic()}"))
        elif on_stored:
            on_stored(message.offset() or 0)

    return report
