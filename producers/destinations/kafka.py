"""The Kafka destination: records onto the works topic, bookmarks onto the control topic."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

import msgspec
from msgspec import UNSET, Raw

from citecore.describing.works import describing_fields
from citecore.events import DeadLetter, Registration
from citecore.kafka import control
from citecore.kafka.outbox import Outbox, PlacedMessage, pack
from citecore.kafka.topics import Topics
from citecore.records import Record, one_line
from citecore.relations import NOT_SENT
from citecore.runtime.clock import Clock
from producers.destinations.announcer import Announcer
from producers.destinations.protocol import Destination, Prepared, Tally
from producers.files import chunks

_SECONDS_BETWEEN_COMMITS = 2


class KafkaDestination(Destination):
    """Sends only the fields that processors use, or with `full` whole records."""

    def __init__(
        self,
        topics: Topics,
        *,
        full: bool = False,
        relations: bool = False,
        clock: Clock | None = None,
    ) -> None:
        """`relations` turns relations on, for good."""
        self._full = full
        self.variant = "full" if full else ""
        if topics.is_matching:  # once more, in case the works topic has let records expire
            self.variant += " match"
        self._topics, self._outbox, self._clock = topics, Outbox(topics), clock or Clock()
        self._bookmarks: dict[str, bytes | None] = {}
        self._bookmarks |= control.under(facts := self.facts(), control.BOOKMARK)
        if relations and control.RELATIONS.encode() not in facts:
            self._turn_relations_on()
        self.has_relations = relations or control.RELATIONS.encode() in facts
        self.variant += " relations" * self.has_relations
        self._unsent: set[str] = set()
        self._producing: str | None = None
        self._has_begun = False
        self._sending_bookmarks = threading.Lock()
        self._last_commit = self._clock.monotonic()

    def preparer(self) -> Callable[[chunks.Chunk], Prepared[list[PlacedMessage]]]:
        return partial(_prepare, self._topics.partitions, self._full, self.has_relations)

    def deliver(self, prepared: Prepared[list[PlacedMessage]]) -> None:
        if prepared.payload:
            self._before_sending()
        for partition, message in prepared.payload:
            self._outbox.records(partition, message)
        self._outbox.dead_letters(prepared.dead_letters)

    def register(self, events: Sequence[Registration | DeadLetter]) -> None:
        self._before_sending()
        self._outbox.registry(event for event in events if isinstance(event, Registration))
        self._outbox.dead_letters(event for event in events if isinstance(event, DeadLetter))

    def bookmark(self, name: str) -> bytes | None:
        return self._bookmarks.get(name)

    def mark(self, name: str, value: bytes | None) -> None:
        self._bookmarks[name] = value
        self._unsent.add(name)

    def commit(self) -> None:
        self._outbox.flush()
        with self._sending_bookmarks:
            for name in self._unsent:
                self._outbox.control(control.BOOKMARK + name, self._bookmarks[name])
            if self._producing and self._has_begun:
                self._outbox.control(self._producing, b"%d" % self._clock.now())
            self._outbox.flush()
        self._unsent.clear()
        self._last_commit = self._clock.monotonic()

    @contextmanager
    def producing(self, name: str) -> Iterator[None]:
        """Announced with the first record, so that a run that fails before it leaves no trace."""
        self._producing = control.PRODUCING + name
        self._has_begun = False
        yield
        self._producing = None
        self.end_loads([name])

    def announcing(
        self, producer: str, bookmarks: Callable[[], Iterable[tuple[str, bytes]]]
    ) -> closing[Announcer]:
        self.commit()
        lock = self._sending_bookmarks
        return closing(Announcer(self._topics, producer, bookmarks, lock, self._clock))

    def end_loads(self, producers: Sequence[str]) -> None:
        self.commit()
        for producer in producers:
            self._outbox.control(control.PRODUCING + producer, None)
        self._outbox.flush()

    def facts(self) -> dict[bytes, bytes]:
        return self._topics.read_table("control")

    def dead_letters(self) -> Iterator[bytes]:
        yield from self._topics.read_table("dead-letters").values()

    def forget_dead_letters(self, letters: Sequence[DeadLetter]) -> None:
        self._outbox.flush()
        self._outbox.forget_dead_letters(letters)

    def _turn_relations_on(self) -> None:
        """Tell the extractors, and only then the producers that start later."""
        self._outbox.turn_relations_on(range(self._topics.partitions))
        self._outbox.flush()
        self._outbox.control(control.RELATIONS, b"on")
        self._outbox.flush()

    def _before_sending(self) -> None:
        is_due = self._clock.monotonic() - self._last_commit > _SECONDS_BETWEEN_COMMITS
        if is_due or not self._has_begun:
            self._has_begun = True
            self.commit()


def _prepare(
    partitions: int, full: bool, relations: bool, chunk: chunks.Chunk
) -> Prepared[list[PlacedMessage]]:
    tally = Tally()
    dead_letters: list[DeadLetter] = []

    def lines() -> Iterator[tuple[str, bytes]]:
        for record in tally.counting(chunks.decode(chunk)):
            if isinstance(record, DeadLetter):
                dead_letters.append(record)
            else:
                yield record.doi, one_line(bytes(record.raw) if full else slim(record, relations))

    messages = list(pack(lines(), partitions))
    return Prepared(tally, dead_letters, messages)


class _Person(msgspec.Struct, omit_defaults=True, gc=False):
    """What the contributors processor reads of an author, in either schema."""

    given: object = None
    family: object = None
    name: object = None
    ORCID: object = None
    givenName: object = None
    familyName: object = None
    nameType: object = None
    nameIdentifiers: object = None
    contributorType: object = None


_decode_people = msgspec.json.Decoder(list[_Person]).decode
_encode = msgspec.json.Encoder().encode


def slim(record: Record, with_relations: bool = False) -> bytes:
    """A record that reads as the same `Record`, but for its `raw` and perhaps its relations."""
    fields: dict[str, object]
    relations: object = record.relations or UNSET
    if not with_relations:  # another producer may turn them on while this one runs
        may_have_any = record.schema == "datacite" or len(record.relations) > len("null")
        relations = NOT_SENT if may_have_any else UNSET  # DataCite's API is not asked for them
    if record.schema == "crossref":
        fields = {
            "DOI": record.doi,
            "indexed": {"timestamp": record.updated},
            "reference-count": int(record.claims_references),
            "reference": record.references or UNSET,
            "aliases": record.aliases or UNSET,
            "relation": relations,
            "author": _people(record.authors),
            "editor": _people(record.others),
        }
    else:
        fields = {
            "doi": record.doi,
            "updated": record.updated,
            "state": "registered" if record.registry else "draft",
            "agency": record.registry,
            "relatedIdentifiers": relations,
            "creators": _people(record.authors),
            "contributors": _people(record.others),
        }
    fields |= describing_fields(record)
    return _encode({name: value for name, value in fields.items() if value is not UNSET})


def _people(raw: Raw) -> object:
    try:
        return _decode_people(raw) if raw else UNSET
    except (ValueError, RecursionError):
        return raw
