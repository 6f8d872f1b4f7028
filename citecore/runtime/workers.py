"""A pool of worker processes.

Unlike those of `multiprocessing`, these need no `__main__` guard in the caller's script, are safe
to start beside RocksDB's threads, and end when their parent is killed: they read it as end of file.
"""

import fcntl
import os
import pickle
import queue
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TypeVar

from citecore.errors import CitestreamError
from citecore.runtime.children import collect_garbage_rarely, python_running
from citecore.runtime.closing import Closable

Task = TypeVar("Task")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool(Closable):
    """Runs picklable functions in up to `size` processes, which start when first needed."""

    def __init__(self, size: int | None = None) -> None:
        self.size = size or min(usable_cores(), 8)
        self._threads = ThreadPoolExecutor(self.size)
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._started: list[subprocess.Popen[bytes]] = []

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        """Results in the order of `tasks`, which are read only a little ahead.

        A lone task, and every task of a pool of one, runs in this process.
        """
        tasks = iter(tasks)
        first = deque(islice(tasks, 1 if self.size == 1 else 2))
        in_process = len(first) < 2
        tasks = chain((first.popleft() for _ in range(len(first))), tasks)
        if in_process:
            yield from map(function, tasks)
            return
        running: deque[Future[Result]] = deque()
        for task in tasks:
            running.append(self._threads.submit(self._call, function, task))
            while running and (running[0].done() or len(running) > self.size * 2):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def _call(self, function: Callable[[Task], Result], task: Task) -> Result:
        worker = self._take_worker()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump((function, task), worker.stdin, protocol=5)
            worker.stdin.flush()
            error, result = pickle.load(worker.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise CitestreamError(
                f"a worker process ended with status {worker.wait()}. If memory ran out, use fewer"
                " --workers"
            ) from None
        self._idle.put(worker)
        if error:
            raise error
        return result  # type: ignore[no-any-return]

    def _take_worker(self) -> subprocess.Popen[bytes]:
        with suppress(queue.Empty):
            return self._idle.get_nowait()
        worker = python_running(__name__, "serve")
        self._started.append(worker)
        for pipe in (worker.stdin, worker.stdout):
            with suppress(OSError, AttributeError):  # wider pipes are a Linux extra
                fcntl.fcntl(pipe or 0, fcntl.F_SETPIPE_SZ, 1 << 20)
        return worker

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._started:
            worker.kill()
        self._threads.shutdown()
        for worker in self._started:
            worker.kill()  # one may have started meanwhile
            with suppress(BrokenPipeError):
                worker.communicate()


def serve() -> None:
    """A worker's main loop."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    collect_garbage_rarely()
    tasks, results = sys.stdin.buffer, os.fdopen(sys.stdout.fileno(), "wb", closefd=False)
    sys.stdout = sys.stderr
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            pickle.dump(_attempt(*pickle.load(tasks)), results, protocol=5)
            results.flush()


def _attempt(function: Callable[[Any], Any], task: Any) -> tuple[Exception | None, Any]:
    try:
        return None, function(task)
    except (CitestreamError, OSError) as error:
        return error, None
