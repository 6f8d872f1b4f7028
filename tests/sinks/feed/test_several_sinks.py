"""`tail` over several sinks shows each change once, in order, however partitions move."""

import csv
import json
import shutil
from collections import Counter
from contextlib import contextmanager

from tests.support.cli import eventually, run, start
from tests.support.data import work
from tests.support.outputs import fold

TARGETS = [f"10.5555/t{number}" for number in range(16)]


def round_of(number):
    """One work, which cites 16 new DOIs in each version."""
    cited = [f"{target}.{number}" for target in TARGETS]
    return [work("10.5555/c1", *cited, indexed=number, title=[f"Version {number}"])]


@contextmanager
def tailing(path, *flags):
    with path.open("wb") as out, start("tail", *flags, stdout=out) as process:
        yield lambda: [json.loads(line) for line in path.read_bytes().split(b"\n")[:-1]]
        process.stop()


def start_slot(deployment, name):
    deployment.start(name, "--state", deployment.folder / "sinks", "--slots")
    eventually(lambda: "has partitions" in deployment.log(name))


def test_through_joining_leaving_and_a_lost_disk(deployment, tmp_path):
    parent, cursor = tmp_path / "sinks", tmp_path / "cursor"
    deployment.start("extract")
    start_slot(deployment, "sink")
    steps = [
        lambda: None,
        lambda: start_slot(deployment, "sink-2"),
        lambda: deployment.stop("sink"),
        lambda: (shutil.rmtree(parent / "0"), start_slot(deployment, "sink-3")),
        lambda: deployment.kill("sink-2"),
    ]
    resumed = []
    with tailing(tmp_path / "printed", "--state", parent, "--from-start") as printed:
        for number, step in enumerate(steps, 1):
            step()
            deployment.replay(round_of(number))
            eventually(lambda count=32 * number - 16: len(printed()) >= count)
            lines = run("tail", "--state", parent, "--no-follow", "--cursor", cursor).stdout
            resumed += map(json.loads, lines.splitlines())
        deployment.replay([work(f"{target}.5") for target in TARGETS])
        eventually(lambda: len(printed()) >= 160)
    assert Counter(change["op"] for change in printed()) == {"add": 80, "retract": 64, "valid": 16}
    assert fold(printed())["crossref"].keys() == {f"{target}.5" for target in TARGETS}
    assert len(resumed) == 144 and len(fold(resumed)["crossref_failed"]) == 16


def test_repeated_states_from_now_on_and_a_warning_for_one_alone(deployment, tmp_path):
    states = [f"--state={tmp_path / name}" for name in ("sink", "sink-2")]
    for name in ("extract", "sink", "sink-2"):
        deployment.start(name)
    deployment.replay(round_of(1))
    eventually(lambda: all("has partitions [" in deployment.log(n) for n in ("sink", "sink-2")))
    deployment.settle()
    assert "with none of these sinks" in run("tail", states[0], "--no-follow").stderr
    assert len(run("tail", *states, "--no-follow").stdout.splitlines()) == 16
    cursor = tmp_path / "cursor"
    with tailing(tmp_path / "printed", *states, "--cursor", cursor) as printed:
        eventually(cursor.exists)
        deployment.stop("sink-2")
        deployment.replay(round_of(2))
        deployment.settle()
        eventually(lambda: len(printed()) >= 32)
    assert Counter(change["op"] for change in printed()) == {"add": 16, "retract": 16}
    since = min(change["time"] for change in printed())
    news = run("tail", *states, "--since", since, "--op=add", "--format=csv").stdout
    rows = [(row["cited"], row["title"]) for row in csv.DictReader(news.splitlines())]
    assert sorted(rows) == sorted((f"{target}.2", "Version 2") for target in TARGETS)


def test_changes_that_went_with_a_disk_are_an_error(deployment, tmp_path):
    parent = tmp_path / "sinks"
    tail = ["tail", "--state", parent, "--no-follow", "--cursor", tmp_path / "cursor"]
    deployment.start("extract")
    start_slot(deployment, "sink")
    start_slot(deployment, "sink-2")

    def send(number):
        deployment.replay(round_of(number))
        where = ["--state", parent, *deployment.flags, "--json"]
        eventually(lambda: json.loads(run("status", *where).stdout)["settled"])

    send(1)
    run(*tail)
    send(2)
    send(3)
    deployment.kill("sink-2")
    shutil.rmtree(parent / "1")
    send(4)
    assert "are in none of the feeds" in run(*tail, status=1).stderr
