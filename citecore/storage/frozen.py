"""A true point in time of a RocksDB that another process is writing.

RocksDB's own read-only open is undefined beside a writer: it can pair an older list of table files
with newer logs, and miss what was flushed in between. So a reader makes a private directory that
no writer touches, and opens that:

1. Note the manifest's length, and which logs there are.
2. Open every file, and note each log's length. An open file stays readable once it is deleted.
3. If step 1 gives another result now, a flush or compaction came in between: start again.
4. Copy the manifest and the logs up to their lengths, and link to the open table files.
5. If a table file that could not be kept open was deleted before it had a link, start again.

RocksDB opens a table file by its path, at any time and also in the reader's workers. So each link
must lead to a name that outlives the writer's: the descriptor's, where the system has such names,
or else a hard link. A reader that can have neither copies the newest files. Should a compaction
delete one of the others, reading it fails with an error.

The original may be on a read-only volume.
"""

import errno
import os
import resource
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from citecore.errors import StateError
from citecore.runtime.closing import Closable
from citecore.storage.files import scratch

INGEST_SUFFIX = ".ingest"
"""Of a sorted file that a commit has named and RocksDB has not yet taken in."""

_PATIENCE_SECONDS = 30
_COPY_BYTES = 1 << 20
_COPIED_TABLE_BYTES = 64 << 20
"""The most that one open spends on table files which it cannot link to."""
_FROZEN_MARK = "FROZEN"


@cache
def open_file_limit() -> int:
    """Raise this process's limit on open files as far as it may, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 1 << 20 if hard == resource.RLIM_INFINITY else min(hard, 1 << 20)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(wanted, soft), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


@contextmanager
def frozen(path: Path) -> Iterator[Path]:
    """A directory with the database at `path` as it is now. Other processes may open it too."""
    if (path / _FROZEN_MARK).exists():  # another process has frozen it for us
        yield path
        return
    with _OpenFiles(path) as files:
        for lengths in _consistent_lengths(path, files):
            with ExitStack() as cleanup:
                copy = _private_directory(files, lengths, cleanup)
                if all((copy / name).exists() for name in lengths):
                    yield copy
                    return
    raise StateError(f"{path} is gone, or its files are being replaced without a pause")


def _private_directory(
    files: "_OpenFiles", lengths: dict[str, int | None], cleanup: ExitStack
) -> Path:
    """Step 4. `cleanup` removes the directory."""
    folder = cleanup.enter_context(scratch())
    (copy := folder / "db").mkdir()
    lasting = _LastingNames(files, folder, cleanup)
    for name, length in sorted(lengths.items(), reverse=True):  # the newest go soonest
        if length is None:
            (copy / name).symlink_to(lasting.of(name))
        else:
            files.copy(name, length, copy / name)
        if name.startswith("MANIFEST"):
            (copy / "CURRENT").write_text(f"{name}\n")
    (copy / _FROZEN_MARK).touch()
    return copy


class _Shape(NamedTuple):
    """Changes whenever the set of files that hold the data does."""

    manifest: str
    manifest_bytes: int
    logs: frozenset[str]


def _shape(path: Path) -> _Shape:
    manifest = (path / "CURRENT").read_text().strip()
    size = (path / manifest).stat().st_size
    return _Shape(manifest, size, frozenset(file.name for file in path.glob("[0-9]*.log")))


def _consistent_lengths(path: Path, files: "_OpenFiles") -> Iterator[dict[str, int | None]]:
    """Steps 1 to 3, again and again until the time is up.

    Each item has the files of one moment: how much of each to copy, or None if it never changes.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (path / "CURRENT").exists() and time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            shape = _shape(path)
            files.open(shape.manifest)
            lengths: dict[str, int | None] = {shape.manifest: shape.manifest_bytes}
            lengths |= {log: os.fstat(files.open(log)).st_size for log in sorted(shape.logs)}
            # After the logs' lengths, so that any sorted file that they name is there already.
            tables = [n for n in os.listdir(path) if n.endswith((".sst", INGEST_SUFFIX))]  # noqa: PTH208
            lengths |= dict.fromkeys(filter(files.hold, tables))
            if _shape(path) == shape:
                yield lengths


class _OpenFiles(Closable):
    """The descriptors of a database's files, by name."""

    def __init__(self, path: Path) -> None:
        self.path, self.descriptors = path.resolve(), dict[str, int]()

    def open(self, name: str) -> int:
        if name not in self.descriptors:
            self.descriptors[name] = os.open(self.path / name, os.O_RDONLY)
        return self.descriptors[name]

    def hold(self, name: str) -> bool:
        """Keep a table file open. False if it is gone, and so was no part of the database.

        Half of the limit on open files is left to RocksDB. Beyond that a file is not kept open.
        """
        try:
            if self.open(name) > open_file_limit() // 2 and not name.endswith(INGEST_SUFFIX):
                os.close(self.descriptors.pop(name))
        except FileNotFoundError:
            return False
        except OSError as error:
            if error.errno != errno.EMFILE:
                raise
        return True

    def copy(self, name: str, length: int, target: Path) -> None:
        with target.open("wb") as file:
            for at in range(0, length, _COPY_BYTES):
                file.write(os.pread(self.descriptors[name], min(_COPY_BYTES, length - at), at))

    def close(self) -> None:
        while self.descriptors:
            os.close(self.descriptors.popitem()[1])


class _LastingNames:
    """Gives table files paths that still lead to them after a compaction has deleted them."""

    def __init__(self, files: _OpenFiles, folder: Path, cleanup: ExitStack) -> None:
        """Links and copies go into `folder`. `cleanup` removes any that must lie elsewhere."""
        self._files, self._folder, self._cleanup = files, folder, cleanup
        self._copy_budget = _COPIED_TABLE_BYTES

    def of(self, name: str) -> Path:
        """Return the cheapest such path. If there is none, return the file's own."""
        return (
            self._by_descriptor(name)
            or self._hard_link(name, self._folder)
            or self._hard_link(name, self._folder_in_database)
            or self._copy(name)
            or self._files.path / name
        )

    def _by_descriptor(self, name: str) -> Path | None:
        with suppress(KeyError, OSError):
            descriptor = self._files.descriptors[name]
            path = Path(f"/proc/{os.getpid()}/fd/{descriptor}")
            # A /proc that was mounted for another namespace shows another process under our id.
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return path
        return None

    def _hard_link(self, name: str, folder: Path | None) -> Path | None:
        with suppress(OSError):
            if folder:
                (folder / name).hardlink_to(self._files.path / name)
                return folder / name
        return None

    @cached_property
    def _folder_in_database(self) -> Path | None:
        """A folder on the database's own file system, or None if we may not write there."""
        with suppress(OSError):
            return self._cleanup.enter_context(scratch(self._files.path))
        return None

    def _copy(self, name: str) -> Path | None:
        if name not in self._files.descriptors:
            return None
        size = os.fstat(self._files.descriptors[name]).st_size
        # A sorted file that went missing would pass for one that RocksDB has taken in.
        is_needed = name.endswith(INGEST_SUFFIX) or not (self._files.path / name).exists()
        if size > self._copy_budget and not is_needed:
            return None
        self._copy_budget -= size
        self._files.copy(name, size, self._folder / name)
        return self._folder / name
