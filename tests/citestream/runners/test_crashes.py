import json
import random
import re
import subprocess
import time

import pytest

from citecore.storage.rocks import Database
from citecore.storage.state import StateWriter
from tests.support import corpus
from tests.support.cli import run, start
from tests.support.data import write_jsonl
from tests.support.disk import small_disk
from tests.support.outputs import assert_feed_folds_to_export, differing, output_flags

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Input flags, the folder of their outputs, and how long they took."""
    folder = tmp_path_factory.mktemp("job")
    records = corpus.works(1200) + corpus.works(1200, seed=2, indexed=1500, share=0.5)
    padded = [
        record | {"abstract": "x" * 15_000} for record in records
    ]  # so that it has many chunks
    flags = ["--input", write_jsonl(folder / "works", padded), "--batch-size", 800]
    flags += ["--datacite-records", write_jsonl(folder / "datacite", corpus.datasets())]
    started = time.monotonic()
    run("pipeline", *flags, *output_flags(folder / "out"))
    return flags, folder / "out", time.monotonic() - started


@pytest.mark.parametrize("keeps_state", [False, True])
def test_kills_at_random_moments_change_no_byte(job, tmp_path, keeps_state):
    flags, expected, seconds = job
    command = ["pipeline", *flags, *output_flags(tmp_path / "out"), "--temp-dir", tmp_path / "temp"]
    command += ["--state", tmp_path / "state", "--feed-size", 1] if keeps_state else []
    rng, killed = random.Random(1), 0
    for _ in range(5):
        process = start(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        time.sleep(seconds * rng.uniform(0.1, 0.6))
        process.kill()
        killed += process.wait() != 0
    run(*command)
    assert killed
    assert differing(tmp_path / "out", expected) == []
    assert len(list((tmp_path / "out").iterdir())) == 18
    assert list((tmp_path / "temp").iterdir()) == []
    if keeps_state:
        assert_feed_folds_to_export(tmp_path / "state", tmp_path / "out")


def test_an_interrupted_run_resumes_where_it_had_committed(job, tmp_path):
    flags, expected, _ = job
    state = tmp_path / "state"
    command = ["pipeline", *flags, *output_flags(tmp_path / "out"), "--state", state]
    with start(*command, "--workers", 1, stderr=subprocess.DEVNULL) as process:
        feed = state / "feed" / "changes.jsonl"
        while not (feed.exists() and feed.stat().st_size):
            time.sleep(0.002)
        process.kill()
    assert json.loads(run("status", "--state", state, "--json").stdout)["settled"] is False
    assert "Resuming" in run(*command).stderr
    assert differing(tmp_path / "out", expected) == []


def test_a_commit_cut_off_before_its_sorted_file_went_in_is_finished_on_opening(
    tmp_path, monkeypatch
):
    with Database(tmp_path, ["large"], scanned="large") as database, monkeypatch.context() as patch:
        patch.setattr(Database, "_ingest_pending", lambda _: None)
        database.table("large").put(b"key", b"value")
        database.commit(ingest_above=0)
        assert list(database.scan("large")) == []
    with Database(tmp_path, scanned="large") as database:
        assert list(database.scan("large")) == [(b"key", b"value")]


def test_a_damaged_table_file_is_an_error_and_not_a_shorter_export(job, tmp_path):
    run(
        "pipeline",
        *job[0],
        *output_flags(tmp_path / "out"),
        "--state",
        tmp_path / "state",
        "--no-feed",
    )
    with Database(tmp_path / "state/partitions/0", scanned="citations") as database:
        files = database._root.live_files()
    of_citations = (file for file in files if re.match(rb"10\S+\t", file["start_key"]))
    largest = max(of_citations, key=lambda file: file["size"])
    largest = tmp_path / "state/partitions/0" / largest["name"].lstrip("/")
    with largest.open("r+b") as file:
        file.seek(largest.stat().st_size // 2)
        file.write(b"damage" * 10)
    failed = run("export", "--state", tmp_path / "state", *output_flags(tmp_path / "out"), status=1)
    assert "Corruption" in failed.stderr


def test_a_second_writer_is_refused_with_the_name_of_the_first(job, tmp_path):
    with StateWriter(tmp_path / "state", "embedded", partitions=1, repair=True):
        refused = run("replay", job[0][1], "--state", tmp_path / "state", status=1)
    assert f"{tmp_path / 'state'} is already being written by" in refused.stderr
    assert "(process " in refused.stderr


def test_a_full_disk_stops_the_run_with_a_clear_message_and_nothing_is_lost(job, tmp_path):
    flags, expected, _ = job
    with small_disk(tmp_path / "disk", megabytes=5) as remount:
        state = tmp_path / "disk" / "state"
        command = ["pipeline", *flags, *output_flags(tmp_path / "out"), "--state", state]
        assert "is full" in run(*command, status=1).stderr
        remount("size=1g")
        run(*command)
        assert differing(tmp_path / "out", expected) == []
        assert_feed_folds_to_export(state, tmp_path / "out")


def test_a_state_can_be_read_without_the_right_to_write_it(job, tmp_path):
    flags, expected, _ = job
    with small_disk(tmp_path / "disk", megabytes=100) as remount:
        run("replay", flags[1], flags[-1], "--state", tmp_path / "disk" / "state", "--no-feed")
        remount("ro")
        run("export", "--state", tmp_path / "disk" / "state", *output_flags(tmp_path / "out"))
    assert differing(tmp_path / "out", expected) == []
