"""What a conversion keeps on disk: its work in progress, and ORCID verdicts for later runs."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from citecore.errors import StateError
from citecore.storage.rocks import Database

FORMAT = b"1"
WORK_TABLES = ("entities", "links", "dead-letters", "cited", "stated")


@contextmanager
def exclusive(directory: Path) -> Iterator[None]:
    """Be the one conversion into `directory`. The lock is no file, and ends with the process."""
    if directory.exists() and not directory.is_dir():
        raise StateError(f"cannot write into {directory}: it is not a directory")
    directory.mkdir(parents=True, exist_ok=True)
    handle = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StateError(f"another conversion is writing into {directory}") from None
        yield
    finally:
        os.close(handle)


def open_work(path: Path, job: str | None) -> Database:
    """What an interrupted run of the same `job` left, or else an empty database."""
    wanted = b"%b %b" % (FORMAT, (job or "").encode())
    if job and (path / "CURRENT").exists():
        database = Database(path, WORK_TABLES)
        if database.meta.get(b"job") == wanted:
            return database
        database.close()
    if path.exists():
        shutil.rmtree(path)
    path.mkdir(parents=True)
    database = Database(path, WORK_TABLES)
    database.meta.put(b"job", wanted)
    return database


def discard_work(path: Path) -> None:
    """A kill part of the way leaves nothing that `open_work` would resume."""
    (path / "CURRENT").unlink()
    shutil.rmtree(path)


def open_verdicts(path: Path) -> Database:
    """The persistent store of the ORCID chain, which is the database's `meta` table."""
    path.mkdir(parents=True, exist_ok=True)
    if any(path.iterdir()) and not (path / "LOG").exists():
        raise StateError(f"{path} holds other files and no ORCID store: name a new directory")
    database = Database(path)
    if (found := database.meta.get(b"format")) is None and not any(database.scan("default")):
        database.meta.put(b"format", FORMAT)
        database.commit()
    elif found != FORMAT:
        database.close()
        raise StateError(f"{path} is not an ORCID store of format {FORMAT.decode()}")
    return database
