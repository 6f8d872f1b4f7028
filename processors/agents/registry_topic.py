"""Reading the registry and questions topics, as processors do."""

from collections.abc import Iterable, Iterator

from citecore.aliases import Alias, Recall
from citecore.descriptions import Citing, Described, Rank
from citecore.events import Contributors, DeadLetter, Question, Reader, Registration, Verdict
from citecore.join import Retell
from citecore.kafka.outbox import DESCRIPTIONS
from citecore.kafka.parts import whole_value
from citecore.kafka.reading import read_pages
from citecore.kafka.sender import KIND
from citecore.kafka.settings import Kafka
from citecore.keys import Asking, Holding
from citecore.statements import Statement
from processors.agents.host.intake import Message

Fact = Registration | Verdict | Question | Asking | Holding | Retell | Contributors | Alias | Recall
_reader: Reader[Fact] = Reader(Fact)
_descriptions: Reader[Described | Citing | Statement] = Reader(Described | Citing | Statement)


def events_in(messages: Iterable[Message]) -> tuple[list[Fact], list[DeadLetter]]:
    """With a dead letter for each malformed line. Descriptions are for sinks, and are not read."""
    events, dead_letters = list[Fact](), list[DeadLetter]()
    for message in messages:
        if message.kind != DESCRIPTIONS:
            found, bad = _reader.lines(message.value, message.topic, message.position)
            events += found
            dead_letters += bad
    return events, dead_letters


def described_pages(
    kafka: Kafka, partition: int, start: int, end: int
) -> Iterator[tuple[int, list[tuple[str, Rank]]]]:
    """Return the DOIs and ranks of the descriptions in pages, each with the offset that follows."""
    for page in filter(None, read_pages(kafka, "registry", partition, start, end)):
        ranks: list[tuple[str, Rank]] = []
        for message in page:
            if dict(message.headers() or ()).get(KIND) == DESCRIPTIONS.encode():
                value = whole_value(kafka, message.value() or b"", message.headers())
                events, _ = _descriptions.lines(value, "registry", "")  # sinks report bad lines
                ranks += ((e.doi, e.rank) for e in events if isinstance(e, Described))
        yield (page[-1].offset() or 0) + 1, ranks
