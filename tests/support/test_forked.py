"""A command from the fork server behaves as one in a new interpreter."""

import os
import signal
import subprocess

import pytest

from tests.support.cli import COMMAND, eventually, run, start
from tests.support.forked import EXEC_VARIABLE, Forked, can_fork


@pytest.fixture(autouse=True)
def forking(monkeypatch):
    monkeypatch.delenv(EXEC_VARIABLE, raising=False)
    if not can_fork({}):
        pytest.skip("commands are forked only on Linux")


@pytest.mark.parametrize(
    ("command", "status"),
    [("id 10.5555/Ä1", 0), ("replay - --workers 1", 1), ("no-such-command", 2)],
)
def test_streams_status_environment_and_directory(tmp_path, command, status):
    (tmp_path / "taken").write_text("")
    options = {"cwd": tmp_path, "env": os.environ | {"CITESTREAM_STATE": "taken"}, "input": ""}
    forked = run(*command.split(), status=status, **options)
    new = subprocess.run([*COMMAND, *command.split()], capture_output=True, text=True, **options)
    assert (status, forked.stdout, forked.stderr) == (new.returncode, new.stdout, new.stderr)


def test_it_can_be_waited_for_and_killed(tmp_path):
    with start("replay", "-", "--state", tmp_path / "state", stdin=subprocess.PIPE) as process:
        assert isinstance(process, Forked)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.05)
        process.kill()
        assert eventually(process.poll) == process.wait() == -signal.SIGKILL


def test_what_only_a_new_interpreter_can_honour_is_not_forked():
    assert not can_fork({"env": os.environ | {"PYTHONHASHSEED": "77"}})
    assert not can_fork({"preexec_fn": print})
