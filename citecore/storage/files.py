"""Writing files so that none is left half written, or lying around for good."""

import errno
import fcntl
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from citecore.errors import SettingsError

_SCRATCH = "citestream-scratch-"
_BUFFER_BYTES = 512 << 10
"""The kernel takes three times as long to write the same bytes in pieces of the default size."""


def print_bytes(blocks: Iterable[bytes]) -> None:
    """Write all of it. Under `PYTHONUNBUFFERED`, `sys.stdout.buffer` may write only a part."""
    with os.fdopen(sys.stdout.fileno(), "wb", closefd=False) as stdout:
        stdout.writelines(blocks)


def require_writable(path: Path) -> None:
    """Raise `SettingsError` now, rather than after hours of work, if `path` cannot be written."""
    if path.exists() and not path.is_file():
        raise SettingsError(f"cannot write {path}: it is not a regular file")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except FileNotFoundError:
        raise SettingsError(f"cannot write {path}: no such directory, {path.parent}") from None
    except OSError as error:
        raise SettingsError(f"cannot write {path}: {error.strerror}") from None


def sync_directory(path: Path) -> None:
    """Make the names in a directory durable, where its file system has a way to."""
    with suppress(PermissionError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        finally:
            os.close(descriptor)


def write_back(file: BinaryIO) -> None:
    """Start writing a file to the disk, and drop from the page cache what is there already.

    Called as a large file grows, it keeps the last `fsync` short and other files in the cache.
    """
    with suppress(AttributeError, OSError):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends without an error.

    The draft has a fixed name, so that a killed run's is reused, and a lock, so that two runs
    take turns.
    """
    path = path.resolve()
    draft = path.with_name(f".{path.name}.partial")
    with _locked(draft) as file:
        try:
            file.truncate(0)
            yield file
            file.flush()
            os.fsync(file.fileno())
            draft.replace(path)
            sync_directory(path.parent)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


@contextmanager
def scratch(parent: Path | None = None) -> Iterator[Path]:
    """A directory that goes when the block ends or, after a kill, when the next one is made."""
    parent = parent or Path(tempfile.gettempdir())
    parent.mkdir(parents=True, exist_ok=True)
    for lock in parent.glob(f"{_SCRATCH}*/held"):
        with suppress(OSError), lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(lock.parent)
    directory = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=parent))
    with (directory / "new").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        (directory / "new").rename(directory / "held")
        try:
            yield directory
        finally:
            shutil.rmtree(directory, ignore_errors=True)


def _locked(draft: Path) -> BinaryIO:
    while True:
        file = os.fdopen(os.open(draft, os.O_RDWR | os.O_CREAT, 0o666), "r+b", _BUFFER_BYTES)
        fcntl.flock(file, fcntl.LOCK_EX)
        if draft.exists() and os.path.samestat(draft.stat(), os.fstat(file.fileno())):
            return file
        file.close()  # the run that we waited for has renamed it
