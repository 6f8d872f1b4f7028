"""When the scanned table's sorted runs are merged."""

from citecore.storage.rocks import Database
from citecore.storage.rocks_options import TUNING
from citecore.storage.table_files import table_files
from tests.support.cli import eventually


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
