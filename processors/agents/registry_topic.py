"""Reading the registry and questions topics, as processors do."""

from collections.abc import Iterable

from citecore.aliases import Alias, Recall
from citecore.events import Contributors, DeadLetter, Question, Reader, Registration, Verdict
from citecore.join import Retell
from citecore.kafka.outbox import DESCRIPTIONS
from citecore.keys import Asking, Holding
from processors.agents.host.intake import Message

Fact = Registration | Verdict | Question | Asking | Holding | Retell | Contributors | Alias | Recall
_reader: Reader[Fact] = Reader(Fact)


def events_in(messages: Iterable[Message]) -> tuple[list[Fact], list[DeadLetter]]:
    """With a dead letter for each malformed line. Descriptions are for sinks, and are not read."""
    events, dead_letters = list[Fact](), list[DeadLetter]()
    for message in messages:
        if message.kind != DESCRIPTIONS:
            found, bad = _reader.lines(message.value, message.topic, message.position)
            events += found
            dead_letters += bad
    return events, dead_letters
