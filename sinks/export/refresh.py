"""Keeping the output files fresh while a state is being written."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from citecore.errors import IncompleteError, StateError
from citecore.runtime.children import Child
from citecore.runtime.clock import Clock
from citecore.runtime.health import Health, Heartbeat, beating, no_heartbeat
from citecore.runtime.workers import Pool
from sinks.export.files import export
from sinks.export.outputs import Outputs
from sinks.store.locate import Partitions, locate
from sinks.store.view import View

if TYPE_CHECKING:
    from sinks.export.works import CountCited

log = logging.getLogger(__name__)


class Refresher:
    """Exports in another process, so that the writer never waits. One export runs at a time.

    Files that hold citations are replaced only from an index that is whole, loaded and live.
    """

    def __init__(
        self,
        outputs: Outputs,
        every: float,
        temp_dir: Path | None,
        clock: Clock,
        workers: int | None = None,
        count_cited: "CountCited | None" = None,
    ) -> None:
        self._export = partial(_export, outputs, temp_dir, workers, count_cited)
        self._every, self._clock, self._next = every, clock, clock.monotonic()
        self._running: Child | None = None
        self._outputs, self._share, self._complaint = outputs, "", ""
        self.stale = True
        """Set this whenever the state has changed."""

    def is_free(self) -> bool:
        """Whether it is time for the next. Raises `CitestreamError` if the last one failed."""
        if self._running and not self._running.is_running():
            self._running = None
        return not self._running and self._clock.monotonic() >= self._next

    def poll(self, partitions: Partitions) -> None:
        """Start an export if one is due."""
        if not (self.is_free() and self.stale):
            return
        if self._may_export(partitions):
            self.stale, self._next = False, self._clock.monotonic() + self._every
            self._running = Child("export", partial(self._export, partitions))
        else:
            self._next = self._clock.monotonic() + min(self._every, 1)

    def finish(self, partitions: Partitions, heartbeat: Heartbeat = no_heartbeat) -> None:
        """Block until the files show the state as it is, if that may replace them."""
        is_due = self.stale and self._may_export(partitions)
        with beating(heartbeat):
            if self._running:
                if is_due:
                    self._running.terminate()
                self._running.wait()
            if is_due:
                self._export(partitions)

    def wait_for(self, error: StateError) -> None:
        """Log why there is no export, unless that was the reason the last time too."""
        if self._complaint != str(error):
            self._complaint = str(error)
            log.warning("The outputs stay as they are: %s", error)

    def _may_export(self, partitions: Partitions) -> bool:
        try:
            with View(partitions) as view:
                _require_fit(view, self._outputs)
        except StateError as error:
            self.wait_for(error)
            return False
        self._complaint = ""
        is_part = len(partitions.paths) < partitions.total
        if self._share != (share := str(sorted(partitions.paths)) if is_part else "") and share:
            log.warning(
                "The outputs hold only partitions %s: `citestream export` merges sinks", share
            )
        self._share = share
        return True


def keep_fresh(states: Sequence[Path], refresher: Refresher, health: Health, clock: Clock) -> None:
    """Export the states of other processes whenever they change, until the clock is stopped."""
    exported = None
    while not clock.stopped:
        health.beat()
        if refresher.is_free():
            try:
                with View(partitions := locate(states)) as view:
                    version = view.version()
            except StateError as error:  # the sinks may be starting
                health.ready = False
                refresher.wait_for(error)
            else:
                refresher.stale |= version != exported
                exported, health.ready = version, True
                refresher.poll(partitions)
        clock.sleep(1)


def _require_fit(view: View, outputs: Outputs) -> None:
    """Raise `IncompleteError` if exporting `view` could replace good files with worse."""
    view.databases()
    if outputs.hold_citations() and (view.load() != "done" or not view.partitions.is_live):
        raise IncompleteError("; ".join(view.caveats()) or "the index has no citation yet")


def _export(
    outputs: Outputs,
    temp_dir: Path | None,
    workers: int | None,
    count_cited: "CountCited | None",
    partitions: Partitions,
) -> None:
    """If a partition has moved since it was found, that is a change, and another export follows."""
    try:
        with Pool(workers) as pool, View(partitions) as view:
            export(view, outputs, pool, temp_dir, count_cited)
    except IncompleteError as error:
        log.warning("The outputs stay as they are: %s", error)
