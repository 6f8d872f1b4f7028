import orjson
import pytest

from citecore import records
from tests.support.data import dataset, work

WORKS = [work("10.5555/a", "10.5555/b", indexed=7), work("10.5555/b", aliases=["10.5555/c"])]


def described(item):
    if isinstance(item, records.BadRecord):
        return item.position, item.reason
    return item.position, item.doi, item.updated, item.aliases, bytes(item.raw)


@pytest.mark.parametrize("odd", [[], [{"title": "no DOI"}], [7], [dataset("10.5556/d")], [WORKS]])
def test_a_snapshots_file_gives_the_records_that_its_bare_list_gives(odd):
    items = [WORKS[0], *odd, WORKS[1]]
    from_file = list(map(described, records.decode(orjson.dumps({"items": items}))))
    assert from_file == list(map(described, records.decode(orjson.dumps(items))))
    assert from_file[-1][0] == f"item {len(items)}"
    assert from_file[-1][-1] == orjson.dumps(WORKS[1])
