"""A processor's table for one partition: a local RocksDB that is a copy of a changelog topic."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import msgspec

from citecore.kafka.clients import lost_messages
from citecore.kafka.parts import whole_value
from citecore.kafka.reading import read_pages
from citecore.kafka.topics import Topics
from citecore.storage.rocks import Database
from citecore.storage.tables import Table

NEXT_OFFSETS = b"\0next offsets"
"""The row that says, by input topic, where the next batch starts. It ends every batch."""
WRITER = b"\0writer"
"""The row with the name of the only writer that may commit for this partition."""

_APPLIED = b"__faust\0offset__"
"""The local row with the offset of the last changelog message that has been applied."""


def table_path(state: Path, stage: str, partition: int) -> Path:
    return state / "v1" / "tables" / f"{stage}-{partition}.db"


def applied_offset(rows: Table) -> int:
    """How far a copy of a table has followed its changelog."""
    return int(rows.get(_APPLIED) or -1)


def changelog_pages(
    topics: Topics, stage: str, partition: int, start: int, end: int | None
) -> Iterator[tuple[int, list[tuple[bytes, bytes | None]]]]:
    """A changelog's rows in order, in pages that may be empty, each with its last offset."""
    kafka, last = topics.kafka, start - 1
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
    def __init__(self, state: Path, stage: str, partition: int) -> None:
        self._stage, self._partition = stage, partition
        path = table_path(state, stage, partition)
        path.parent.mkdir(parents=True, exist_ok=True)
        self._database = Database(path)
        self.rows = self._database.meta
        """With the changes of the current batch."""
        self.scan = partial(self._database.scan, "default")
        """The committed rows from one key up to another."""
        self.close = self._database.close

    def recover(self, topics: Topics, is_wanted: Callable[[], bool], *, to_the_end: bool) -> bool:
        """Apply what the changelog has and this copy lacks. False if `is_wanted` cut that short.

        Unless `to_the_end`, it stops at an open transaction instead of waiting for it.
        """
        name = f"{self._stage}-changelog"
        start = applied_offset(self.rows) + 1
        if start > (end := topics.ends(name)[name, self._partition]):
            raise lost_messages(topics.kafka.name(name), self._partition, start - 1)
        stop = end if to_the_end or start == end else None
        for last, rows in changelog_pages(topics, self._stage, self._partition, start, stop):
            if rows:
                self.rows.changes.update(rows)
                self.store(last)
            if not is_wanted():
                return False
        return True

    def next_offsets(self) -> dict[str, int]:
        return msgspec.json.decode(self.rows.get(NEXT_OFFSETS) or b"{}", type=dict[str, int])

    def store(self, changelog_offset: int) -> None:
        """Write the changes, the last of which is at this offset of the changelog."""
        self.rows.put(_APPLIED, b"%d" % changelog_offset)
        self._database.commit(sync=False)
