"""Running `citestream` as its users do: as a process."""

import subprocess
import sys
import time

from tests.support.forked import Forked, can_fork

COMMAND = [sys.executable, "-m", "citestream"]


def run(*arguments, status=0, input=None, **options):
    """Run to the end, and require the exit `status`."""
    piped = ["stdout", "stderr"] if input is None else ["stdin", "stdout", "stderr"]
    options |= dict.fromkeys(piped, subprocess.PIPE)
    with start(*arguments, text=True, **options) as process:
        printed = process.communicate(input, timeout=300)
    done = subprocess.CompletedProcess(process.args, process.returncode, *printed)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Process(subprocess.Popen):
    """Killed at the end of its `with` block, so that a failing test does not wait for it."""

    def __exit__(self, *details):
        self.kill()
        super().__exit__(*details)

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.terminate()
        assert self.wait(60) == 0


class _ForkedProcess(Process, Forked):
    pass


def start(*arguments, **options):
    """Start a command: from a fork server if the options allow it, or else in a new interpreter."""
    words = list(map(str, arguments))
    if can_fork(options):
        return _ForkedProcess(words, **options)
    return Process([*COMMAND, *words], **options)


def eventually(condition, seconds=60):
    """The first true result of `condition`. Asking takes at most half of a core."""
    asked = time.monotonic()
    deadline = asked + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(min(max(time.monotonic() - asked, 0.02), 1))
        asked = time.monotonic()
    return result
