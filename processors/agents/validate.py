"""`process validate`: registrations and questions in; answers, and doi.org's verdicts, out."""

from collections.abc import Sequence
from pathlib import Path

from citecore.events import Contributors, Question, Reader, Registration, Verdict
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.registry import register
from citecore.runtime.health import Health
from citecore.settings import HttpFallback
from processors.agents.host.intake import Message
from processors.agents.host.processor import Processor
from processors.agents.host.tenure import Tenure
from processors.agents.http_fallback import Fallback
from processors.resolve import stage as validate

_Input = Registration | Verdict | Question | Contributors
_reader: Reader[_Input] = Reader(_Input)


def run(
    kafka: Kafka,
    state: Path,
    health: Health,
    *,
    http_fallback: HttpFallback | None = None,
    http_after: float = 0,
) -> None:
    """doi.org is asked only after the flow has been at rest for `http_after` seconds."""
    processor = Processor("validate", Topics(kafka), state, health)

    def stage(tenure: Tenure, messages: Sequence[Message]) -> None:
        table, outbox = tenure.table, tenure.outbox
        events: list[_Input] = []
        for message in messages:
            found, dead_letters = _reader.lines(message.value, message.topic, message.position)
            events += found
            outbox.dead_letters(dead_letters)
        # One table serves as both: the index's keys are DOIs, and those of questions are not.
        news = register(table, [e for e in events if isinstance(e, Registration | Verdict)])
        outbox.answers(validate.announce(table, [new.doi.encode() for new in news]))
        questions = [event for event in events if isinstance(event, Question)]
        outbox.answers(validate.ask(table, table, questions))

    fallback = http_fallback and Fallback(processor, state, http_fallback, http_after)
    processor.run(stage, fallback.run if fallback else None)
