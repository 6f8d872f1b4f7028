"""When sorted runs are merged, and by how many threads."""

import re

import pytest

from citecore.storage import rocks
from citecore.storage.rocks import Database
from citecore.storage.rocks_options import TUNING
from citecore.storage.table_files import table_files
from tests.support.cli import eventually, run
from tests.support.data import work, write_jsonl


def add_runs(database, numbers):
    for number in numbers:
        for first in (b"a", b"z"):  # so that all runs overlap
            database.table("large").put(b"%b\t%d" % (first, number), b"row")
        database.commit(sync=False, ingest_above=0)


def count_files(path):
    with Database(path, scanned="large", read_only=True) as reader:
        return len(table_files(reader.path, "large"))


def test_a_table_that_is_compacted_rarely_is_still_compacted(tmp_path):
    most = TUNING.sorted_runs_for_one_scan - 1
    with Database(tmp_path, ["large"], scanned="large") as database:
        database.compact_rarely("large")
        add_runs(database, range(most))
        assert count_files(tmp_path) == most
        add_runs(database, [most])
        eventually(lambda: count_files(tmp_path) < most)
        assert len(list(database.scan("large"))) == 2 * (most + 1)


def test_the_next_writer_compacts_as_usual(tmp_path):
    with Database(tmp_path, ["large"], scanned="large") as database:
        database.compact_rarely("large")
        add_runs(database, range(2 * TUNING.sorted_runs))
    with Database(tmp_path, ["large"], scanned="large"):
        eventually(lambda: count_files(tmp_path) < TUNING.sorted_runs)


def logged_threads(path):
    """The limits on jobs and on the parts of one compaction, as RocksDB itself reports them."""
    limits = re.findall(
        r"max_(?:background_jobs|subcompactions): (\d+)", (path / "LOG").read_text()
    )
    return set(map(int, limits))


@pytest.mark.parametrize(("workers", "threads"), [(1, 2), (5, 5), (16, 8)])
def test_a_load_compacts_in_as_many_threads_as_it_has_workers(tmp_path, workers, threads):
    works, state = write_jsonl(tmp_path / "works", [work("10.5555/a1")]), tmp_path / "state"
    run("replay", works, "--state", state, "--workers", workers)
    assert logged_threads(state / "partitions" / "0") == {threads}


def test_any_other_writer_keeps_to_the_cores_that_it_may_use(tmp_path, monkeypatch):
    monkeypatch.setattr(rocks, "usable_cores", lambda: 3)
    Database(tmp_path).close()
    assert logged_threads(tmp_path) == {3}
