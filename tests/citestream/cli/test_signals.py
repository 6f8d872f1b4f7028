"""SIGTERM ends every command cleanly, also as process 1, which gets only the signals it handles."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
import pytest

from citecore.storage.files import replacing
from tests.support import corpus
from tests.support.cli import COMMAND, Process, eventually, run, start
from tests.support.data import ROOT
from tests.support.forked import EXEC_VARIABLE
from tests.support.loopback import Reply, free_port, serving
from tests.support.namespaces import as_process_1

pytestmark = pytest.mark.slow

TERMINATED = 128 + signal.SIGTERM
WORKS = b"".join(json.dumps(record).encode() + b"\n" for record in corpus.works(50))
CHUNKS = (WORKS + b"\n" * (5 << 20)) * 3


@pytest.fixture(autouse=True)
def new_interpreters(monkeypatch):
    """How a process starts and ends is the subject here."""
    monkeypatch.setenv(EXEC_VARIABLE, "1")


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("signals") / "state"
    run("replay", ROOT / "examples/works.jsonl", "--state", folder, "--match")
    return folder


@contextmanager
def process_1(*arguments, command=COMMAND):
    """Yields `unshare`, which exits as the command does. Its `first` is the command's process."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with Process([*as_process_1(), *command, *map(str, arguments)], **pipes) as outer:
        (outer.first,) = eventually(psutil.Process(outer.pid).children)
        yield outer


def terminate(outer):
    """Returns the exit status, once it has been seen that nothing is left."""
    outer.first.terminate()
    status, said = outer.wait(20), outer.stderr.read().decode()
    assert "Traceback" not in said and "Fatal" not in said, said
    assert list(Path(os.environ["TMPDIR"]).iterdir()) == []
    return status


@pytest.mark.parametrize(
    "line",
    [
        "replay - --state=new --workers=2",
        "replay - --state=new --workers=1",
        "pipeline --input=- --source=crossref --output-crossref=out.jsonl --workers=2",
        "convert crossref --input=- --output=converted --no-orcid-api --workers=2",
    ],
)
def test_a_load_is_cut_short_and_does_not_look_whole(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    with process_1(*line.split()) as load:
        load.stdin.write(CHUNKS)
        load.stdin.flush()
        assert terminate(load) == TERMINATED
    assert [*tmp_path.glob("*out*"), *tmp_path.rglob("*.csv")] == []
    if "replay" in line:
        status = json.loads(run("status", "--state=new", "--json").stdout)
        assert not (status["settled"] and status["counts"]["citations"])


@pytest.mark.parametrize(
    "line",
    [
        "lookup - --state={state}",
        "match - --state={state}",
        "validate --input=- --source=crossref --output-valid=v --output-failed=f"
        " --crossref-index=dois.txt",
    ],
)
def test_a_command_that_waits_for_its_input(tmp_path, monkeypatch, state, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dois.txt").write_text("10.5555/a1\n")
    with process_1(*line.format(state=state).split()) as reader:
        reader.stdin.write(b"\n" * (1 << 18))  # more than a pipe holds, so it has begun to read
        reader.stdin.flush()
        assert terminate(reader) == TERMINATED
    assert [path.name for path in tmp_path.iterdir()] == ["dois.txt"]


def test_a_command_whose_output_nobody_reads(state):
    with process_1("lookup", *["10.5555/tides.2019.001"] * 1000, "--state", state) as lookup:
        assert lookup.stdout.read(1)
        assert terminate(lookup) == TERMINATED


def test_the_page_exits_0(state):
    port = free_port()
    with process_1("serve", "--state", state, "--port", port) as web:
        web.stderr.readline()
        with httpx.Client(transport=httpx.HTTPTransport(retries=7), timeout=60) as client:
            assert client.get(f"http://127.0.0.1:{port}/readyz").status_code == 200
        assert terminate(web) == 0


def test_a_service_that_is_still_looking_for_its_broker_exits_0(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        broker = f"--broker=127.0.0.1:{silent.getsockname()[1]}"
        with (
            process_1("process", "extract", broker, "--state", tmp_path) as starting,
            silent.accept()[0],
        ):
            assert terminate(starting) == 0


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--once"], TERMINATED)])
def test_a_follower_has_failed_only_if_it_was_to_catch_up_and_end(tmp_path, flags, status):
    with serving(lambda _: Reply(status=503)) as api:
        flags = [*flags, "--api-url", api.url, "--state", tmp_path, "--from=2026-01-01"]
        with process_1("follow", "crossref", *flags) as follower:
            eventually(lambda: api.requests)
            assert terminate(follower) == status


def test_a_follower_does_not_wait_for_a_reply_that_is_slow_to_come(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        flags = [f"--api-url=http://127.0.0.1:{silent.getsockname()[1]}", "--from=2026-01-01"]
        with (
            process_1("follow", "crossref", *flags, "--state", tmp_path) as follower,
            silent.accept()[0] as connection,
        ):
            assert connection.recv(3) == b"GET"
            assert terminate(follower) == 0


def test_an_export_in_a_child_process_leaves_no_draft(tmp_path, state):
    """The export blocks at its second file, whose draft this test has locked."""
    flags = ["--state", state, "--every=1", "--output-crossref", tmp_path / "out.jsonl"]
    with replacing(tmp_path / "out_asserted.jsonl"), process_1("export", *flags) as exporter:
        eventually((tmp_path / ".out.jsonl.partial").exists)
        assert terminate(exporter) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["out_asserted.jsonl"]


def test_a_second_signal_ends_a_service_that_is_slow_to_stop():
    script = (
        "import time; from citecore.runtime.clock import stopped_by_signals;"
        "clock = stopped_by_signals(); print(flush=True);"
        "clock.sleep(300); print(flush=True); time.sleep(300)"
    )
    with process_1(script, command=[sys.executable, "-c"]) as service:
        service.stdout.readline()
        service.first.terminate()
        service.stdout.readline()
        time.sleep(0.5)  # two signals at once count as one
        assert terminate(service) == TERMINATED


def test_a_library_call_that_does_not_return_cannot_outlast_the_deadline():
    script = (
        "import hashlib; from citecore.runtime import signals; signals._UNWIND_SECONDS = 0.1\n"
        "with signals.handled():\n"
        "  print(flush=True); hashlib.pbkdf2_hmac('sha512', b'', b'', 1 << 30)"
    )
    with process_1(script, command=[sys.executable, "-c"]) as blocked:
        blocked.stdout.readline()
        time.sleep(0.2)
        assert terminate(blocked) == TERMINATED


@pytest.mark.parametrize(
    ("number", "status", "message"),
    [(signal.SIGTERM, -signal.SIGTERM, "Terminated."), (signal.SIGINT, 130, "Interrupted.")],
)
def test_any_other_process_also_cleans_up_and_ends_its_workers(tmp_path, number, status, message):
    flags = ["--input=-", "--source=crossref", "--output-crossref", tmp_path / "out", "--workers=2"]
    pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
    hears_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start("pipeline", *flags, "--log-format=json", **pipes, **hears_ctrl_c) as load:
        load.stdin.write(CHUNKS)
        load.stdin.flush()
        workers = eventually(psutil.Process(load.pid).children)
        load.send_signal(number)
        assert load.wait(20) == status
        assert json.loads(load.stderr.readlines()[-1])["message"] == message
    assert not any(worker.is_running() for worker in workers)
    assert list(Path(os.environ["TMPDIR"]).iterdir()) == []
