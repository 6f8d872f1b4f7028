"""Which topic and partition each kind of event goes to."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from citecore import events, keys
from citecore.aliases import Alias, Recall
from citecore.citations import RANK, Provenance
from citecore.descriptions import Citing, Described
from citecore.entries import provenances_in_work
from citecore.events import (
    Contributors,
    Correction,
    DeadLetter,
    Question,
    Registration,
    Verdict,
    WorkCitations,
)
from citecore.ids import doi as dois
from citecore.join import Retell
from citecore.kafka.sender import Sender
from citecore.kafka.topics import Topics
from citecore.keys import Asking, Holding
from citecore.notifications import Notification, recipient
from citecore.runtime import metrics
from citecore.statements import Statement

RECORDS = f"records/{events.FORMAT}"
ANSWERS = f"answers/{events.FORMAT}"
NOTIFICATIONS = f"answers/{keys.FORMAT}"
CORRECTIONS = f"corrections/{events.FORMAT}"
RELATIONS = f"relations/{events.FORMAT}"
"""Values of the `citestream` header on the works topic. A message without one holds records."""
DESCRIPTIONS = f"descriptions/{events.FORMAT}"
"""Its value on the registry topic, for messages that only sinks need to read."""

_MESSAGE_BYTES = 512 << 10


class Outbox:
    """Nothing is certain to be on a topic until `flush`, or the sender's commit, has returned."""

    def __init__(self, topics: Topics, sender: Sender | None = None) -> None:
        self._name, self._partitions = topics.kafka.name, topics.partitions
        self._sender = sender or Sender(topics.kafka, topics.message_bytes)
        self.flush = self._sender.flush

    def records(self, partition: int, message: bytes) -> None:
        self._sender.send(self._name("works"), partition, message, kind=RECORDS)

    def citations(self, works: Iterable[WorkCitations], *, first: bool = False) -> None:
        """One message a citation, keyed so that compaction keeps the latest word on each."""
        topic, partitions = self._name("citations"), self._partitions
        sent: list[Provenance | None] = []

        def messages() -> Iterator[tuple[int, bytes, bytes]]:
            for work in works:
                sent.extend(own := provenances_in_work(work.citations.values()))
                for cited, key, event in events.citation_events(work, own, first=first):
                    yield dois.partition(cited, partitions), key, event

        self._sender.send_keyed(topic, messages())
        metrics.count_citation_events({by: sent.count(by) for by in RANK}, sent.count(None))

    def registry(
        self, news: Iterable[Registration | Verdict | Contributors | Alias | Recall]
    ) -> None:
        self.lines("registry", ((e.cited if isinstance(e, Recall) else e.doi, e) for e in news))

    def descriptions(self, news: Iterable[Described | Citing]) -> None:
        self.lines("registry", ((event.doi, event) for event in news), DESCRIPTIONS)

    def statements(self, events: Iterable[Statement]) -> None:
        self.lines("registry", ((event.subject, event) for event in events), DESCRIPTIONS)

    def questions(self, asked: Iterable[Question | Asking | Holding | Retell]) -> None:
        """To the partition that owns the key."""
        self.lines("questions", ((keys.home_of_question(each), each) for each in asked))

    def notifications(self, news: Iterable[Notification]) -> None:
        """These share the works topic, so that a retry meets them and versions in one order."""
        self.lines("works", ((recipient(each), each) for each in news), NOTIFICATIONS)

    def corrections(self, corrections: Iterable[Correction]) -> None:
        self.lines("works", ((event.citing, event) for event in corrections), CORRECTIONS)

    def recount(self) -> None:
        for partition in range(self._partitions):
            self.to_sink(partition, events.Recount())

    def to_sink(self, partition: int, event: events.Event) -> None:
        message = events.encode(event) + b"\n"
        self._sender.send(self._name("registry"), partition, message, kind=DESCRIPTIONS)

    def turn_relations_on(self, partitions: Iterable[int]) -> None:
        for partition in partitions:
            self._sender.send(self._name("works"), partition, b"{}\n", kind=RELATIONS)

    def dead_letters(self, letters: Iterable[DeadLetter]) -> None:
        for letter in letters:
            self._sender.send(self._name("dead-letters"), 0, events.encode(letter), letter.key())
            metrics.DEAD_LETTERS.inc()

    def forget_dead_letters(self, letters: Iterable[DeadLetter]) -> None:
        for letter in letters:
            self._sender.send(self._name("dead-letters"), 0, None, letter.key())

    def control(self, name: str, value: bytes | None) -> None:
        self._sender.send(self._name("control"), 0, value, name.encode())

    def lines(
        self, topic: str, placed: Iterable[tuple[str, events.Event]], kind: str | None = None
    ) -> None:
        """Send events as JSON Lines, each to the partition of the DOI or key beside it."""
        lines = ((doi, events.encode(event)) for doi, event in placed)
        for partition, message in pack(lines, self._partitions):
            self._sender.send(self._name(topic), partition, message, kind=kind)


class PlacedMessage(NamedTuple):
    partition: int
    message: bytes


def pack(lines: Iterable[tuple[str, bytes]], partitions: int) -> Iterator[PlacedMessage]:
    """Join lines, each given with its DOI, into JSON Lines messages of one partition each."""
    held: dict[int, bytearray] = defaultdict(bytearray)
    for doi, line in lines:
        partition = dois.partition(doi, partitions)
        if partition in held and len(held[partition]) + len(line) >= _MESSAGE_BYTES:
            yield PlacedMessage(partition, bytes(held.pop(partition)))
        message = held[partition]
        message += line
        message += b"\n"
    for partition, message in held.items():
        yield PlacedMessage(partition, bytes(message))
