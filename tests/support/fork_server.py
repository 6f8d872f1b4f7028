"""A process that imports citestream once, and then forks a copy of itself for each command.

Its standard input is a socket. Each message on it carries four descriptors: a connection, and the
command's three streams. On the connection, the client sends the arguments, the environment and the
directory as JSON. It gets a line with the process id, and later one with the exit status.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import socket
import sys
import tempfile
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import psutil

from citecore.errors import SettingsError
from citecore.sieves import Sieve

_PACKAGES = ("citecore", "producers", "processors", "sinks", "citestream")
_THREADED = ("duckdb", "numpy", "pyarrow")
"""Importing these starts threads, which a fork would lose. A command imports them itself."""


def preload():
    """Import every module, and compile the Hyperscan patterns."""
    sys.modules.update(dict.fromkeys(_THREADED))
    for package in _PACKAGES:
        for path in sorted(Path(package).rglob("[!_]*.py")):
            with suppress(ImportError, SettingsError):  # it needs one of those
                import_module(".".join(path.with_suffix("").parts))
    for name in _THREADED:
        del sys.modules[name]
    for each in gc.get_objects():
        if type(each) is Sieve:
            each.catches("")  # which compiles it
    assert psutil.Process().num_threads() == 1, "an import has started a thread"
    gc.freeze()  # or each copy's collector would write to, and so copy, every page


def serve():
    """Return a request and its streams, in the process that is to run it."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=os.dup(0)) as requests:
        while descriptors := socket.recv_fds(requests, 1, 4)[1]:
            if not os.fork():
                break
            for descriptor in descriptors:
                os.close(descriptor)
        else:
            os._exit(0)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    connection, *streams = descriptors
    with os.fdopen(connection, "r+b", buffering=0) as client:
        request = json.loads(client.read())
        if not (pid := os.fork()):
            return request, streams
        for descriptor in streams:
            os.close(descriptor)
        with suppress(BrokenPipeError):
            client.write(b"%d\n" % pid)
            client.write(b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)


def take_on(request, streams):
    """Give this process what a new one would have been started with."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        os.dup2(streams[number], number)
        os.close(streams[number])
        old = getattr(sys, name)
        buffering = 1 if name == "stderr" else -1
        new = os.fdopen(number, old.mode, buffering, old.encoding, old.errors, "\n", closefd=False)
        setattr(sys, name, new)
    os.chdir(request["directory"])
    os.environ.clear()
    os.environ.update(request["environment"])
    tempfile.tempdir = None
    time.tzset()
    sys.argv[1:] = request["arguments"]


def main():
    status = 1

    @atexit.register  # first, and so it runs last
    def exit_without_freeing_modules():
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)

    preload()
    take_on(*serve())
    try:
        runpy.run_module("citestream", run_name="__main__", alter_sys=True)
        status = 0
    except SystemExit as end:
        status = end.code if isinstance(end.code, int) else int(end.code is not None)
        raise


if __name__ == "__main__":
    main()
