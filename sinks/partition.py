"""One partition of the sink: messages in, a store with its offsets out."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec
from confluent_kafka import Message

from citecore import metrics
from citecore.citations import Citations, citation_key, provenance_of
from citecore.events import (
    NOT_AN_EVENT,
    CitationEvent,
    Contributors,
    DeadLetter,
    Reader,
    Registration,
    Verdict,
    dead_letter,
)
from citecore.registry import register
from sinks.feed import Feed
from sinks.store import CitationStore
from sinks.view import OFFSETS, read_offsets

_RegistryEvent = Registration | Verdict | Contributors
_registry: Reader[_RegistryEvent] = Reader(_RegistryEvent)
_citations: Reader[CitationEvent] = Reader(CitationEvent)


class SinkPartition:
    def __init__(self, path: Path, feed: Feed | None) -> None:
        self.store = CitationStore(path, feed)
        self.offsets = {"citations": 0, "registry": 0} | read_offsets(self.store.database)
        """The next to read, counting what is not yet committed."""
        self.held_bytes = 0

    def take(
        self, citations: Sequence[Message], registry: Sequence[Message], time: str
    ) -> list[DeadLetter]:
        """Apply messages of the two topics. Returns the bad ones, to be sent before `commit`."""
        dead_letters: list[DeadLetter] = []
        events: list[_RegistryEvent] = []
        for message in registry:
            found, bad = _registry.lines(message.value() or b"", *_place(message))
            events += found
            dead_letters += bad
            self.held_bytes += 2 * len(message)
        news = register(self.store.index, [e for e in events if not isinstance(e, Contributors)])
        self.store.set_contributors(event for event in events if isinstance(event, Contributors))
        self.store.apply(news, (), self._decode(citations, dead_letters), time)
        for topic, messages in (("citations", citations), ("registry", registry)):
            if messages:
                self.offsets[topic] = (messages[-1].offset() or 0) + 1
                self.held_bytes += sum(map(len, messages)) + len(messages)
        return dead_letters

    def commit(self) -> None:
        """The offsets are in the same write as the data."""
        if self.held_bytes:
            self.store.database.meta.put(OFFSETS, msgspec.json.encode(self.offsets))
            self.store.commit()
            self.held_bytes = 0

    def _decode(self, messages: Sequence[Message], dead_letters: list[DeadLetter]) -> Citations:
        citations: Citations = {}
        provenances: list[str] = []
        for message in messages:
            value = message.value() or b""
            try:
                event = _citations.one(value)
                key = citation_key(event.cited, event.kind, event.citing)
                if key != message.key() or key.count(b"\t") != 2:
                    raise ValueError("the message's key is not cited, kind and citing, with tabs")
                entry = bytes(event.entry) if event.op == "add" else None
                provenances.append(provenance_of(entry) if entry else "")
                citations[key] = entry
            except (ValueError, LookupError) as error:
                dead_letters.append(dead_letter(*_place(message), f"{NOT_AN_EVENT}{error}", value))
        for provenance, count in Counter(provenances).items():
            metrics.CITATION_EVENTS.labels("add" if provenance else "retract", provenance).inc(
                count
            )
        return citations


def _place(message: Message) -> tuple[str, str]:
    return str(message.topic()), f"partition {message.partition()}, offset {message.offset()}"
