"""`process match`: works and registrations in; notifications about matched references out."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from citecore.aliases import Alias
from citecore.events import Reader, Registration, Verdict
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.registry import register
from citecore.runtime.health import Health
from processors.agents import registry_topic, works_topic
from processors.agents.agreement import agree_on_repair
from processors.agents.host.intake import Message
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Processor
from processors.agents.late_start import LateStart
from processors.agents.shortfalls import telling_shortfalls
from processors.agents.upgrading import RowConversion
from processors.match.join import upgrade
from processors.match.join.events import JoinEvent, home_of
from processors.match.join.stage import Matcher
from processors.match.join.subjects import subjects_of

_join_events: Reader[JoinEvent] = Reader(JoinEvent)


def run(kafka: Kafka, state: Path, health: Health, *, repair: bool = True) -> None:
    topics = Topics(kafka, matching=True)

    def stage(lease: PartitionLease, messages: Sequence[Message]) -> None:
        table, outbox = lease.table, lease.outbox
        works, registry, keys = (
            [message for message in messages if message.topic == kafka.name(name)]
            for name in ("works", "registry", "match-keys")
        )
        # Bad lines of the first two topics are the extractor's and the validator's to report.
        records = works_topic.own_records(works, lease.partition, topics.partitions, time.time())
        facts, _ = registry_topic.events_in(registry)
        news = register(table, [e for e in facts if isinstance(e, Registration | Verdict)])
        events: list[JoinEvent] = []
        for message in keys:
            found, dead_letters = _join_events.lines(message.value, message.topic, message.position)
            events += found
            outbox.dead_letters(dead_letters)
        _take(
            lease,
            subjects=subjects_of(records, repair),
            corrections=works_topic.corrections_in(works),
            registered=(new.doi for new in news),
            aliases=[event for event in facts if isinstance(event, Alias)],
            events=events,
        )

    processor = Processor("match", topics, state, health, 4 << 20, partitions=topics.partitions)
    agree_on_repair(topics, repair)
    start = LateStart(processor, lambda t, found: _take(t, winners=found), skips_expired=True)
    conversion = RowConversion(processor, upgrade.NUMBERED_MEMBERS, upgrade.move_members)

    def may_consume(lease: PartitionLease) -> bool:
        return conversion.is_done(lease) and start.has_learnt(lease)

    processor.run(stage, start.run, conversion.run, may_consume=may_consume)


def _take(lease: PartitionLease, **batch: Any) -> None:
    """Run `Matcher.take` with these arguments, and send what comes of it."""
    with telling_shortfalls(lease, "matching"):
        out = Matcher(lease.table, lease.table).take(**batch)
    lease.outbox.lines("match-keys", ((home_of(e), e) for e in (*out.events, *out.postponed)))
    lease.outbox.notifications(out.matched)
