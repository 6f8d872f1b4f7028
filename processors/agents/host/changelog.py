"""A processor's table for one partition: a local RocksDB that is a copy of a changelog topic.

Kafka keeps the last value of each key, but a tombstone only for `delete.retention.ms`. So a copy
that reads on to the end has every row of the table, and perhaps also rows whose deletion it never
saw. Each batch therefore ends with the number of rows. A copy with that many is exact, and any
other drops the rows that the changelog no longer has. No clock or broker setting plays a part.
"""

import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import repeat
from operator import is_
from pathlib import Path

import msgspec

from citecore.kafka.clients import lost_messages
from citecore.kafka.parts import whole_value
from citecore.kafka.reading import read_pages
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.storage.rocks import ROWS_A_GET, Database
from citecore.storage.tables import Table

log = logging.getLogger(__name__)

NEXT_OFFSETS = b"\0next offsets"
"""The row that ends every batch: by input topic, where the next starts; and `_ROW_COUNT`."""
WRITER = b"\0writer"
"""The row with the name of the only writer that may commit for this partition."""

_APPLIED = b"__faust\0offset__"
"""The local row with the offset of the last changelog message that has been applied."""
_COUNTED = b"\0counted"
"""The local row with the number of rows, and the applied offset at which that was true."""
_UNCOUNTED = frozenset((NEXT_OFFSETS, WRITER, _APPLIED, _COUNTED))
_ROW_COUNT = "row count"
"""No topic has this name. Releases that do not count pass over it, and write their row without."""
_REMEMBERED_KEYS = 200_000


def table_path(state: Path, stage: str, partition: int) -> Path:
    return state / "v1" / "tables" / f"{stage}-{partition}.db"


def applied_offset(rows: Table) -> int:
    """How far a copy of a table has followed its changelog."""
    return int(rows.get(_APPLIED) or -1)


def changelog_pages(
    kafka: Kafka, stage: str, partition: int, start: int, end: int | None
) -> Iterator[tuple[int, list[tuple[bytes, bytes | None]]]]:
    """A changelog's rows in order, in pages that may be empty, each with its last offset."""
    last = start - 1
    for page in read_pages(kafka, f"{stage}-changelog", partition, start, end):
        last = (page[-1].offset() or 0) if page else last
        yield (
            last,
            [
                (m.key() or b"", (value := m.value()) and whole_value(kafka, value, m.headers()))
                for m in page
            ],
        )


