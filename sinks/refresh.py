"""Keeping the output files fresh while a state is being written."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from citecore.children import Child
from citecore.clock import Clock
from citecore.errors import StateError
from citecore.health import Health
from citecore.workers import Pool
from sinks.export import export
from sinks.outputs import Outputs
from sinks.view import Partitions, View, locate

log = logging.getLogger(__name__)


class Refresher:
    """Exports in another process, so that the writer never waits. One export runs at a time."""

    def __init__(
        self,
        outputs: Outputs,
        every: float,
        temp_dir: Path | None,
        clock: Clock,
        workers: int | None = None,
    ) -> None:
        self._export = partial(_export, outputs, temp_dir, workers)
        self._every, self._clock, self._next = every, clock, clock.monotonic()
        self._running: Child | None = None
        self.stale = True
        """Set this whenever the state has changed."""

    def is_free(self) -> bool:
        """Whether it is time for the next. Raises `CitestreamError` if the last one failed."""
        if self._running and not self._running.is_running():
            self._running = None
        return not self._running and self._clock.monotonic() >= self._next

    def poll(self, partitions: Partitions) -> None:
        """Start an export if one is due."""
        if self.is_free() and self.stale:
            self.stale, self._next = False, self._clock.monotonic() + self._every
            self._running = Child("export", partial(self._export, partitions))

    def finish(self, partitions: Partitions) -> None:
        """Block until the files show the state as it is."""
        if self._running:
            if self.stale:
                self._running.terminate()
            self._running.wait()
        if self.stale:
            self._export(partitions)


def keep_fresh(states: Sequence[Path], refresher: Refresher, health: Health, clock: Clock) -> None:
    """Export the states of other processes whenever they change, until the clock is stopped."""
    exported, complaint = None, ""
    while not clock.stopped:
        health.beat()
        if refresher.is_free():
            try:
                partitions = locate(states)
                with View(partitions) as view:
                    version = view.version()
            except StateError as error:  # the sinks may be starting
                health.ready = False
                if complaint != (complaint := str(error)):
                    log.warning("Waiting: %s", error)
            else:
                refresher.stale, exported, health.ready = version != exported, version, True
                refresher.poll(partitions)
        clock.sleep(1)


def _export(
    outputs: Outputs, temp_dir: Path | None, workers: int | None, partitions: Partitions
) -> None:
    with Pool(workers) as pool:
        export(partitions, outputs, pool, temp_dir)
