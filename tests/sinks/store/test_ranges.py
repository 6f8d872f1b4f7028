import pytest

from citecore.storage.rocks import Database
from sinks.store.locate import Partitions
from sinks.store.update import SAMPLE
from sinks.store.view import View

WORKS = [b"10.5555/%04d" % number for number in range(2000)]


def range_sizes(folder, files, sample, count, *, in_log=False):
    """Store one citation for each DOI of each of `files`, and count those in each key range."""
    with Database(folder, ["citations", "index"], scanned="citations") as database:
        database.table("index").changes.update({b"0\t%d" % n: b"x" for n in range(9000)})
        for number, doi in enumerate(sample):
            database.meta.put(b"%b%d" % (SAMPLE, number), doi)
        database.commit()
        database.flush()
        for number, cited in enumerate(files):
            for doi in cited:
                database.table("citations").put(b"%b\tdoi\t10.5555/by.%d" % (doi, number), b"{}")
            database.commit(ingest_above=10**6 if in_log else 0)
        with View(Partitions({0: folder}, 1)) as view:
            ranges = view.ranges(count)
            assert not any(b"\t" in start for start, _ in ranges)
            sizes = [len(list(view.database(0).scan("citations", *keys))) for keys in ranges]
    assert sum(sizes) == sum(map(len, files))
    return sizes


NARROW = [WORKS[start : start + 100] for start in range(0, 2000, 100)]


@pytest.mark.parametrize(
    ("files", "sample"),
    [
        pytest.param(NARROW, WORKS[-200:], id="a sample of the last keys"),
        pytest.param(NARROW, WORKS[700:701] * 300, id="a sample of one work"),
        pytest.param(NARROW, [], id="no sample"),
        pytest.param([*NARROW, WORKS[::20]], WORKS[:100:5], id="a recent file over compacted ones"),
        pytest.param([WORKS[::2], WORKS[1::2]], WORKS[::10], id="only files that overlap"),
    ],
)
def test_ranges_are_even(tmp_path, files, sample):
    sizes = range_sizes(tmp_path, files, sample, 4)
    assert len(sizes) == 4
    assert max(sizes) < 1.3 * sum(sizes) / 4


def test_citations_that_are_in_no_file_yet_are_split_by_the_sample(tmp_path):
    assert range_sizes(tmp_path, [WORKS], WORKS[::4], 4, in_log=True) == [500] * 4


def test_an_empty_store_has_one_range(tmp_path):
    assert range_sizes(tmp_path, [], [], 4) == [0]
