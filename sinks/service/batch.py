"""Decoding what a sink consumes, and holding it until the next commit."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import msgspec
from confluent_kafka import Message

from citecore.citations import Citations
from citecore.entries import provenance_of
from citecore.events import (
    NOT_AN_EVENT,
    Contributors,
    DeadLetter,
    Event,
    Reader,
    Registration,
    Verdict,
    dead_letter,
)
from citecore.kafka.parts import whole_value
from citecore.kafka.settings import Kafka
from citecore.runtime import metrics


class _Citation(Event, tag="citation"):
    """What a `CitationEvent` has to say beyond its message's key."""

    op: Literal["add", "retract"]
    entry: msgspec.Raw


RegistryEvent = Registration | Verdict | Contributors
_registry: Reader[RegistryEvent] = Reader(RegistryEvent)
_citations: Reader[_Citation] = Reader(_Citation)


class Batch:
    """The events of one partition since its last commit."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka
        self.citations: Citations = {}
        self.events: list[RegistryEvent] = []
        self.held_bytes = 0
        self.oldest = float("inf")
        """When the first citation event was written, in seconds since the epoch."""

    def add(self, topic: str, messages: Sequence[Message]) -> list[DeadLetter]:
        """Decode messages of `citations` or `registry`. Returns a dead letter for each bad one."""
        self.held_bytes += sum(map(len, messages)) + len(messages)
        return (self._add_citations if topic == "citations" else self._add_registry)(messages)

    def _add_registry(self, messages: Sequence[Message]) -> list[DeadLetter]:
        dead_letters = []
        for message in messages:
            value = whole_value(self._kafka, message.value() or b"", message.headers())
            events, bad = _registry.lines(value, *_place(message))
            self.events += events
            self.held_bytes += 300 * len(events)  # as objects and rows, they outweigh their text
            dead_letters += bad
        return dead_letters

    def _add_citations(self, messages: Sequence[Message]) -> list[DeadLetter]:
        dead_letters, provenances = [], []
        if messages:
            self.oldest = min(self.oldest, messages[0].timestamp()[1] / 1000)
        for message in messages:
            key, value = message.key() or b"", message.value() or b""
            if headers := message.headers():
                value = whole_value(self._kafka, value, headers)
                self.held_bytes += len(value)
            try:
                event = _citations.one(value)
                if key.decode().count("\t") != 2:
                    raise ValueError("the message's key is not cited, kind and citing, with tabs")
                entry = bytes(event.entry) if event.op == "add" else None
                provenances.append(provenance_of(entry) if entry else "")
                self.citations[key] = entry
            except (ValueError, LookupError) as error:
                dead_letters.append(dead_letter(*_place(message), f"{NOT_AN_EVENT}{error}", value))
        for by, count in Counter(provenances).items():
            metrics.CITATION_EVENTS.labels("add" if by else "retract", by).inc(count)
        return dead_letters


def _place(message: Message) -> tuple[str, str]:
    return str(message.topic()), f"partition {message.partition()}, offset {message.offset()}"
