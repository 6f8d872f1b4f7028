"""`process extract`: works in; citations, registrations and questions out."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path

from citecore.awaited import UPGRADE
from citecore.events import DeadLetter, Reader
from citecore.ids import doi as dois
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.notifications import Notification
from citecore.records import Record, one_line
from citecore.relations import is_on
from citecore.runtime import metrics
from citecore.runtime.health import Health
from processors.agents import relations, works_topic
from processors.agents.agreement import agree_on_repair
from processors.agents.earlier_datacite import find_earlier_datacite
from processors.agents.host.intake import Message
from processors.agents.host.lease import PartitionLease
from processors.agents.host.processor import Processor
from processors.agents.shortfalls import telling_shortfalls
from processors.agents.upgrading import upgrade_tables
from processors.extract import citing, stated_citations, winners
from processors.extract import stage as extract
from processors.extract.changes import ExtractOutput
from processors.extract.cited_lists import cited_lists
from processors.extract.corrections import correct
from processors.losses import report_losses

_notifications: Reader[Notification] = Reader(Notification)


def run(kafka: Kafka, state: Path, health: Health, *, repair: bool = True) -> None:
    topics, scope = Topics(kafka), citing.Scope(repair, describes=True)

    def own_records(lease: PartitionLease, message: Message) -> Iterator[Record | DeadLetter]:
        """Pass on to its own partition each record that another client has put in this one."""
        schemas: Counter[str] = Counter()
        for record in works_topic.records_in(message, time.time()):
            if isinstance(record, Record):
                if (home := dois.partition(record.doi, topics.partitions)) != lease.partition:
                    lease.outbox.records(home, one_line(bytes(record.raw)))
                    continue
                schemas[record.schema] += 1
            yield record
        for schema, count in schemas.items():
            metrics.RECORDS.labels(schema).inc(count)

    def stage(lease: PartitionLease, messages: Sequence[Message]) -> None:
        with relations.awaiting_relations(lease):
            take(lease, messages)

    def take(lease: PartitionLease, messages: Sequence[Message]) -> None:
        table, outbox, changes = lease.table, lease.outbox, ExtractOutput()
        heard: list[Notification] = []
        for message, following in zip_longest(messages, messages[1:]):
            kind, place = works_topic.kind_of(message), (message.topic, message.position)
            if kind == "answers":
                notifications, dead_letters = _notifications.lines(message.value, *place)
                heard += notifications
                if not following or works_topic.kind_of(following) != kind:
                    extract.hear(table, heard, changes)  # together, so a large row is read once
                    heard = []
            elif kind == "corrections":
                corrections, dead_letters = works_topic.CORRECTION_READER.lines(
                    message.value, *place
                )
                correct(table, corrections, changes)
            elif kind == "relations":
                relations.turn_on(lease)
                continue
            else:
                own_scope = scope._replace(relations=is_on(table))
                batch = citing.extract(own_records(lease, message), own_scope)
                with telling_shortfalls(lease, "descriptions"):
                    extract.take(table, batch, changes, time.time())
                dead_letters = batch.dead_letters
            outbox.dead_letters(dead_letters)
        report_losses(changes.losses)
        _send(lease, changes)

    processor = Processor("extract", topics, state, health)
    agree_on_repair(topics, repair)
    processor.run(
        stage,
        partial(upgrade_tables, processor, "extract", UPGRADE, _upgrade),
        partial(find_earlier_datacite, processor),
    )


def _upgrade(lease: PartitionLease, rows: list[tuple[bytes, bytes]]) -> None:
    with telling_shortfalls(lease, "descriptions"):
        winners.upgrade(lease.table, rows, changes := ExtractOutput(), time.time())
    _send(lease, changes)


def _send(lease: PartitionLease, changes: ExtractOutput) -> None:
    outbox, stated = lease.outbox, stated_citations.complete(lease.table, changes)
    outbox.registry([*changes.registrations, *changes.for_sinks])
    outbox.descriptions([*changes.descriptions, *cited_lists(lease.table, changes)])
    outbox.statements(changes.statements)
    outbox.questions([*changes.holdings, *changes.questions])
    outbox.notifications([*changes.claims, *stated])
    outbox.citations(changes.first, first=True)
    outbox.citations(changes.revised)
