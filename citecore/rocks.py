"""RocksDB with named tables, atomic commits, and readers beside a writer."""

import os
import tempfile
import time
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Self, cast

import rocksdict

from citecore.errors import StateError
from citecore.rocks_options import options
from citecore.tables import Table

Row = tuple[bytes, bytes]

_META = "default"
_ROCKSDICT_FILE = "rocksdict-config.json"
_PENDING_KEY = b"pending-ingest"
_PENDING_FILE = "pending.ingest"


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    """Turn RocksDB's failures, which arrive as bare `Exception`, into `StateError`."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:
            raise
        if "No space left" in str(error):
            raise StateError(
                f"the disk under {path} is full. Free some space and start again: nothing is lost"
            ) from None
        raise StateError(f"{path}: {error}") from None


@contextmanager
def _writable(path: Path) -> Iterator[Path]:
    """`path`, or else a folder of links to its files: rocksdict saves a file even to read."""
    if os.access(path / _ROCKSDICT_FILE, os.W_OK):
        yield path
        return
    with tempfile.TemporaryDirectory() as links:  # once open, RocksDB holds every file it needs
        for file in path.resolve().iterdir():
            if file.name != _ROCKSDICT_FILE:
                Path(links, file.name).symlink_to(file)
        yield Path(links)


class Database:
    """One RocksDB with named tables, and `meta` for small values that commit with them."""

    def __init__(
        self,
        path: Path,
        tables: Iterable[str] = (),
        *,
        scanned: str | None = None,
        read_only: bool = False,
    ) -> None:
        """Open `path`; a writer creates it and `tables`. `scanned` names its one large table.

        A reader sees the state as of this call, whatever a writer does afterwards.
        """
        self.path, self._scanned = path, scanned
        with storage_errors(path):
            self._root, names = self._open(set(tables), read_only)
        self._families = {name: self._root.get_column_family(name) for name in names}
        self._tables: dict[str, Table] = {}
        self.meta = self.table(_META)
        if not read_only:
            with storage_errors(path):
                self._ingest_pending()

    def _open(self, names: set[str], read_only: bool) -> tuple[rocksdict.Rdict, set[str]]:
        access = rocksdict.AccessType
        for attempts_left in reversed(range(20 if read_only else 1)):
            try:
                if read_only or (self.path / "CURRENT").exists():
                    names |= set(rocksdict.Rdict.list_cf(str(self.path), options()))
                names.add(_META)
                families = {name: options(scanned=name == self._scanned) for name in names}
                mode = access.read_only(False) if read_only else access.read_write()
                with _writable(self.path) if read_only else nullcontext(self.path) as path:
                    root = rocksdict.Rdict(str(path), options(), families, mode)
                break
            except Exception:  # a writer's compaction can delete a file while a reader opens
                if not attempts_left:
                    raise
                time.sleep(0.05)
        return root, names

    def table(self, name: str) -> Table:
        """The table's rows with their uncommitted changes. One that was never written is empty."""
        if name not in self._tables:
            family = self._families.get(name)
            self._tables[name] = Table() if family is None else Table(family.get)  # type: ignore[arg-type]
        return self._tables[name]

    def scan(self, name: str, start: bytes = b"", stop: bytes = b"\xff") -> Iterator[Row]:
        """Committed rows with `start <= key < stop`, in key order."""
        return chain.from_iterable(self.scan_pages(name, start, stop))

    def scan_pages(self, name: str, start: bytes, stop: bytes) -> Iterator[list[Row]]:
        """As `scan`, in lists that start short and grow."""
        if name not in self._families:
            return
        rows = cast(Iterator[Row], self._families[name].items(from_key=start))
        length, last = 16, start
        while page := list(islice(rows, length)):
            last = page[-1][0]
            if last >= stop:
                yield page[: bisect_left(page, (stop,))]
                return
            yield page
            length = min(length * 4, 2048)
        with storage_errors(self.path):  # `items` also ends, in silence, at a damaged block
            cursor = self._families[name].iter()
            cursor.seek(last + b"\0")
            cursor.status()

    def prefixes_in_use(self, name: str, prefixes: Iterable[bytes]) -> set[bytes]:
        """Those of `prefixes` with which some committed key starts."""
        cursor, used, ahead = self._families[name].iter(), set(), None
        for prefix in sorted(prefixes):
            if ahead is None or ahead < prefix:
                cursor.seek(prefix)
                if not cursor.valid():
                    cursor.status()
                    break
                ahead = cursor.key()
            if ahead.startswith(prefix):
                used.add(prefix)
        return used

    def commit(self, *, sync: bool = True, ingest_above: int = 20_000) -> None:
        """Write the changes of all tables, all or nothing.

        More than `ingest_above` changes to the scanned table go in as one sorted file, which spares
        them the log and the memtable. The batch names that file, so that the next open can
        finish a commit which a crash cut short.
        """
        with storage_errors(self.path):
            large = self._tables.get(self._scanned or "")
            if large and len(large.changes) > ingest_above:
                self._write_sorted_file(large.changes)
                large.changes.clear()
                self.meta.put(_PENDING_KEY, b"")
            pending = _PENDING_KEY in self.meta.changes
            batch = rocksdict.WriteBatch(raw_mode=True)
            for name, table in self._tables.items():
                if table.changes:
                    batch.set_default_column_family(self._root.get_column_family_handle(name))
                    fill(batch, table.changes)
                    table.changes.clear()
            durability = rocksdict.WriteOptions()
            durability.sync = sync
            self._root.write(batch, durability)
            if pending:
                self._ingest_pending()

    def _write_sorted_file(self, changes: Mapping[bytes, bytes | None]) -> None:
        writer = rocksdict.SstFileWriter(options(scanned=True))
        (self.path / _PENDING_FILE).unlink(missing_ok=True)
        writer.open(str(self.path / _PENDING_FILE))
        fill(writer, changes)
        writer.finish()

    def _ingest_pending(self) -> None:
        if self._scanned is None or self.meta.get(_PENDING_KEY) is None:
            return
        if (file := self.path / _PENDING_FILE).exists():
            moving = rocksdict.IngestExternalFileOptions()
            moving.set_move_files(True)
            self._families[self._scanned].ingest_external_file([str(file)], moving)
        durably = rocksdict.WriteOptions()
        durably.sync = True
        self._root.delete(_PENDING_KEY, durably)

    def version(self) -> int:
        """Grows with every commit."""
        return self._root.latest_sequence_number()

    def flush(self) -> None:
        """Move the write-ahead log into table files, so that readers open at once."""
        with storage_errors(self.path):
            for family in self._families.values():
                family.flush()

    def close(self) -> None:
        """Uncommitted changes are dropped."""
        self._tables.clear()
        for handle in (*self._families.values(), self._root):  # each one holds the lock
            with suppress(Exception):  # closing flushes, which a full disk refuses; the log remains
                handle.close()
        self._families.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def fill(
    target: rocksdict.WriteBatch | rocksdict.SstFileWriter, changes: Mapping[bytes, bytes | None]
) -> None:
    """Add changes in key order, which a sorted file needs and a memtable takes faster."""
    keys, values = list(changes), list(changes.values())
    for at in sorted(range(len(keys)), key=keys.__getitem__):  # spares a hash lookup for each
        if (value := values[at]) is None:
            del target[keys[at]]
        else:
            target[keys[at]] = value
