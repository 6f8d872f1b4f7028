"""Doing something again and again: beside the faults, or until it succeeds."""

import threading
import time
from contextlib import contextmanager


@contextmanager
def repeating(action, rest_seconds, report):
    """Call `action` in a thread until the block ends. An exception ends it, as a failure."""
    ending = threading.Event()

    def repeat():
        with report.guarding(action.__name__):
            while not ending.wait(rest_seconds):
                action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()


def within(seconds, condition, rest_seconds=0.1):
    """The first true result of `condition`, or its last one when the time is up."""
    deadline = time.monotonic() + seconds
    while not (result := condition()) and time.monotonic() < deadline:
        time.sleep(rest_seconds)
    return result
