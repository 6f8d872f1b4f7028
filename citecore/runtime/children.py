"""Running a function in a process of its own, which is told to stop if this one dies."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable

from citecore.errors import CitestreamError
from citecore.runtime import logs, signals

_running: "set[subprocess.Popen[bytes]]" = set()
"""The processes of the children that nobody has waited for."""


def collect_garbage_rarely(containers: int = 200_000) -> None:
    """Look for cycles only after this many new `containers`: batches make many, and few cycles."""
    gc.set_threshold(containers)


def python_running(module: str, function: str) -> "subprocess.Popen[bytes]":
    """A fresh interpreter that imports what this one can, with pipes to talk through."""
    boot = f"import sys; sys.path[:] = sys.argv[1:]; import {module}; {module}.{function}()"
    command = [sys.executable, "-P", "-c", boot, *sys.path]
    # In a group of its own: Ctrl-C is the parent's to handle.
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)


class Child:
    """`call` goes through a pipe, so secrets in it show in no process list."""

    def __init__(self, name: str, call: Callable[[], object]) -> None:
        self._name, self._process = name, python_running(__name__, "run")
        _running.add(self._process)
        assert self._process.stdin
        pickle.dump((call, logs.current), self._process.stdin)
        self._process.stdin.flush()

    def is_running(self) -> bool:
        """Raises `CitestreamError` if it has failed."""
        if self._process.poll() is None:
            return True
        self.wait()
        return False

    def terminate(self) -> None:
        self._process.terminate()

    def wait(self) -> None:
        """Raises `CitestreamError` if it has failed."""
        status = self._process.wait()
        _running.discard(self._process)
        if self._process.stdout and not self._process.stdout.closed:
            message = self._process.communicate()[0].decode() or f"ended with status {status}"
            if status not in (0, -signal.SIGTERM):
                raise CitestreamError(f"{self._name}: {message}")


def end_children() -> None:
    """Stop the children that still run, and wait until they have removed their temporary files.

    When process 1 of a container exits, the kernel kills the others outright.
    """
    for process in _running:
        process.terminate()
    while _running:
        _running.pop().wait()


def run() -> None:
    """A child's main function. Its standard output carries the error, if there is one."""
    report, sys.stdout = sys.stdout, sys.stderr
    call, logging_settings = pickle.load(sys.stdin.buffer)
    if logging_settings:
        logs.configure(*logging_settings)
    collect_garbage_rarely()
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    try:
        with signals.handled() as request:
            try:
                call()
            finally:
                end_children()
    except (CitestreamError, OSError) as error:
        report.write(str(error))
        sys.exit(1)
    if request.has_interrupted:
        signals.exit_by_signal(signal.SIGTERM)


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
