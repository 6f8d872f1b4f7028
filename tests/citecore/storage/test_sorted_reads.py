"""Reading many keys at once, by a scan where they lie densely and one by one elsewhere."""

import random

import pytest

from citecore.storage.rocks import Database

STORED = {b"%06d" % number: b"row %d" % number for number in range(1000, 61_000, 2)}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with Database(tmp_path_factory.mktemp("sorted"), ["rows"]) as opened:
        opened.table("rows").changes.update(STORED)
        opened.commit()
        yield opened


def keys_of(numbers):
    return [b"%06d" % number for number in sorted(numbers)]


@pytest.mark.parametrize(
    "numbers",
    [
        [],
        [1000],
        [1001],
        [5, 7],
        [70_000, 80_000],
        [1000, 1030, 1031],  # the scan's first page ends at 1030
        [2000] * 3 + [50_000] * 3,
        range(62_000),
        range(0, 62_000, 101),
        [*range(9000), *range(9000, 62_000, 999)],
        [*range(0, 50_000, 999), *range(50_000, 62_000)],
        *(random.Random(size).sample(range(62_000), size) for size in (30, 3000, 7500, 20_000)),
    ],
    ids=lambda numbers: f"{len(numbers)} keys",
)
def test_each_key_gets_its_row_or_none(database, numbers):
    keys = keys_of(numbers)
    assert database.read_sorted("rows", keys) == list(map(STORED.get, keys))
    assert database.read_sorted("no such table", keys) == [None] * len(keys)


@pytest.mark.parametrize(("step", "fewest", "most"), [(2, 30_000, 30_000), (40, 1, 1500)])
def test_the_scan_ends_early_only_among_sparse_keys(database, monkeypatch, step, fewest, most):
    lengths, scan_pages = [], database.scan_pages

    def counted(*arguments):
        for page in scan_pages(*arguments):
            lengths.append(len(page))
            yield page

    monkeypatch.setattr(database, "scan_pages", counted)
    database.read_sorted("rows", keys_of(range(1000, 61_000, step)))
    assert fewest <= sum(lengths) <= most
