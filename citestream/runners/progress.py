"""Progress of a replay: a bar on a terminal, a log line now and then elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from producers.destinations.protocol import Tally
from producers.files.inputs import Input

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(inputs: Sequence[Input]) -> Iterator[Callable[[Tally], None]]:
    """Yields the function to call with the running total."""
    size = sum(source.size for source in inputs) if all(source.size for source in inputs) else None
    started = last_line = time.monotonic()

    def done() -> int:
        return sum(source.bytes_read for source in inputs)

    def describe(tally: Tally) -> str:
        records = tally.works + tally.datacite_records
        return f"{records:,} records, {records / (time.monotonic() - started):,.0f} a second"

    def log_line(tally: Tally) -> None:
        nonlocal last_line
        if (now := time.monotonic()) - last_line < _SECONDS_BETWEEN_LINES:
            return
        last_line = now
        if size and (share := min(done() / size, 1)):
            left = timedelta(seconds=round((now - started) * (1 / share - 1)))
            log.info("%s, %.1f%% read, %s left", describe(tally), share * 100, left)
        else:
            log.info("%s", describe(tally))

    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield log_line
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.TaskProgressColumn(), "{task.description}", "ETA")
    bar = bars.Progress(
        *columns, bars.TimeRemainingColumn(), console=Console(stderr=True), transient=True
    )
    with bar:
        task = bar.add_task("starting", total=size)
        yield lambda tally: bar.update(task, completed=done(), description=describe(tally))
