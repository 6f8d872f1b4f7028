"""Rebuilding the processors' tables from their topics, of which each worker reads a range."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress, pairwise
from math import ceil
from pathlib import Path
from typing import NamedTuple

from citecore import relations
from citecore.awaited import COUNTS_ROW, ROW_PREFIX
from citecore.kafka import control
from citecore.kafka.layout import Offsets
from citecore.kafka.parts import whole_value
from citecore.kafka.reading import read
from citecore.kafka.sender import KIND
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.records import Record
from citecore.runtime.workers import Pool
from citecore.storage.rocks import Database, Uncommitted
from citecore.storage.sorted_files import SortedFile, write_sorted_file
from citecore.storage.tables import Table
from citestream.operations.verify.tables import CHANGED, StageFacts
from processors.agents import works_topic
from processors.agents.host.changelog import changelog_pages
from processors.agents.host.intake import Message
from processors.extract import citing, stated_citations, statements
from processors.extract import stage as extract
from processors.extract.changes import ExtractOutput
from processors.extract.work_rows import TO_REPLAY, decode_row, encode_row
from processors.match.join.counts import MatchCounts, read_counts
from processors.resolve.upgrade import SKELETONS

_BYTES_A_FILE = 32 << 20
_OF_WORKS = (
    *(ROW_PREFIX, relations.UNREAD + b" ", statements.ROW_PREFIX),
    *(stated_citations.ROW_PREFIX, stated_citations.CITER_PREFIX),
)


class _OffsetRange(NamedTuple):
    partition: int
    start: int
    end: int


def rebuild_tables(
    topics: Topics, stages: Sequence[str], ends: Offsets, scratch: Database, pool: Pool
) -> StageFacts:
    """Copy each stage's table into `scratch`, as of the offsets `ends`."""
    own = {stage: _copy_table(topics, stage, ends, scratch, pool) for stage in stages}
    changed = [stage for stage in stages if _mark_changed(topics, stage, ends, scratch)]
    _take_newer_versions(topics, ends, scratch, pool)
    has_skeletons = "validate" in own and all(map(SKELETONS.is_done, own["validate"]))
    counts = None
    if "match" in own and "match" not in changed:
        each = list(map(read_counts, own["match"]))
        counts = MatchCounts(sum(c.unidentified for c in each), sum(c.matched for c in each))
    return StageFacts(frozenset(stages), has_skeletons, counts)


