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
    for key in sorted(changes):
        if (value := changes[key]) is None:
            del target[key]
        else:
            target[key] = value
