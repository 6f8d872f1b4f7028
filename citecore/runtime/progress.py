"""Progress of a long step: a bar on a terminal, a log line now and then elsewhere."""

import logging
import sys
import time
from datetime import timedelta
from typing import Any

from citecore.runtime.closing import Closable

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


class Progress(Closable):
    """The bar goes when the step ends. A step of under ten seconds logs nothing."""

    def __init__(self, step: str, total: int | None) -> None:
        """`total` is in any unit, and None if it is not known."""
        self._step, self._total = step, total
        self._started = self._last_line = time.monotonic()
        self._is_terminal = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)
        self._bar: Any = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def show(self, done: int, detail: str = "") -> None:
        text = f"{self._step}: {detail}" if detail else self._step
        if self._is_terminal:
            self._bar = self._bar or _start_bar(self._total)
            self._bar.update(self._bar.task_ids[0], completed=done, description=text)
        elif time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            if self._total and (share := min(done / self._total, 1)):
                left = timedelta(seconds=round(self.seconds * (1 / share - 1)))
                text += f", {share:.1%} done, {left} left"
            log.info("%s", text)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def _start_bar(total: int | None) -> Any:
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.TaskProgressColumn(), "{task.description}", "ETA")
    bar = bars.Progress(
        *columns, bars.TimeRemainingColumn(), console=Console(stderr=True), transient=True
    )
    bar.add_task("", total=total)
    bar.start()
    return bar
