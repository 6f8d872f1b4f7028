import json
import shutil
import subprocess

import pytest

from citecore.settings import FeedSettings
from sinks.feed import write as feed
from sinks.feed.changes import Change, encode_changes
from sinks.feed.read import read_changes
from tests.support import corpus
from tests.support.cli import eventually, run, start
from tests.support.data import dataset, text, work, write_jsonl
from tests.support.feeds import append
from tests.support.outputs import feed_lines

pytestmark = pytest.mark.slow

A, B, C = (f"10.5555/{letter}1" for letter in "abc")


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def replay(state, records, *flags):
    run(
        "replay",
        "-",
        "--state",
        state,
        *flags,
        input="".join(json.dumps(r) + "\n" for r in records),
    )


def tail(state, *flags):
    lines = run("tail", "--state", state, "--no-follow", *flags).stdout.splitlines()
    return [(change["op"], change["cited"]) for change in map(json.loads, lines)]


def test_each_view_tells_its_own_story_of_a_citation(state):
    for version in ([work(C, text(A))], [work(C, A, indexed=2)], [work(A)], [work(C, indexed=3)]):
        replay(state, version)
    stories = {
        view: [c["op"] for c in feed_lines(state, view)] for view in ("", "_asserted", "_mined")
    }
    assert stories == {
        "": ["add", "change", "valid", "retract"],
        "_asserted": ["add", "valid", "retract"],
        "_mined": ["add", "retract", "valid"],
    }
    assert [change["registry"] for change in feed_lines(state)] == [
        None,
        None,
        "crossref",
        "crossref",
    ]


def test_tail_filters_by_provenance_registry_and_prefix(state):
    references = [A, text("10.55556/d1"), text("arXiv:2101.00007")]
    replay(state, [work(A), dataset("10.55556/d1"), work(C, *references)])
    assert tail(state, "--provenance", "asserted") == [("add", A)]
    assert tail(state, "--prefix", "10.5555") == [("add", A)]
    assert tail(state, "--prefix", "https://doi.org/10.5555") == [("add", A)]
    assert "start of a DOI" in run("tail", "--state", state, "--prefix", "5555", status=2).stderr
    assert tail(state, "--registry", "datacite") == [("add", "10.55556/d1")]
    assert tail(state, "--registry", "arxiv") == [("add", "10.48550/arxiv.2101.00007")]
    assert tail(state, "--registry", "crossref", "--provenance", "mined") == []


def test_tail_resumes_from_its_cursor_and_says_when_changes_are_gone(state, tmp_path):
    flags = ["--feed-size", 0.0001, "--feed-keep", 1]
    replay(state, [work(C, A)], *flags)
    assert tail(state, "--cursor", tmp_path / "cursor") == [("add", A)]
    replay(state, [work(B, C)], *flags)
    assert tail(state, "--cursor", tmp_path / "cursor") == [("add", C)]
    replay(state, [work(A)], *flags)
    gone = run("tail", "--state", state, "--no-follow", "--after", 0, status=1)
    assert "changes 1 to 1 are no longer" in gone.stderr


def test_a_following_tail_gets_every_line_once_across_rotations(state, tmp_path):
    replay(state, [work(A)])
    printed = tmp_path / "printed"
    with (
        printed.open("wb") as out,
        start("tail", "--state", state, "--from-start", stdout=out) as reader,
    ):
        for seed in range(4):
            replay(state, corpus.works(50, seed=seed, indexed=seed * 1000), "--feed-size", 0.01)
        eventually(lambda: printed.read_bytes().count(b"\n") >= len(feed_lines(state)))
        reader.stop()
    assert len(feed.rotated_files(feed.current_file(state))) >= 3
    assert list(map(json.loads, printed.read_text().splitlines())) == feed_lines(state)


def test_a_following_tail_stops_if_its_state_is_made_anew(state, tmp_path):
    replay(state, corpus.works(50))
    cursor = tmp_path / "cursor"
    with start("tail", "--state", state, "--cursor", cursor, stderr=subprocess.PIPE) as reader:
        eventually(cursor.exists)
        shutil.rmtree(state)
        replay(state, [work(C, A)])
        assert reader.wait(30) == 1
        assert b"made anew" in reader.stderr.read()


def test_tail_ends_quietly_when_its_reader_does(state):
    replay(state, corpus.works(500))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with start("tail", "--state", state, "--from-start", **pipes) as reader:
        reader.stdout.readline()
        reader.stdout.close()
        assert reader.stderr.read() == b""


def test_a_bulk_load_can_leave_the_feed_out(state, tmp_path):
    run("replay", write_jsonl(tmp_path / "w", [work(C, A)]), "--state", state, "--no-feed")
    replay(state, [work(A)])
    assert tail(state) == [("valid", A)]


CHANGES = [Change(1, seq, "now", "valid", A, "crossref") for seq in range(1, 2001)]


@pytest.mark.parametrize("written", [0, 10, len(encode_changes(CHANGES[:1])), 500])
def test_appending_again_after_a_cut_write_only_adds_the_missing_bytes(tmp_path, written):
    whole, path = encode_changes(CHANGES), feed.current_file(tmp_path)
    path.parent.mkdir()
    path.write_bytes(whole[:written])
    reopened = feed.Feed(tmp_path, FeedSettings())
    append(reopened, CHANGES)
    reopened.close()
    assert path.read_bytes() == whole
    for after in (0, 777, 1999):
        assert next(read_changes(tmp_path, after))[0].seq == after + 1
