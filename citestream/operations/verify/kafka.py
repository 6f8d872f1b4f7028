"""`verify` on Kafka: the sinks' stores against a table of works that is rebuilt from the topics."""

import logging
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from citecore.errors import IncompleteError
from citecore.kafka import control
from citecore.kafka.layout import Offsets
from citecore.kafka.outbox import Outbox
from citecore.kafka.parts import whole_value
from citecore.kafka.reading import read
from citecore.kafka.sender import KIND
from citecore.kafka.topics import Topics
from citecore.records import Record
from citecore.storage.rocks import Database
from citecore.storage.state import with_slots
from citestream.operations.status import require_sinks_of
from citestream.operations.verify.comparison import CHANGED, Comparison
from citestream.operations.verify.findings import Findings
from processors.agents import works_topic
from processors.agents.host.changelog import changelog_pages
from processors.agents.host.intake import Message
from processors.extract import citing
from processors.extract import stage as extract
from processors.extract.changes import Changes
from processors.extract.work_rows import TO_REPLAY, decode_row, encode_row
from producers.replay import BOOKMARK_OF_INPUT
from sinks.store.locate import locate, when_complete
from sinks.store.view import View

log = logging.getLogger(__name__)


def verify(
    topics: Topics,
    states: Sequence[Path],
    scratch: Database,
    findings: Findings,
    *,
    repair: bool,
    wait: float,
) -> None:
    """Compare as of a moment when all has settled, for which it waits up to `wait` seconds."""
    require_sinks_of(with_slots(states), topics)
    has_validator = topics.has_run("validate")
    stages = ("extract", "validate") if has_validator else ("extract",)
    view, ends = when_complete(partial(_settled_view, topics, states, stages), wait)
    with view:
        for partition in range(topics.partitions):
            _copy_table(topics, partition, ends["extract-changelog", partition], scratch)
        _take_newer_versions(topics, ends, scratch)
        Comparison(scratch, view, findings, has_validator).run()
    if repair and findings.counts:
        outbox = Outbox(topics)
        outbox.corrections(findings.corrections())
        read_before = control.under(
            topics.read_table("control"), control.BOOKMARK + BOOKMARK_OF_INPUT
        )
        for name in read_before if findings.counts["incomplete"] else ():
            outbox.control(control.BOOKMARK + BOOKMARK_OF_INPUT + name, None)
        outbox.flush()


def _settled_view(
    topics: Topics, states: Sequence[Path], stages: Sequence[str]
) -> tuple[View, Offsets]:
    """Stores that hold all that the extractors have sent, and the ends of the topics just then."""
    view = View(locate(states))
    try:
        view.databases()
        lags, ends = topics.lags({stage: stage for stage in stages})
        changelog = topics.ends("extract-changelog")
        if not (ends and view.is_at(ends) and ends.items() >= topics.ends("works").items()):
            behind = ", ".join(stage for stage, lag in lags.items() if lag) or "a sink"
            raise IncompleteError(
                f"the flow has not settled ({behind} is behind): see that the services run, and"
                " pause the producers or give a longer --wait"
            )
    except BaseException:
        view.close()
        raise
    return view, ends | changelog


def _copy_table(topics: Topics, partition: int, end: int, scratch: Database) -> None:
    """The extractors' rows as of the changelog's offset `end`.

    Compaction may remove such a row once it has a successor, so works with a later one are marked.
    """
    table = scratch.table("works")
    for _, rows in changelog_pages(topics, "extract", partition, 0, end):
        table.changes.update(rows)
        scratch.commit(sync=False)
    for message in read(topics.kafka, "extract-changelog", partition, end):
        table.put(message.key() or b"", CHANGED)
        if len(table.changes) >= 50_000:
            scratch.commit(sync=False)
    scratch.commit(sync=False)


def _take_newer_versions(topics: Topics, ends: Offsets, scratch: Database) -> None:
    """Put in the versions on the works topic that are newer than the changelog's, to be replayed.

    There are such if an extractor of format 1 wrote after it had lost its partition.
    """
    kafka, table, now = topics.kafka, scratch.table("works"), time.time()
    repair = topics.read_table("control").get(control.REPAIR.encode()) != b"false"
    for (name, partition), start in topics.starts("works").items():
        for raw in read(kafka, name, partition, start, ends[name, partition]):
            kind = dict(raw.headers() or ()).get(KIND)
            value = whole_value(kafka, raw.value() or b"", raw.headers())
            message = Message(
                name, partition, 0, value, kind.decode() if isinstance(kind, bytes) else kind
            )
            if works_topic.kind_of(message) != "records":
                continue
            found = [
                item for item in works_topic.records_in(message, now) if isinstance(item, Record)
            ]
            rows = table.get_many([record.doi.encode() for record in found])
            newer = [
                record
                for record, row in zip(found, rows, strict=True)
                if row is None or (row != CHANGED and record.updated > decode_row(row).indexed)
            ]
            works = citing.extract(newer, citing.Scope(repair)).works
            extract.update(table, [w for w in works if w.version != citing.NO_LIST], Changes(), now)
            for key, encoded in table.changes.items():
                row = decode_row(encoded or b"")
                row.digest = TO_REPLAY
                table.put(key, encode_row(row))
            scratch.commit(sync=False)
