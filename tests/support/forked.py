"""Starting `citestream` from a fork server, which spares each command its imports."""

import atexit
import json
import os
import select
import socket
import subprocess
import sys
from functools import cache
from itertools import cycle

from tests.support.data import ROOT

EXEC_VARIABLE = "CITESTREAM_TEST_EXEC"
"""If it is set, every command gets a new interpreter."""

_TURNS = cycle(range(3))
"""Each server has its own seed of `hash`, so output that depends on a set's order still differs."""
_OPTIONS = {"stdin", "stdout", "stderr", "text", "env", "cwd"}


def _read_at_start(environment):
    starts = ("PYTHON", "LANG", "LC_", "LD_")
    return {name: value for name, value in environment.items() if name.startswith(starts)}


_AT_START = _read_at_start(os.environ)


def can_fork(options):
    """Whether a forked command can honour these options of `Popen`."""
    environment = os.environ if options.get("env") is None else options["env"]
    return (
        sys.platform == "linux"
        and not os.environ.get(EXEC_VARIABLE)
        and options.keys() <= _OPTIONS
        and _read_at_start(environment) == _AT_START
    )


@cache
def _server(_turn):
    """Start a server, and return the socket for its requests. It ends when that is closed."""
    ours, theirs = socket.socketpair()
    with theirs:
        command = [sys.executable, "-m", "tests.support.fork_server"]
        server = subprocess.Popen(command, stdin=theirs, cwd=ROOT, env=_AT_START)
    atexit.register(server.wait)
    atexit.register(ours.close)
    return ours


class Forked(subprocess.Popen):
    """A `Popen` of citestream's arguments. It has its own process id, but is not our child."""

    def _execute_child(self, arguments, *details):
        """Replaces the step of `Popen` that follows the making of the pipes."""
        directory, environment, pipes = details[4], details[5], details[9:15]
        given = pipes[0], pipes[3], pipes[5]
        streams = [number if end == -1 else end for number, end in enumerate(given)]
        environment = os.environ if environment is None else environment
        request = {
            "arguments": arguments,
            "directory": os.path.realpath(directory or "."),
            "environment": {name: os.fsdecode(value) for name, value in environment.items()},
        }
        ours, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(_server(next(_TURNS)), [b"."], [theirs.fileno(), *streams])
        with ours:
            ours.sendall(json.dumps(request).encode())
            ours.shutdown(socket.SHUT_WR)
            self._replies = ours.makefile("rb", buffering=0)
        self.pid = int(self._replies.readline())
        self._close_pipe_fds(*pipes)

    def poll(self):
        return self._status_within(0)

    def wait(self, timeout=None):
        if self._status_within(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def _status_within(self, seconds):
        if self.returncode is None:
            replies = select.poll()
            replies.register(self._replies, select.POLLIN)
            if replies.poll(None if seconds is None else max(seconds, 0) * 1000):
                with self._replies:
                    self.returncode = int(self._replies.readline())
        return self.returncode
