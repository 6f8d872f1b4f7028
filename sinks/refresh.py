"""Keeping the output files fresh beside a running writer."""

from functools import partial
from pathlib import Path

from citecore.children import Child
from citecore.clock import Clock
from citecore.workers import Pool
from sinks.export import export
from sinks.outputs import Outputs
from sinks.view import Partitions


class Refresher:
    """Exports in another process, so that the writer never waits. One export runs at a time."""

    def __init__(self, outputs: Outputs, every: float, temp_dir: Path | None, clock: Clock) -> None:
        self._outputs, self._every, self._temp_dir, self._clock = outputs, every, temp_dir, clock
        self._running: Child | None = None
        self._next = clock.monotonic()
        self.stale = True
        """Set this whenever the state has changed."""

    def is_due(self) -> bool:
        """Raises `CitestreamError` if the last export failed."""
        if self._running and not self._running.is_running():
            self._running = None
        return self.stale and not self._running and self._clock.monotonic() >= self._next

    def start(self, partitions: Partitions) -> None:
        self.stale, self._next = False, self._clock.monotonic() + self._every
        self._running = Child("export", partial(_export, partitions, self._outputs, self._temp_dir))

    def finish(self, partitions: Partitions) -> None:
        """Block until the files show the state as it is."""
        if self._running:
            if self.stale:
                self._running.terminate()
            self._running.wait()
        if self.stale:
            _export(partitions, self._outputs, self._temp_dir)


def _export(partitions: Partitions, outputs: Outputs, temp_dir: Path | None) -> None:
    with Pool() as pool:
        export(partitions, outputs, pool, temp_dir)
