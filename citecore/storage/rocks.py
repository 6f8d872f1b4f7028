"""RocksDB with named tables, atomic commits, and readers beside a writer."""

import errno
import shutil
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain, compress, groupby, islice, repeat
from operator import attrgetter, is_not
from pathlib import Path
from typing import NamedTuple, cast

import msgspec
import rocksdict

from citecore.errors import StateError
from citecore.runtime.closing import Closable
from citecore.runtime.machine import usable_cores
from citecore.storage.files import sync_directory
from citecore.storage.frozen import INGEST_SUFFIX, frozen
from citecore.storage.rocks_options import database_options, is_dense, options, options_for_one_scan
from citecore.storage.sorted_files import SortedFile, fill, write_sorted_file
from citecore.storage.tables import Table

Row = tuple[bytes, bytes]

_META = "default"
_PENDING_KEY = b"pending-ingest"
_HANDED_OVER_ROWS = 1000
"""The most changes to a table that are not worth a sorted file."""
_KEYS_A_GET = 512
"""RocksDB takes longer for each key of a longer list."""
ROWS_A_GET = 4
"""About how many rows a scan reads in the time that reading one by its key takes."""


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    """Turn RocksDB's failures, each a bare `Exception`, and a full disk into `StateError`."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception and getattr(error, "errno", None) != errno.ENOSPC:
            raise
        if "No space left" in str(error):
            raise StateError(
                f"the disk under {path} is full. Free some space and start again: nothing is lost"
            ) from None
        raise StateError(f"{path}: {error}") from None


def _get_many(family: rocksdict.Rdict, keys: list[bytes]) -> list[bytes | None]:
    if len(keys) <= _KEYS_A_GET:
        return cast(list[bytes | None], family.get(keys))  # type: ignore[arg-type]
    ordered, rows = sorted(keys), dict[bytes, bytes | None]()  # neighbours share blocks
    for start in range(0, len(keys), _KEYS_A_GET):
        some = ordered[start : start + _KEYS_A_GET]
        found = _get_many(family, some)
        rows.update(compress(zip(some, found, strict=True), map(is_not, found, repeat(None))))
    return list(map(rows.get, keys))


def _is_unwritten(family: rocksdict.Rdict) -> bool:
    """Whether a table has no entry, in a file or in memory. A scan could meet many deleted ones."""
    sizes = ("live-sst-files-size", "num-entries-active-mem-table", "num-entries-imm-mem-tables")
    return all(family.property_int_value(f"rocksdb.{size}") == 0 for size in sizes)


class Uncommitted(NamedTuple):
    """Uncommitted changes, on their way from the process that made them to the writer."""

    files: list[SortedFile]
    rows: dict[str, dict[bytes, bytes | None]]
    """By table."""


class Database(Closable):
    """One RocksDB with named tables, and `meta` for small values that commit with them."""

    def __init__(
        self,
        path: Path,
        tables: Iterable[str] = (),
        *,
        scanned: str | None = None,
        read_only: bool = False,
        cores: int | None = None,
    ) -> None:
        """Open `path`; a writer creates it and `tables`. `scanned` names its one large table.

        A reader sees the commits up to this call, all of them whole, whatever a writer does.
        A writer compacts on `cores`, by default on all that this process may use.
        """
        self._cores = cores or usable_cores()
        self.path, self._scanned = path, scanned
        """For a reader, a private directory that stays as it is until `close`."""
        self._families: dict[str, rocksdict.Rdict] = {}
        self._tables: dict[str, Table] = {}
        self._cleared: set[str] = set()
        self._sorted_files: list[SortedFile] = []
        """For the next commit to take in. Their rows replace a table's changes."""
        with ExitStack() as resources, storage_errors(path):
            if read_only:
                self.path = resources.enter_context(frozen(path))
            resources.callback(self._close_handles)
            self._open(set(tables), read_only)
            if not read_only:
                self._ingest_pending()
                for stray in path.glob(f"*{INGEST_SUFFIX}") if scanned else ():  # never committed
                    stray.unlink()
            elif pending := self._pending_files():
                self._finish_commit_in_copy(pending)
            self._resources = resources.pop_all()

    def _open(self, names: set[str], read_only: bool) -> None:
        if (self.path / "CURRENT").exists():
            names = names | set(rocksdict.Rdict.list_cf(str(self.path), options()))
        dense = is_dense(self.path)
        families = {n: options(scanned=n == self._scanned, dense=dense) for n in names | {_META}}
        self._is_read_only = read_only
        access = rocksdict.AccessType
        mode = access.read_only(False) if read_only else access.read_write()
        self._root = rocksdict.Rdict(str(self.path), database_options(self._cores), families, mode)
        self._families = {name: self._root.get_column_family(name) for name in families}
        self.meta = self.table(_META)

    def _finish_commit_in_copy(self, pending: list[SortedFile]) -> None:
        """The last commit names sorted files that the writer has not taken in yet."""
        for link in (self.path / file.name for file in pending):
            source = link.readlink()
            link.unlink()
            shutil.copyfile(source, link)
        self._close_handles()
        self._open(set(), read_only=False)
        for family in self._families.values():
            family.set_options({"disable_auto_compactions": "true"})
        self._ingest_pending()
        self._close_handles()
        self._open(set(), read_only=True)

    def table(self, name: str) -> Table:
        """The table's rows with their uncommitted changes. One that was never written is empty."""
        if name not in self._tables:
            family = self._families.get(name)
            if family is None or (self._is_read_only and _is_unwritten(family)):
                self._tables[name] = Table()
            else:
                self._tables[name] = Table(partial(_get_many, family), partial(self.scan, name))
        return self._tables[name]

    def scan(self, name: str, start: bytes = b"", stop: bytes = b"\xff") -> Iterator[Row]:
        """Committed rows with `start <= key < stop`, in key order."""
        return chain.from_iterable(self.scan_pages(name, start, stop))

    def scan_pages(self, name: str, start: bytes, stop: bytes) -> Iterator[list[Row]]:
        """As `scan`, in lists that start short and grow."""
        if name not in self._families:
            return
        items = self._families[name].items(from_key=start, read_opt=self._scan_options(name))
        rows = cast(Iterator[Row], items)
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

    def _scan_options(self, name: str) -> rocksdict.ReadOptions:
        """The large table's blocks stay out of the cache, where they would push out all others."""
        chosen = rocksdict.ReadOptions()
        chosen.fill_cache(name != self._scanned)  # type: ignore[call-arg]
        return chosen

    def read_sorted(self, name: str, keys: list[bytes]) -> list[bytes | None]:
        """The committed rows of keys in ascending order, by a scan as far as they lie densely."""
        if not keys:
            return []
        found: list[bytes | None] = []
        scanned = 0
        for page in filter(None, self.scan_pages(name, keys[0], keys[-1] + b"\0")):
            found += map(dict(page).get, keys[len(found) : bisect_right(keys, page[-1][0])])
            scanned += len(page)
            # The scan has a head start, so that a gap among the first keys does not end it.
            if scanned > ROWS_A_GET * len(found) + len(keys) // 4:
                return found + self.table(name).stored(keys[len(found) :])
        return found + [None] * (len(keys) - len(found))

    def prefixes_in_use(self, name: str, prefixes: Iterable[bytes]) -> set[bytes]:
        """Return those of `prefixes` with which some committed key starts."""
        return {prefix for prefix, _ in self.values_under(name, sorted(prefixes))}

    def values_under(
        self, name: str, prefixes: Iterable[bytes]
    ) -> Iterator[tuple[bytes, Iterator[bytes]]]:
        """Each of the sorted `prefixes` with which committed keys start, with those rows' values.

        The values can be read only until the next prefix is asked for.
        """
        cursor, ahead = self._families[name].iter(self._scan_options(name)), b""

        def values(prefix: bytes) -> Iterator[bytes]:
            while cursor.valid() and cursor.key().startswith(prefix):
                yield cursor.value()
                cursor.next()
            cursor.status()

        with storage_errors(self.path):
            for prefix in prefixes:
                if ahead < prefix:
                    cursor.seek(prefix)
                    if not cursor.valid():
                        cursor.status()
                        return
                    ahead = cursor.key()
                if ahead.startswith(prefix):
                    yield prefix, values(prefix)

    def clear(self, name: str) -> None:
        """Have the next commit empty a table, of which nothing may be read until then."""
        self.table(name).forget_changes()
        self._cleared.add(name)
        for file in [file for file in self._sorted_files if file.table == name]:
            self._sorted_files.remove(file)
            (self.path / file.name).unlink()

    def hand_over(
        self, directory: Path, kept_as_rows: Collection[tuple[str, bytes]]
    ) -> Uncommitted:
        """Give up a reader's changes, for the writer of `directory` to `take_over`.

        Most are written there as sorted files, but not these pairs of a table and a key.
        """
        rows: dict[str, dict[bytes, bytes | None]] = {name: {} for name in self._tables}
        for name, key in kept_as_rows:
            if name in rows and key in self._tables[name].changes:
                rows[name][key] = self._tables[name].changes.pop(key)
        files = self._write_sorted_files(directory, _HANDED_OVER_ROWS)
        return Uncommitted(files, {name: rows[name] | self._tables[name].changes for name in rows})

    def take_over(self, changes: Uncommitted) -> None:
        """Add changes to the next commit. Until then, no table shows those that are in files."""
        self._sorted_files += changes.files
        for name, rows in changes.rows.items():
            self.table(name).changes.update(rows)

    def _write_sorted_files(self, directory: Path, above: int) -> list[SortedFile]:
        """Move the changes of each table that has more than `above` into a file."""
        files = []
        for name, table in self._tables.items():
            if len(table.changes) > above and name != _META:
                is_scanned = name == self._scanned
                files.append(write_sorted_file(directory, name, table.changes, scanned=is_scanned))
                table.forget_changes()
        return files

    def compact(self, name: str) -> None:
        """Rewrite a table as one sorted run, without its deleted rows."""
        with storage_errors(self.path):
            self._families[name].compact_range(None, None)

    def compact_rarely(self, name: str) -> None:
        """Until `close`, rewrite the scanned table less often. Reading it by key gets slower."""
        with storage_errors(self.path):
            self._families[name].set_options(options_for_one_scan())

    def commit(self, *, sync: bool = True, ingest_above: int = 20_000) -> None:
        """Write the changes of all tables, all or nothing.

        In a database with a scanned table, more than `ingest_above` changes to a table go in as a
        sorted file. The batch names all such files, so that the next open can finish a commit
        which a crash cut short.
        """
        with storage_errors(self.path):
            own = self._write_sorted_files(self.path, ingest_above) if self._scanned else []
            pending, self._sorted_files = own + self._sorted_files, []
            if pending:
                sync_directory(self.path)
                self.meta.put(_PENDING_KEY, msgspec.json.encode(pending))
            batch = rocksdict.WriteBatch(raw_mode=True)
            while self._cleared:
                family = self._root.get_column_family_handle(self._cleared.pop())
                batch.delete_range(b"", b"\xff", family)
            for name, table in self._tables.items():
                if table.changes:
                    batch.set_default_column_family(self._root.get_column_family_handle(name))
                    fill(batch, table.changes)
                    table.forget_changes()
            durability = rocksdict.WriteOptions()
            durability.sync = sync
            self._root.write(batch, durability)
            if pending:
                self._ingest_pending()

    def _pending_files(self) -> list[SortedFile]:
        """The sorted files of the last commit that RocksDB may not have taken in yet."""
        if self._scanned is None or (named := self.meta.get(_PENDING_KEY)) is None:
            return []
        of_format_1 = [SortedFile(self._scanned, f"pending{INGEST_SUFFIX}")]
        files = msgspec.json.decode(named, type=list[SortedFile]) if named else of_format_1
        return [file for file in files if (self.path / file.name).exists()]

    def _ingest_pending(self) -> None:
        if self._scanned is None or self.meta.get(_PENDING_KEY) is None:
            return
        moving = rocksdict.IngestExternalFileOptions()
        moving.set_move_files(True)
        by_table = attrgetter("table")
        for table, files in groupby(sorted(self._pending_files(), key=by_table), by_table):
            paths = [str(self.path / file.name) for file in files]
            self._families[table].ingest_external_file(paths, moving)
        durably = rocksdict.WriteOptions()
        durably.sync = True
        self._root.delete(_PENDING_KEY, durably)

    def version(self) -> int:
        """Return a number that grows with every commit."""
        return self._root.latest_sequence_number()

    def flush(self) -> None:
        """Move the write-ahead log into table files, so that readers open at once."""
        with storage_errors(self.path):
            for family in self._families.values():
                family.flush()

    def close(self) -> None:
        """Close the database, and drop uncommitted changes."""
        self._resources.close()

    def _close_handles(self) -> None:
        self._tables.clear()
        handles = (*self._families.values(), self._root) if self._families else ()
        for handle in handles:  # each one holds the lock
            with suppress(Exception):  # closing flushes, which a full disk refuses; the log remains
                handle.close()
        self._families = {}