class LocalTable:
    """The copy of one partition's table. It is exact after `recover`, then `drop_deleted_rows`."""

    def __init__(self, state: Path, stage: str, partition: int) -> None:
        self._stage, self._partition = stage, partition
        path = table_path(state, stage, partition)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._database = Database(path)
        self.rows = self._database.meta
        """With the changes of the current batch."""
        self._read_stored, self.rows.stored = self.rows.stored, self._read_and_remember
        self._was_absent: dict[bytes, bool] = {}
        """For keys read since the last commit. Most changed rows are among them."""
        self.scan = partial(self._database.scan, "default")
        """The committed rows from one key up to another."""
        self.close = self._database.close
        offset, count = map(int, (self.rows.get(_COUNTED) or b"-1 0").split())
        self._count = count if offset == applied_offset(self.rows) else None
        """Of the committed rows. None if a long recovery or an earlier release has not counted."""

    def recover(self, topics: Topics, is_wanted: Callable[[], bool], *, to_the_end: bool) -> bool:
        """Apply what the changelog has and this copy lacks. False if `is_wanted` cut that short.

        Unless `to_the_end`, it stops at an open transaction instead of waiting for it.
        """
        name = f"{self._stage}-changelog"
        start = applied_offset(self.rows) + 1
        if start > (end := topics.ends(name)[name, self._partition]):
            raise lost_messages(topics.kafka.name(name), self._partition, start - 1)
        if self._count is not None and (end - start) * ROWS_A_GET > self._count:
            self._count = None  # one scan at the end takes less time than a read of each key
        stop = end if to_the_end or start == end else None
        for last, rows in changelog_pages(topics.kafka, self._stage, self._partition, start, stop):
            if rows:
                self.rows.changes.update(rows)
                self.store(last, self.count_rows())
            if not is_wanted():
                return False
        return True

    def drop_deleted_rows(self, topics: Topics, is_wanted: Callable[[], bool]) -> bool:
        """Drop the rows whose tombstones this copy has missed. False if `is_wanted` cut that short.

        The copy must be at the changelog's end. If it has as many rows as the last batch says,
        it is exact. Otherwise the whole changelog is read, for its keys: the cleaner removes a row
        before its tombstone, so that finds every such row, however slowly it goes.
        """
        if self._count is None and not self._count_anew(is_wanted):
            return False
        name, applied = f"{self._stage}'s partition {self._partition}", applied_offset(self.rows)
        if applied < 0 or self._count == self._last_batch().get(_ROW_COUNT):
            return True
        log.info("Checking the table of %s against its whole changelog", name)
        folder, kept, dropped = self._database.path.with_suffix(".keys"), 0, 0
        with ExitStack() as stack:
            shutil.rmtree(folder, ignore_errors=True)  # what a kill has left
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            live = stack.enter_context(Database(folder))
            for _, rows in changelog_pages(
                topics.kafka, self._stage, self._partition, 0, applied + 1
            ):
                live.meta.changes.update((key, None if row is None else b"") for key, row in rows)
                live.commit(sync=False)
                if not is_wanted():
                    return False
            for page in self._database.scan_pages("default", b"", b"\xff"):
                keys = [key for key, _ in page if key not in _UNCOUNTED]
                found = zip(keys, live.read_sorted("default", keys), strict=True)
                deleted = [key for key, mark in found if mark is None]
                if deleted:
                    self.rows.changes.update(dict.fromkeys(deleted))
                    self.store(applied, self.count_rows())
                kept, dropped = kept + len(keys) - len(deleted), dropped + len(deleted)
                if not is_wanted():
                    return False
        self.store(applied, kept)
        log.info("The table of %s has %d rows. Deleted rows dropped: %d", name, kept, dropped)
        return True

    def next_offsets(self) -> dict[str, int]:
        """Return, by input topic, where the batch after the last committed one starts."""
        return {topic: at for topic, at in self._last_batch().items() if topic != _ROW_COUNT}

    def count_rows(self) -> int | None:
        """Return the number of rows, with the current batch's changes, or None if it is unknown."""
        if self._count is None:
            return None
        changes = self.rows.changes
        keys = changes.keys() - _UNCOUNTED
        absent_before = sum(map(self._was_absent.get, keys, repeat(False)))
        if unread := keys.difference(self._was_absent):
            absent_before += self._read_stored(list(unread)).count(None)
        return self._count + absent_before - sum(map(is_, changes.values(), repeat(None)))

    def store(self, changelog_offset: int, count: int | None) -> None:
        """Write the changes, which end at this offset of the changelog and leave `count` rows."""
        self.rows.put(_APPLIED, b"%d" % changelog_offset)
        if count is not None:
            self.rows.put(_COUNTED, b"%d %d" % (changelog_offset, count))
        self._database.commit(sync=False)
        self._count = count
        self._was_absent.clear()

    def _count_anew(self, is_wanted: Callable[[], bool]) -> bool:
        """Count the committed rows by a scan. False if `is_wanted` cut that short."""
        count = -sum(row is not None for row in self._read_stored(list(_UNCOUNTED)))
        for page in self._database.scan_pages("default", b"", b"\xff"):
            count += len(page)
            if not is_wanted():
                return False
        self.store(applied_offset(self.rows), count)
        return True

    def _read_and_remember(self, keys: list[bytes]) -> list[bytes | None]:
        if len(self._was_absent) > _REMEMBERED_KEYS:  # batches that change nothing are not stored
            self._was_absent.clear()
        rows = self._read_stored(keys)
        self._was_absent.update(zip(keys, map(is_, rows, repeat(None)), strict=True))
        return rows

    def _last_batch(self) -> dict[str, int]:
        return msgspec.json.decode(self.rows.get(NEXT_OFFSETS) or b"{}", type=dict[str, int])


def closing_row(next_offsets: Mapping[str, int], count: int) -> bytes:
    """Return the value of `NEXT_OFFSETS` for a batch that leaves `count` rows."""
    return msgspec.json.encode({**next_offsets, _ROW_COUNT: count})