def _split(starts: Offsets, ends: Offsets, workers: int) -> list[_OffsetRange]:
    """Cut one topic's partitions into ranges, in order, so that there is one for each worker."""
    pieces, ranges = ceil(workers / len(starts)), []
    for place, start in sorted(starts.items()):
        length = max(ends[place] - start, 0)
        bounds = sorted({start + length * n // pieces for n in range(pieces + 1)})
        ranges += [_OffsetRange(place[1], *pair) for pair in pairwise(bounds)]
    return ranges


def _copy_table(
    topics: Topics, stage: str, ends: Offsets, scratch: Database, pool: Pool
) -> list[Table]:
    """Copy a stage's rows. Returns, for each partition, the rows that are about itself."""
    starts = {(f"{stage}-changelog", number): 0 for number in range(topics.partitions)}
    ranges, own = _split(starts, ends, pool.size), [Table() for _ in starts]
    copies = pool.map(partial(_copy_range, topics.kafka, stage, scratch.path), ranges)
    for offsets, (files, rows) in zip(ranges, copies, strict=True):
        own[offsets.partition].changes |= rows
        for file in files:  # one at a time, so that a later row replaces an earlier one
            scratch.take_over(Uncommitted([file], {}))
            scratch.commit(sync=False)
    for counts in filter(None, (table.get(COUNTS_ROW) for table in own)):
        scratch.table(stage).put(COUNTS_ROW, counts)  # any will do to show that works are awaited
    scratch.commit(sync=False)
    scratch.compact(stage)  # the files overlap, and a reader keeps those that it opened with
    return own


def _copy_range(
    kafka: Kafka, stage: str, directory: Path, offsets: _OffsetRange
) -> tuple[list[SortedFile], dict[bytes, bytes | None]]:
    """Write a changelog's rows as sorted files. Returns them, and the partition's own rows."""
    files, size = [], 0
    own: dict[bytes, bytes | None] = {}
    held: dict[bytes, bytes | None] = {}
    for _, rows in changelog_pages(kafka, stage, *offsets):
        for key, row in rows:
            (own if _is_of_partition(key) else held)[key] = row
            size += len(key) + len(row or b"")
        if held and size >= _BYTES_A_FILE:
            files.append(write_sorted_file(directory, stage, held, scanned=False))
            held, size = {}, 0
    if held:
        files.append(write_sorted_file(directory, stage, held, scanned=False))
    return files, own


def _is_of_partition(key: bytes) -> bool:
    return key.startswith(b"\0") and not key.startswith(_OF_WORKS)


def _mark_changed(topics: Topics, stage: str, ends: Offsets, scratch: Database) -> bool:
    """Mark the rows with a successor after `ends`, for which compaction may have removed them.

    Returns whether there was any.
    """
    has_changed = False
    for partition in range(topics.partitions):
        start = ends[f"{stage}-changelog", partition]
        for _, rows in changelog_pages(topics.kafka, stage, partition, start, None):
            if changed := [key for key, _ in rows if not _is_of_partition(key)]:
                scratch.table(stage).changes.update(dict.fromkeys(changed, CHANGED))
                scratch.commit(sync=False)
                has_changed = True
    return has_changed


def _take_newer_versions(topics: Topics, ends: Offsets, scratch: Database, pool: Pool) -> None:
    """Put in the versions on the works topic that are newer than the changelog's, to be replayed.

    There are such if an extractor of format 1 wrote after it had lost its partition. Workers search
    the topic, and only a range that has any is read here.
    """
    kafka, table = topics.kafka, scratch.table("extract")
    repair = topics.read_table("control").get(control.REPAIR.encode()) != b"false"
    ranges = _split(topics.starts("works"), ends, pool.size)
    scratch.flush()
    with Database(scratch.path, read_only=True) as frozen:
        has_newer = list(pool.map(partial(_has_newer_works, kafka, repair, frozen.path), ranges))
    for offsets in compress(ranges, has_newer):
        for works in _newer_works(kafka, repair, table, offsets):
            extract.update(table, works, ExtractOutput(), time.time())
            for key, encoded in table.changes.items():
                row = decode_row(encoded or b"")
                row.digest = TO_REPLAY
                table.put(key, encode_row(row))
            scratch.commit(sync=False)


def _has_newer_works(kafka: Kafka, repair: bool, scratch: Path, offsets: _OffsetRange) -> bool:
    with Database(scratch, read_only=True) as database:
        return any(_newer_works(kafka, repair, database.table("extract"), offsets))


def _newer_works(
    kafka: Kafka, repair: bool, table: Table, offsets: _OffsetRange
) -> Iterator[list[citing.CitingWork]]:
    """Return, message by message, the versions with a list that are newer than their rows."""
    now = time.time()
    for raw in read(kafka, "works", *offsets):
        kind = dict(raw.headers() or ()).get(KIND)
        value = whole_value(kafka, raw.value() or b"", raw.headers())
        kind = kind.decode() if isinstance(kind, bytes) else kind
        message = Message("works", offsets.partition, 0, value, kind)
        if works_topic.kind_of(message) != "records":
            continue
        found = [item for item in works_topic.records_in(message, now) if isinstance(item, Record)]
        rows = table.get_many([record.doi.encode() for record in found])
        newer = [
            record
            for record, row in zip(found, rows, strict=True)
            if row is None or (row != CHANGED and record.updated > decode_row(row).indexed)
        ]
        works = citing.extract(newer, citing.Scope(repair)).works
        yield [work for work in works if work.version != citing.NO_LIST]
