"""A pool of worker processes.

Unlike those of `multiprocessing`, these need no `__main__` guard in the caller's script, are safe
to start beside RocksDB's threads, and end when their parent is killed: they read it as end of file.
"""

import fcntl
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from citecore.errors import CitestreamError
from citecore.runtime import logs
from citecore.runtime.ahead import read_ahead
from citecore.runtime.children import collect_garbage_rarely, python_running
from citecore.runtime.closing import Closable
from citecore.runtime.machine import default_workers

Task = TypeVar("Task")
Result = TypeVar("Result")


class _Call(NamedTuple):
    function: Callable[[], Any]
    outcome: Future[Any]


class Pool(Closable):
    """Runs picklable functions in up to `size` processes, which start when first needed."""

    def __init__(self, size: int | None = None) -> None:
        self.size = size or default_workers()
        self._changed = threading.Condition()
        self._for_any: deque[_Call] = deque()
        self._for_one: list[deque[_Call]] = []
        """By the worker's number."""
        self._workers: dict[threading.Thread, subprocess.Popen[bytes]] = {}
        self._idle, self._is_closed = 0, False

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in the order of `tasks`, which another thread reads a little ahead.

        A lone task, and every task of a pool of one, runs in this process.
        """
        tasks = iter(tasks)
        first = deque(islice(tasks, 1 if self.size == 1 else 2))
        in_process = len(first) < 2
        tasks = chain((first.popleft() for _ in range(len(first))), tasks)
        if in_process:
            yield from map(function, tasks)
            return
        submitted = (self.submit(partial(function, task)) for task in tasks)
        for outcome in read_ahead(submitted, self.size + 1):
            yield outcome.result()

    def submit(self, function: Callable[[], Result], worker: int | None = None) -> Future[Result]:
        """Run `function` in any worker; or next in the one with this number, from 0."""
        call = _Call(function, Future())
        with self._changed:
            if self._is_closed:
                raise CitestreamError("the workers have been stopped")
            while worker is not None and worker >= len(self._workers):
                self._start_worker()
            (self._for_any if worker is None else self._for_one[worker]).append(call)
            if len(self._for_any) > self._idle and len(self._workers) < self.size:
                self._start_worker()
            self._changed.notify_all()
        return call.outcome

    def on_each(self, functions: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run up to `size` functions at once, the nth always in the same worker, and wait."""
        outcomes = [self.submit(function, number) for number, function in enumerate(functions)]
        return [outcome.result() for outcome in outcomes]

    def number_of(self, pid: int) -> int | None:
        """Return the number of the worker with this process id, or None if it is no worker."""
        with self._changed:
            pids = [worker.pid for worker in self._workers.values()]
        return pids.index(pid) if pid in pids else None

    def close(self) -> None:
        """End the workers at once. Calls that have not finished fail."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for worker in self._workers.values():
            worker.kill()
        for thread, worker in self._workers.items():
            thread.join()
            with suppress(BrokenPipeError, ValueError):
                worker.communicate()

    def _start_worker(self) -> None:
        worker = python_running(__name__, "serve")
        for pipe in (worker.stdin, worker.stdout):
            with suppress(OSError, AttributeError):  # wider pipes are a Linux extra
                fcntl.fcntl(pipe or 0, fcntl.F_SETPIPE_SZ, 1 << 20)
        self._for_one.append(own := deque[_Call]())
        if logs.current:
            own.append(_Call(partial(logs.configure, *logs.current), Future()))
        thread = threading.Thread(target=self._drive, args=[worker, own], daemon=True)
        self._workers[thread] = worker
        thread.start()

    def _drive(self, worker: "subprocess.Popen[bytes]", own: deque[_Call]) -> None:
        while True:
            with self._changed:
                self._idle += 1
                self._changed.wait_for(lambda: own or self._for_any or self._is_closed)
                self._idle -= 1
                if not (calls := own or self._for_any):
                    return
                function, outcome = calls.popleft()
            try:
                outcome.set_result(_call_in(worker, function))
            except Exception as error:
                outcome.set_exception(error)
            del function, outcome  # they can hold megabytes


def _call_in(worker: "subprocess.Popen[bytes]", function: Callable[[], Any]) -> Any:
    assert worker.stdin and worker.stdout
    try:
        pickle.dump(function, worker.stdin, protocol=5)
        worker.stdin.flush()
        error, result = pickle.load(worker.stdout)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        raise CitestreamError(
            f"a worker process ended with status {worker.wait()}. If memory ran out, use fewer"
            " --workers"
        ) from None
    if error:
        raise error
    return result


def serve() -> None:
    """A worker's main loop."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    collect_garbage_rarely(2_000_000)  # more than it holds of one batch
    calls, results = sys.stdin.buffer, os.fdopen(sys.stdout.fileno(), "wb", closefd=False)
    sys.stdout = sys.stderr
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            pickle.dump(_attempt(pickle.load(calls)), results, protocol=5)
            results.flush()


def _attempt(function: Callable[[], Any]) -> tuple[Exception | None, Any]:
    try:
        return None, function()
    except (CitestreamError, OSError) as error:
        return error, None
