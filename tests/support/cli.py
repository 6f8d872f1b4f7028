"""Running `citestream` as its users do: as a process."""

import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "citestream"]


def run(*arguments, status=0, **options):
    """Run to the end, and require the exit `status`."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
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


def start(*arguments, **options):
    return Process([*COMMAND, *map(str, arguments)], **options)


def eventually(condition, seconds=60):
    """The first true result of `condition`. Asking takes at most half of a core."""
    asked = time.monotonic()
    deadline = asked + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(min(max(time.monotonic() - asked, 0.02), 1))
        asked = time.monotonic()
    return result
