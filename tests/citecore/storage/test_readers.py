"""A reader sees whole commits, whatever the writer does, and however many files there are."""

import json
import os
import resource
import subprocess

import pytest
import rocksdict

from benchmarks.opens import torn_opens
from citecore.storage import frozen
from citecore.storage.rocks import Database
from tests.support import corpus
from tests.support.cli import eventually, run, start
from tests.support.data import work, write_jsonl
from tests.support.outputs import citers

pytestmark = pytest.mark.slow


def test_opens_beside_a_writer_that_flushes_and_compacts_are_whole(tmp_path):
    found = torn_opens(tmp_path, 300)
    assert found.torn == 0 and found.moments > 30


def test_a_commit_that_a_crash_cut_short_is_whole_to_a_reader(tmp_path, monkeypatch):
    with Database(tmp_path / "db", ["large"], scanned="large") as writer:
        writer.table("large").changes.update({b"a": b"1", b"b": b"2"})
        writer.meta.put(b"rows", b"2")
        with monkeypatch.context() as crash:
            crash.setattr(writer, "_ingest_pending", lambda: None)
            writer.commit(ingest_above=1)
    with Database(tmp_path / "db", scanned="large", read_only=True) as reader:
        assert (reader.meta.get(b"rows"), dict(reader.scan("large"))) == (
            b"2",
            {b"a": b"1", b"b": b"2"},
        )


def test_the_name_of_a_sorted_file_is_durable_before_the_commit_that_names_it(
    tmp_path, monkeypatch
):
    synced, fsync = [], os.fsync

    def watch(descriptor):
        if os.path.samestat(os.fstat(descriptor), tmp_path.stat()):
            synced.append((len(list(tmp_path.glob("*.ingest"))), database.version()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watch)
    with Database(tmp_path, ["large"], scanned="large") as database:
        database.table("large").put(b"a", b"1")
        database.commit(ingest_above=0)
    assert synced == [(1, 0)]


@pytest.mark.parametrize("hard", [4096, 256])
def test_a_state_with_more_files_than_a_process_may_open(tmp_path, hard):
    state = tmp_path / "state"
    run("replay", write_jsonl(tmp_path / "w", [work("10.5555/b1", "10.5555/a1")]), "--state", state)
    with Database(state / "partitions" / "0") as database:
        family, file = database._families["index"], str(tmp_path / "one.sst")
        for number in range(400):  # files that do not overlap are never merged
            writer = rocksdict.SstFileWriter(rocksdict.Options(raw_mode=True))
            writer.open(file)
            writer[b"10.5556/d%03d" % number] = b"datacite"
            writer.finish()
            family.ingest_external_file([file])
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard))}
    run("replay", write_jsonl(tmp_path / "w", [work("10.5555/a1")]), "--state", state, **limited)
    flags = ["--output-crossref", tmp_path / "out", "--save-datacite-index", tmp_path / "index"]
    run("export", "--state", state, *flags, **limited)
    assert citers(tmp_path / "out") == {"10.5555/a1": {"10.5555/b1": "publisher"}}


@pytest.mark.parametrize("compactions", [1, 3])
def test_a_compaction_between_listing_and_linking_files_that_are_not_held_open(
    tmp_path, monkeypatch, compactions
):
    def write(row):
        writer.table("rows").changes.update({b"a": row, b"z": row})
        writer.commit()
        writer.flush()

    def scratch_after_a_compaction(*where):
        if left:
            write(b"%d" % left.pop())
            writer.compact("rows")
        return scratch(*where)

    left, scratch = list(range(compactions)), frozen.scratch
    with Database(tmp_path, ["rows"]) as writer:
        write(b"first")
        monkeypatch.setattr(frozen, "open_file_limit", lambda: 0)
        monkeypatch.setattr(frozen, "scratch", scratch_after_a_compaction)
        with Database(tmp_path, read_only=True) as reader:
            assert dict(reader.scan("rows")) == {b"a": b"0", b"z": b"0"}


def test_a_first_load_that_is_under_way_is_named_and_replaces_no_good_file(tmp_path):
    state, out = tmp_path / "state", tmp_path / "good.jsonl"
    out.write_text(good := '{"doi": "10.5555/earlier", "cited_by": []}\n')
    lines = b"".join(json.dumps(record).encode() + b"\n" for record in corpus.works(50))
    export = ["export", "--state", state, "--output-crossref", out]
    with start("replay", "-", "--state", state, "--workers", 1, stdin=subprocess.PIPE) as replay:
        replay.stdin.write((lines + b"\n" * (5 << 20)) * 3)
        replay.stdin.flush()
        eventually(
            lambda: (feed := state / "feed" / "changes.jsonl").exists() and feed.stat().st_size
        )
        assert "first load" in run("lookup", "10.5555/w.1", "--state", state).stderr
        assert "--partial" in run(*export, "--wait", 0, status=1).stderr
        assert out.read_text() == good
        replay.communicate()
    assert run(*export).stderr == "" and out.read_text() != good


def test_a_reader_takes_only_a_table_that_was_never_written_for_empty(tmp_path):
    with Database(
        tmp_path, ["ingested", "flushed", "logged", "unwritten"], scanned="ingested"
    ) as db:
        db.table("ingested").put(b"key", b"row")
        db.commit(ingest_above=0)
        db.table("flushed").put(b"key", b"row")
        db.commit()
        db.flush()
        db.table("logged").put(b"key", b"row")
        db.commit()
        with Database(tmp_path, scanned="ingested", read_only=True) as reader:
            for name in ("ingested", "flushed", "logged"):
                assert reader.table(name).get(b"key") == b"row"
            unwritten = reader.table("unwritten")
            assert not unwritten.may_have_rows()
            unwritten.put(b"key", b"row")
            assert unwritten.may_have_rows()
        assert db.table("unwritten").may_have_rows()  # a writer's next commit may fill it
