"""What happened in one seed, and which checks failed."""

import threading
import time
import traceback
from collections import defaultdict
from contextlib import contextmanager


class Report:
    """Any thread may add to it. Every event is also appended to the file `timeline`."""

    def __init__(self, timeline, verbose=False):
        self._timeline, self._verbose = timeline, verbose
        self._start, self._lock = time.monotonic(), threading.Lock()
        self.failures = defaultdict(list)
        """What each failed check saw."""
        self.notes = []

    def event(self, text):
        """Put `text` on the timeline, and return it with its time."""
        line = f"{time.monotonic() - self._start:5.1f} s  {text}"
        with self._lock, self._timeline.open("a") as file:
            print(line, file=file)
            if self._verbose:
                print(line, flush=True)
        return line

    def note(self, text):
        """An event that is no failure, and that the summary shows."""
        self.notes.append(self.event(text))

    def fail(self, check, detail):
        self.failures[check].append(self.event(f"FAILED {check}: {detail}"))

    @contextmanager
    def guarding(self, name):
        """Turn an exception into a failure, so that no check ends unnoticed with its thread."""
        try:
            yield
        except Exception:
            self.fail(f"{name} could not go on", traceback.format_exc())

    def summary(self):
        verdict = "FAILED" if self.failures else "clean"
        lines = [f"{verdict} after {time.monotonic() - self._start:.0f} s", *self.notes]
        for first, *others in self.failures.values():
            lines.append(first + (f" (and {len(others)} more times)" if others else ""))
        return "\n  ".join(lines)
