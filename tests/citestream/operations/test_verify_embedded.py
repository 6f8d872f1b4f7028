import re

import pytest

from citecore.keys import skeleton_key
from citecore.storage.rocks import Database
from tests.support import corpus
from tests.support.cli import run
from tests.support.data import text, work, write_jsonl
from tests.support.outputs import differing, embedded, feed_lines, output_flags

pytestmark = pytest.mark.slow

A, B, C = (f"10.5555/{letter}1" for letter in "abc")
RECORDS = [work(A), work(B, A, text(f"See {C}. 004")), work(f"{C}.004"), *corpus.works(300)]
B_CITES_A = f"{A}\tdoi\t{B}".encode()


@pytest.fixture
def state(tmp_path):
    run("replay", write_jsonl(tmp_path / "input", RECORDS), "--state", tmp_path / "state")
    return tmp_path / "state"


def damage(state, table, key, change):
    with Database(state / "partitions" / "0", scanned="citations") as database:
        database.table(table).changes[key] = change(database.table(table))
        database.commit()


def assert_is_right(state, tmp_path):
    assert "no fault" in run("verify", "--state", state).stderr
    run("export", "--state", state, *output_flags(tmp_path / "out"))
    assert differing(tmp_path / "out", embedded(tmp_path / "expected", RECORDS)) == []


def test_the_real_works_in_all_their_versions_pass(samples, tmp_path):
    inputs = [samples / f"crossref-{name}.jsonl.gz" for name in ("works", "versions")]
    run("replay", *inputs, "--state", tmp_path / "state", "--no-feed")
    assert "no fault" in run("verify", "--state", tmp_path / "state").stderr


@pytest.mark.parametrize("citing", [B, "10.5555/unknown1"])
def test_a_stray_is_found_and_retracted(state, tmp_path, citing):
    key = f"10.5555/stray1\tdoi\t{citing}".encode()
    damage(state, "citations", key, lambda table: table.get(B_CITES_A))
    found = run("verify", "--state", state, status=1, env={"CITESTREAM_REPAIR": "true"})
    assert f"stray: {citing} -> 10.5555/stray1" in found.stderr and found.stdout == ""
    assert "1 stored citations" in run("verify", "--state", state, "--repair").stderr
    assert [feed_lines(state)[-1][field] for field in ("op", "cited")] == [
        "retract",
        "10.5555/stray1",
    ]
    assert_is_right(state, tmp_path)


@pytest.mark.parametrize(
    ("key", "change"),
    [
        (B_CITES_A, lambda _: None),
        (B_CITES_A, lambda table: table.get(B_CITES_A).replace(b"publisher", b"crossref")),
        (f"{C}.004\tdoi\t{B}".encode(), lambda _: None),
    ],
    ids=["missing", "outdated", "missing and doubtful"],
)
def test_what_is_missing_comes_back_with_a_replay_of_the_same_file(state, tmp_path, key, change):
    damage(state, "citations", key, change)
    for flags in ([], ["--repair"], []):
        assert run("verify", "--state", state, *flags, status=1).stdout == f"{B}\n"
    run("replay", tmp_path / "input", "--state", state)
    assert_is_right(state, tmp_path)


def test_a_lost_registration_is_made_again(state, tmp_path):
    damage(state, "index", A.encode(), lambda _: None)
    assert f"unregistered: {A}" in run("verify", "--state", state, "--repair").stderr
    assert_is_right(state, tmp_path)


def test_a_lost_answer_is_asked_for_again(tmp_path):
    state = tmp_path / "state"
    run("replay", write_jsonl(tmp_path / "first", RECORDS[:2]), "--state", state)
    damage(state, "holders", skeleton_key(f"{C}.004").encode(), lambda _: None)
    run("replay", write_jsonl(tmp_path / "rest", RECORDS[2:]), "--state", state)
    assert f"unanswered: {B}" in run("verify", "--state", state, "--repair").stderr
    assert_is_right(state, tmp_path)


def test_workers_report_the_same_faults_in_the_order_of_the_checks(state):
    last = max(record["DOI"] for record in RECORDS)
    damage(state, "citations", f"{A}\tdoi\t{last}x".encode(), lambda table: table.get(B_CITES_A))
    damage(state, "citations", f"{B}\tdoi\t{last}x".encode(), lambda table: table.get(B_CITES_A))
    damage(state, "citations", B_CITES_A, lambda _: None)
    damage(state, "holders", skeleton_key(last).encode(), lambda _: None)
    damage(state, "index", A.encode(), lambda _: None)  # on an earlier row than the `incomplete`
    reports = [run("verify", "--state", state, "--workers", n, status=1) for n in (1, 3)]
    for found in reports:
        logged = re.findall(r"([a-z-]+): (10\.\S+|the DOIs|the citations)", found.stderr)
        assert [finding for finding in logged if finding[0] != "unanswered"] == [
            ("miscounted", "the DOIs"),
            ("miscounted", "the citations"),
            ("incomplete", B),
            *[("stray", f"{last}x")] * 2,
            ("unregistered", A),
            ("stray-key", A),
            ("unlisted", last),
        ]
        assert found.stdout == f"{B}\n"
    assert len({found.stderr.partition("Compared")[2] for found in reports}) == 1


def test_a_worker_names_a_row_that_it_cannot_decode(state):
    damage(state, "works", B.encode(), lambda _: b"\xc1")
    found = run("verify", "--state", state, "--workers", 2, status=1)
    assert "is damaged" in found.stderr and "Traceback" not in found.stderr
