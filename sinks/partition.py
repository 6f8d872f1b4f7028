"""One partition of the sink: messages in, a store with its offsets out."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
from confluent_kafka import Message

from citecore import metrics
from citecore.citations import Citations, provenance_of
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
from citecore.registry import register
from sinks.feed import Feed
from sinks.store import CitationStore
from sinks.view import OFFSETS, read_offsets


class _Citation(Event, tag="citation"):
    """What a `CitationEvent` has to say beyond its message's key."""

    op: Literal["add", "retract"]
    entry: msgspec.Raw


_RegistryEvent = Registration | Verdict | Contributors
_registry: Reader[_RegistryEvent] = Reader(_RegistryEvent)
_citations: Reader[_Citation] = Reader(_Citation)


class SinkPartition:
    """Collects messages, and applies them as one batch at `commit`."""

    def __init__(self, path: Path, feed: Feed | None) -> None:
        self.store = CitationStore(path, feed)
        self.offsets = {"citations": 0, "registry": 0} | read_offsets(self.store.database)
        """The next to read, counting what is not yet committed."""
        self.held_bytes = 0
        self._citations: Citations = {}
        self._events: list[_RegistryEvent] = []

    def take(self, topic: str, messages: Sequence[Message]) -> list[DeadLetter]:
        """Returns the bad ones, which must be on their topic before `commit`."""
        self.offsets[topic] = (messages[-1].offset() or 0) + 1
        self.held_bytes += sum(map(len, messages)) + len(messages)
        return (self._take_citations if topic == "citations" else self._take_registry)(messages)

    def commit(self, time: str) -> None:
        """The offsets are in the same write as the data."""
        if not self.held_bytes:
            return
        store, events = self.store, self._events
        news = register(store.index, [e for e in events if not isinstance(e, Contributors)])
        store.set_contributors(event for event in events if isinstance(event, Contributors))
        store.apply(news, (), self._citations, time)
        store.database.meta.put(OFFSETS, msgspec.json.encode(self.offsets))
        store.commit()
        self.held_bytes, self._citations, self._events = 0, {}, []

    def _take_registry(self, messages: Sequence[Message]) -> list[DeadLetter]:
        dead_letters = []
        for message in messages:
            events, bad = _registry.lines(message.value() or b"", *_place(message))
            self._events += events
            self.held_bytes += 300 * len(events)  # as objects and rows, they outweigh their text
            dead_letters += bad
        return dead_letters

    def _take_citations(self, messages: Sequence[Message]) -> list[DeadLetter]:
        dead_letters, provenances = [], []
        for message in messages:
            key, value = message.key() or b"", message.value() or b""
            try:
                event = _citations.one(value)
                if key.decode().count("\t") != 2:
                    raise ValueError("the message's key is not cited, kind and citing, with tabs")
                entry = bytes(event.entry) if event.op == "add" else None
                provenances.append(provenance_of(entry) if entry else "")
                self._citations[key] = entry
            except (ValueError, LookupError) as error:
                dead_letters.append(dead_letter(*_place(message), f"{NOT_AN_EVENT}{error}", value))
        for by, count in Counter(provenances).items():
            metrics.CITATION_EVENTS.labels("add" if by else "retract", by).inc(count)
        return dead_letters


def _place(message: Message) -> tuple[str, str]:
    return str(message.topic()), f"partition {message.partition()}, offset {message.offset()}"
