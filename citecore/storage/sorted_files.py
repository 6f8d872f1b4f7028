"""Sorted files: many rows of one table, which any process can write for RocksDB to take in whole.

That spares the rows the write-ahead log and the memtable.
"""

import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import rocksdict

from citecore.storage.frozen import INGEST_SUFFIX
from citecore.storage.rocks_options import is_dense, options

_ROWS_AT_ONCE = 256
"""Fetched together, rows that lie all over the memory wait for it at the same time."""


class SortedFile(NamedTuple):
    table: str
    name: str
    """In the database's directory. No other file there ever gets it."""


def write_sorted_file(
    directory: Path, table: str, changes: Mapping[bytes, bytes | None], *, scanned: bool
) -> SortedFile:
    """Write at least one change. It has no effect before a commit names the file."""
    name = f"pending-{uuid.uuid4().hex}{INGEST_SUFFIX}"
    writer = rocksdict.SstFileWriter(options(scanned=scanned, dense=is_dense(directory)))
    writer.open(str(directory / name))
    fill(writer, changes)
    writer.finish()
    return SortedFile(table, name)


def fill(
    target: rocksdict.WriteBatch | rocksdict.SstFileWriter, changes: Mapping[bytes, bytes | None]
) -> None:
    """Add changes in key order, which a sorted file needs and a memtable takes faster."""
    keys, values = list(changes), list(changes.values())
    order = sorted(range(len(keys)), key=keys.__getitem__)  # spares a hash lookup for each
    for start in range(0, len(order), _ROWS_AT_ONCE):
        some = order[start : start + _ROWS_AT_ONCE]
        rows = zip([*map(keys.__getitem__, some)], [*map(values.__getitem__, some)], strict=True)
        for key, value in rows:
            if value is None:
                del target[key]
            else:
                target[key] = value
