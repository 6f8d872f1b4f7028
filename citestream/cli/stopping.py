"""Letting a long-running command finish its batch when it is told to stop."""

import signal

from citecore.clock import Clock


def clock_stopped_by_signals() -> Clock:
    """A clock that SIGTERM or SIGINT stops. A second signal ends the process at once."""
    clock = Clock()

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        clock.stop()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    return clock
