"""One broker for all of pytest's workers. Each further one would cost a start and a warm-up."""

import fcntl
import os
import pickle
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def shared(kind, tmp_path_factory):
    """A running broker of this class. Its first user starts it, and its last one kills it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    note = base / f"{kind.__name__}.pickle"
    turns = base / f"{kind.__name__}.turns"
    with (base / f"{kind.__name__}.users").open("w") as users:
        with _locked(turns):
            if not note.exists():
                started = kind(tmp_path_factory.mktemp(kind.__name__)).__enter__()
                note.write_bytes(pickle.dumps((started.detach(), started)))
            pid, broker = pickle.loads(note.read_bytes())
            process = psutil.Process(pid)
            fcntl.flock(users, fcntl.LOCK_SH)
        try:
            yield broker
        finally:
            with _locked(turns), users, suppress(BlockingIOError, psutil.NoSuchProcess):
                fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                note.unlink()
                process.kill()


@contextmanager
def _locked(path):
    with path.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield
