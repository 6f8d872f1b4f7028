"""`process validate`: registrations and questions in; answers, and doi.org's verdicts, out."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from citecore.events import Question, Registration, Verdict
from citecore.join import Retell
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.keys import Asking, Holding, skeleton_holdings
from citecore.registry import register
from citecore.runtime.health import Health
from citecore.settings import HttpFallback
from citecore.storage.tables import Table
from processors.agents import registry_topic
from processors.agents.host.intake import Message
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Job, Processor
from processors.agents.http_fallback import Fallback
from processors.agents.upgrading import RowConversion, upgrade_tables
from processors.resolve import upgrade
from processors.resolve.stage import Validator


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

    def stage(lease: PartitionLease, messages: Sequence[Message]) -> None:
        table, outbox = lease.table, lease.outbox
        events, dead_letters = registry_topic.events_in(messages)
        outbox.dead_letters(dead_letters)
        join = Validator(table, table, table)
        news = [
            new.doi
            for new in register(table, [e for e in events if isinstance(e, Registration | Verdict)])
        ]
        outbox.questions(skeleton_holdings(news))
        outbox.notifications(join.announce(news))
        outbox.notifications(join.hold([e.as_change() for e in events if isinstance(e, Holding)]))
        outbox.notifications(join.ask([e for e in events if isinstance(e, Question | Asking)]))
        outbox.notifications(join.retell([event for event in events if isinstance(event, Retell)]))
        outbox.questions(join.postponed())

    conversion = RowConversion(processor, upgrade.NUMBERED_ASKERS, _move_askers)
    jobs: list[Job] = [
        conversion.run,
        partial(upgrade_tables, processor, "validate", upgrade.SKELETONS, _add_skeletons),
    ]
    if http_fallback:
        jobs.append(Fallback(processor, state, http_fallback, http_after).run)
    processor.run(stage, *jobs, may_consume=conversion.is_done)


def _add_skeletons(lease: PartitionLease, rows: list[tuple[bytes, bytes]]) -> None:
    lease.outbox.questions(upgrade.holdings_of(rows))


def _move_askers(table: Table, rows: list[tuple[bytes, bytes]]) -> None:
    upgrade.move_askers(Validator(table, table, table), rows)
