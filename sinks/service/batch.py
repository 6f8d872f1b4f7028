"""Decoding what a sink consumes, and holding it until the next commit."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat
from operator import attrgetter
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from confluent_kafka import Message

from citecore.aliases import Alias, Recall
from citecore.citations import Citations
from citecore.descriptions import Citing, Described
from citecore.entries import count_provenances
from citecore.events import (
    FORMAT,
    NOT_AN_EVENT,
    Contributors,
    DeadLetter,
    Event,
    Reader,
    Recount,
    Registration,
    Verdict,
    dead_letter,
)
from citecore.kafka.parts import whole_value
from citecore.kafka.settings import Kafka
from citecore.relations import RelationsOn
from citecore.runtime import metrics
from citecore.statements import Statement


class _Citation(Event, tag="citation"):
    """What a `CitationEvent` has to say beyond its message's key."""

    op: Literal["add", "retract"]
    entry: msgspec.Raw
    first: bool = False


class _CurrentCitation(_Citation, tag="citation", kw_only=True):
    format: Annotated[int, msgspec.Meta(ge=FORMAT, le=FORMAT)] = FORMAT


RegistryEvent = (
    Registration
    | Verdict
    | Contributors
    | Alias
    | Recall
    | Described
    | Citing
    | Statement
    | Recount
    | RelationsOn
)
E = TypeVar("E", bound=RegistryEvent)
_registry: Reader[RegistryEvent] = Reader(RegistryEvent)
_citations: Reader[_Citation] = Reader(_Citation)
_decode_citation = msgspec.json.Decoder(_CurrentCitation).decode
_is_first = attrgetter("first")
_MALFORMED = (ValueError, TypeError, LookupError, RecursionError)


class EventBatch:
    """The events of one partition since its last commit."""

    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka
        self.first: Citations = {}
        """Citations that the store cannot have yet. A later word on one is in `revised`."""
        self.revised: Citations = {}
        self._events: dict[type, list[Any]] = defaultdict(list)
        self.held_bytes = 0
        self.oldest = float("inf")
        """When the first citation event was written, in seconds since the epoch."""

    @property
    def citations(self) -> Citations:
        """The last word on each key."""
        return self.first | self.revised

    def events(self, kind: type[E]) -> list[E]:
        """Return the registry topic's events of one kind, in order. Kinds may be taken in any."""
        return self._events[kind]

    def add(self, topic: str, messages: Sequence[Message]) -> list[DeadLetter]:
        """Decode messages of `citations` or `registry`. Returns a dead letter for each bad one."""
        self.held_bytes += sum(map(len, messages)) + len(messages)
        return (self._add_citations if topic == "citations" else self._add_registry)(messages)

    def _add_registry(self, messages: Sequence[Message]) -> list[DeadLetter]:
        dead_letters = []
        for message in messages:
            value = whole_value(self._kafka, message.value() or b"", message.headers())
            events, bad = _registry.lines(value, *_place(message))
            for event in events:
                self._events[type(event)].append(event)
            self.held_bytes += 300 * len(events)  # as objects and rows, they outweigh their text
            dead_letters += bad
        return dead_letters

    def _add_citations(self, messages: Sequence[Message]) -> list[DeadLetter]:
        if not messages:
            return []
        self.oldest = min(self.oldest, messages[0].timestamp()[1] / 1000)
        with suppress(*_MALFORMED):
            self._take_all([*map(Message.key, messages)], [*map(Message.value, messages)])
            return []
        dead_letters = []
        for message in messages:  # one of them is bad, is newer than we are, or is a pointer
            value = whole_value(self._kafka, message.value() or b"", message.headers())
            self.held_bytes += len(value)
            try:
                _citations.one(value)
                self._take_all([message.key() or b""], [value])
            except _MALFORMED as error:
                dead_letters.append(dead_letter(*_place(message), f"{NOT_AN_EVENT}{error}", value))
        return dead_letters

    def _take_all(self, keys: list[Any], values: list[Any]) -> None:
        """Take citation events, or none of them if one is malformed."""
        events = list(map(_decode_citation, values))
        if set(map(bytes.count, keys, repeat(b"\t"))) != {2} or not b"\n".join(keys).decode():
            raise ValueError("the message's key is not cited, kind and citing, with tabs")
        entries = [bytes(event.entry) if event.op == "add" else None for event in events]
        counts = count_provenances(filter(None, entries))
        retractions = entries.count(None)
        if sum(counts.values()) + retractions < len(entries):
            raise ValueError("the entry has no provenance")
        citations = zip(keys, entries, strict=True)
        if all(map(_is_first, events)) and not retractions and self.revised.keys().isdisjoint(keys):
            self.first.update(citations)
        else:
            for event, (key, entry) in zip(events, citations, strict=True):
                is_new = event.first and entry and key not in self.revised
                (self.first if is_new else self.revised)[key] = entry
        metrics.count_citation_events(counts, retractions)


def _place(message: Message) -> tuple[str, str]:
    return str(message.topic()), f"partition {message.partition()}, offset {message.offset()}"
