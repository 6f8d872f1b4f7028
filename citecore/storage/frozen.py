"""A true point in time of a RocksDB that another process is writing.

RocksDB's own read-only open is undefined beside a writer: it can pair an older list of table files
with newer logs, and miss what was flushed in between. So a reader makes a private directory that
no writer touches, and opens that:

1. Note the manifest's length, and which logs there are.
2. Open every file, and note each log's length. An open file stays readable once it is deleted.
3. If step 1 gives another result now, a flush or compaction came in between: start again.
4. Copy the manifest and the logs up to their lengths, and link to the open table files.

Nothing is written to the original, so it may be on a read-only volume.
"""

import errno
import os
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from citecore.errors import StateError
from citecore.storage.files import scratch

INGEST_SUFFIX = ".ingest"
"""Of a sorted file that a commit has named and RocksDB has not yet taken in."""

_PATIENCE_SECONDS = 30
_COPY_BYTES = 1 << 20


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
    files = _OpenFiles(path)
    try:
        lengths = _consistent_lengths(path, files)
        with scratch() as folder:
            (copy := folder / "db").mkdir()
            for name, length in lengths.items():
                if length is None:
                    (copy / name).symlink_to(files.lasting_path(name))
                else:
                    files.copy(name, length, copy / name)
                if name.startswith("MANIFEST"):
                    (copy / "CURRENT").write_text(f"{name}\n")
            yield copy
    finally:
        files.close()


class _Shape(NamedTuple):
    """Changes whenever the set of files that hold the data does."""

    manifest: str
    manifest_bytes: int
    logs: frozenset[str]


def _shape(path: Path) -> _Shape:
    manifest = (path / "CURRENT").read_text().strip()
    size = (path / manifest).stat().st_size
    return _Shape(manifest, size, frozenset(file.name for file in path.glob("[0-9]*.log")))


def _consistent_lengths(path: Path, files: "_OpenFiles") -> dict[str, int | None]:
    """The files of one moment: how much of each to copy, or None for one that never changes."""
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
                return lengths
    raise StateError(f"{path} is gone, or its files are being replaced without a pause")


class _OpenFiles:
    def __init__(self, path: Path) -> None:
        self._path, self._descriptors = path.resolve(), dict[str, int]()
        self._links = Path(f"/proc/{os.getpid()}/fd")

    def open(self, name: str) -> int:
        if name not in self._descriptors:
            self._descriptors[name] = os.open(self._path / name, os.O_RDONLY)
        return self._descriptors[name]

    def hold(self, name: str) -> bool:
        """Keep a table file readable. False if it is gone, and so was no part of the database.

        Half of the limit on open files is left to RocksDB. Beyond that a file is not held: if a
        compaction deletes it, reading it fails with an error.
        """
        try:
            if self.open(name) > open_file_limit() // 2:
                os.close(self._descriptors.pop(name))
        except FileNotFoundError:
            return False
        except OSError as error:
            if error.errno != errno.EMFILE:
                raise
        return True

    def lasting_path(self, name: str) -> Path:
        if name in self._descriptors and self._links.is_dir():
            return self._links / str(self._descriptors[name])
        return self._path / name

    def copy(self, name: str, length: int, target: Path) -> None:
        with target.open("wb") as file:
            for at in range(0, length, _COPY_BYTES):
                file.write(os.pread(self._descriptors[name], min(_COPY_BYTES, length - at), at))

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.popitem()[1])
