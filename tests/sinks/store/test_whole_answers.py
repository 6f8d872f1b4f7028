"""No reader takes a part of the index for the whole."""

import json
import shutil
import signal
import subprocess
from contextlib import suppress

import httpx

from citecore.ids.doi import partition
from tests.support import corpus
from tests.support.cli import eventually, run, start
from tests.support.data import work
from tests.support.loopback import free_port
from tests.support.outputs import citers, output_flags

TARGETS = [f"10.5555/t{number}" for number in range(16)]


def citing(doi, indexed=1):
    return [*map(work, TARGETS), work(doi, *TARGETS, indexed=indexed)]


def share_with_a_second_sink(deployment):
    """Returns the partitions that the first keeps."""
    deployment.start("sink-2")
    eventually(lambda: deployment.log("sink").count("has partitions") > 1)
    return json.loads(deployment.log("sink").rpartition("has partitions")[2].splitlines()[0])


def test_a_state_does_not_answer_for_partitions_that_have_moved(deployment, tmp_path, monkeypatch):
    monkeypatch.setenv("CITESTREAM_WAIT", "0")
    deployment.start_all()
    deployment.replay(citing("10.5555/old"))
    deployment.settle()
    kept = share_with_a_second_sink(deployment)
    deployment.replay([work("10.5555/old", indexed=2), *citing("10.5555/new")])
    deployment.settle()
    one, other = f"--state={tmp_path / 'sink'}", f"--state={tmp_path / 'sink-2'}"
    here, moved = (
        next(t for t in TARGETS if (partition(t, 4) in kept) == x) for x in (True, False)
    )
    assert "give the --state of every sink" in run("lookup", moved, one, status=1).stderr
    for answer in (run("lookup", here, one), run("lookup", moved, one, other)):
        assert [entry["doi"] for entry in json.loads(answer.stdout)["cited_by"]] == ["10.5555/new"]
    flags = output_flags(tmp_path / "out")
    assert "--partial" in run("export", one, *flags, status=1).stderr
    assert "as they are" in run("export", one, *flags, "--partial").stderr
    alone, both = (
        json.loads(run("status", *states, *deployment.flags, "--json").stdout)
        for states in ([one], [one, other])
    )
    assert (alone["settled"], both["settled"]) == (False, True)
    assert both["counts"]["citations"] == 16


def test_a_stopped_sink_answers_and_says_as_of_when(deployment, tmp_path):
    deployment.start_all()
    deployment.replay(citing("10.5555/c1"))
    deployment.settle()
    deployment.stop("sink")
    answer = run("lookup", TARGETS[0], "--state", tmp_path / "sink")
    assert json.loads(answer.stdout)["citation_count"] == 1
    assert "has stopped: its citations are those of 20" in answer.stderr
    deployment.replay(citing("10.5555/c2"))
    deployment.start("sink-2")
    deployment.settle()
    status = run("status", "--state", tmp_path / "sink", *deployment.flags, "--json")
    assert json.loads(status.stdout)["settled"] is False


def test_files_and_answers_stay_whole_while_a_sink_rebuilds(deployment, tmp_path):
    deployment.start_all()
    cited = [corpus.doi(number) for number in range(100)]
    deployment.replay(work(corpus.doi(number), *cited) for number in range(1000))
    deployment.settle()
    state, out, port = tmp_path / "sink", tmp_path / "fresh.jsonl", free_port()
    export = ["export", "--state", state, "--source=crossref", "--output-crossref", out]

    def count():
        with suppress(httpx.TransportError):
            reply = httpx.get(f"http://127.0.0.1:{port}/api/citers?id=10.5555/w.1&limit=1")
            return reply.status_code == 200 and sum(reply.json()["counts"].values())

    with start(*export, "--every", 0.1), start("serve", "--state", state, "--port", port):
        eventually(out.exists)
        whole, size = eventually(count), out.stat().st_size
        deployment.stop("sink")
        shutil.rmtree(state)
        deployment.start("sink")
        eventually((state / "partitions" / "3" / "CURRENT").exists)
        deployment.running["sink"].send_signal(signal.SIGSTOP)
        before, counts, sizes = out.stat().st_mtime_ns, set(), set()
        for _ in range(3):
            counts.add(count())
            run(*export, "--wait", 0.5, status=1)
        deployment.running["sink"].send_signal(signal.SIGCONT)
        while out.stat().st_mtime_ns == before or whole not in counts:
            counts.add(count())
            sizes.add(out.stat().st_size)
        assert (counts, sizes | {out.stat().st_size}) == ({False, whole}, {size})


def test_a_first_load_on_new_topics_does_not_replace_good_files(deployment, tmp_path):
    out = tmp_path / "good.jsonl"
    out.write_text(good := '{"doi": "10.5555/earlier", "cited_by": []}\n')
    flags = ["--source=crossref", "--output-crossref", out]
    deployment.start("extract")
    deployment.start("sink", *flags, "--export-every", 0.1)
    eventually(lambda: "The outputs stay as they are" in deployment.log("sink"))
    with start("replay", "-", *deployment.flags, "--workers", 1, stdin=subprocess.PIPE) as replay:
        lines = b"".join(json.dumps(record).encode() + b"\n" for record in citing("10.5555/c1"))
        replay.stdin.write(lines + b" " * (9 << 20) + b"\n" * (5 << 20))
        replay.stdin.flush()
        eventually(lambda: "first load" in deployment.log("sink"))
        refused = run("export", "--state", tmp_path / "sink", *flags, "--wait", 0, status=1)
        assert "first load" in refused.stderr and out.read_text() == good
        replay.communicate(json.dumps(work("10.5555/c2", *TARGETS)).encode())
    eventually(lambda: out.read_text() != good)
    assert citers(out)[TARGETS[0]].keys() == {"10.5555/c1", "10.5555/c2"}


def test_without_the_validator_status_settles_and_says_what_that_means(deployment):
    deployment.start("extract")
    deployment.start("sink")
    deployment.replay(corpus.works(50))
    deployment.settle()
    status = deployment.status()
    assert status["settled"] and "has never run" in status["caveats"][0]
