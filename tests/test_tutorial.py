"""The tutorial's commands are run as they are, and must print what it shows. `...` is any text."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support.cli import eventually, start
from tests.support.data import ROOT

TEXT = (ROOT / "docs/tutorial.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


def steps():
    """Each command of the console blocks, with the output that follows it."""
    session = "".join(blocks("console")).replace("\\\n", "")
    return [step.split("\n", 1) for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]]


def assert_fits(printed, shown):
    pattern = ".*".join(map(re.escape, shown.strip().split("...")))
    assert re.fullmatch(pattern, printed.strip(), re.DOTALL), f"{printed}\nis not\n{shown}"


def start_tail(command, folder, stack):
    """Returns once it is listening, which it shows by saving a cursor."""
    environment = os.environ | {"CITESTREAM_CURSOR": "cursor"}
    arguments = shlex.split(command)[1:]
    tail = start(*arguments, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)
    stack.enter_context(tail)
    eventually((folder / "cursor").exists)
    return tail


def test_the_tutorial_prints_what_it_shows(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "out").mkdir()  # as `make demo` leaves it
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with ExitStack() as stack:
        for command, shown in steps():
            if command.startswith("citestream tail"):
                tail = start_tail(command, tmp_path, stack)
                continue
            shell = ["bash", "-o", "pipefail", "-c", command]
            printed = subprocess.check_output(
                shell, cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
            )
            assert_fits(printed, shown)
        (changes,) = blocks("tail")
        for shown in changes.splitlines():
            assert_fits(tail.stdout.readline(), shown)
