import io
import random
from contextlib import ExitStack
from functools import partial

import duckdb
import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

import citestream
from citecore.errors import CitestreamError
from citecore.runtime.workers import Pool
from citestream.reader.references import count_cited
from sinks.export import files, lines, nested, row_spill, spill, thrift, works
from sinks.export.outputs import Outputs
from sinks.export.parquet import ParquetFile, RowGroup, write_parquet
from sinks.readiness import whole_view
from sinks.store.view import KeyRange, View
from tests.support import corpus
from tests.support.cli import run
from tests.support.data import text, work, write_jsonl

HUB = "10.5555/hub"


def odd_table(rng, rows):
    """More than 14 columns, which makes a long Thrift list, with nulls and nesting."""
    columns = {f"n{n}": [rng.randrange(-(2**62), 2**62) for _ in range(rows)] for n in range(14)}
    columns["text"] = pyarrow.array(
        [rng.choice([None, "", "é" * 200]) for _ in range(rows)], "utf8"
    )
    columns["unknown"] = pyarrow.nulls(rows, pyarrow.bool_())
    columns["nested"] = [[{"share": rng.random()}] * (n % 3 + 1) for n in range(rows)]
    return pyarrow.table(columns).replace_schema_metadata({"source": "all"})


@pytest.mark.parametrize("lengths", [[], [1], [3, 1, 5000], [2] * 15, [1] * 130])
def test_joined_row_groups_are_the_file_that_one_writer_makes(tmp_path, lengths):
    rng, path, expected = random.Random(1), tmp_path / "joined.parquet", io.BytesIO()
    tables, schema = [odd_table(rng, rows) for rows in lengths], odd_table(rng, 1).schema
    with pyarrow.parquet.ParquetWriter(expected, schema, compression="zstd") as writer:
        for table in tables:
            writer.write_table(table)
    chunked = (pyarrow.Table.from_batches(table.to_batches(700)) for table in tables)
    groups = [RowGroup(partial(pyarrow.table, table), 1) for table in chunked]
    with Pool(1) as pool, ExitStack() as drafts:
        write_parquet([ParquetFile(path, schema, groups, len(groups))], pool, drafts, 2)
    is_same = path.read_bytes() == expected.getvalue()
    assert is_same
    assert pyarrow.parquet.read_metadata(path).metadata[b"source"] == b"all"
    stored = duckdb.execute("SELECT n0 FROM read_parquet(?)", [str(path)]).fetchall()
    assert [n for (n,) in stored] == [n for table in tables for n in table["n0"].to_pylist()]


def test_thrift_keeps_fields_that_no_footer_has_yet():
    # 1: true, 2: -3, 3: [true, false], 300: b"ab", 301: the byte 7
    stored = bytes.fromhex("11  16 05  19 21 01 02  08 d8 04 02 61 62  13 07  00")
    struct = thrift.decode(stored)
    assert (struct[2], len(struct[3]), struct[300]) == (-3, 2, b"ab")
    assert thrift.encode(struct) == stored


@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(1, 7), st.integers(0, 40)), max_size=30),
    st.integers(1, 60),
    st.integers(0, 30),
)
def test_text_is_cut_after_the_line_that_passes_the_size(tmp_path_factory, added, size, split):
    folder = tmp_path_factory.mktemp("spills")
    spills = [spill.Spill(folder / "first"), spill.Spill(folder / "second")]
    added = [(count, views, b"%d%b\n" % (n, b"x" * x)) for n, (count, views, x) in enumerate(added)]
    for number, (count, views, line) in enumerate(added):
        own = spills[number >= split]
        if number % 4:
            own.add("crossref", count, views, line)
        else:
            parts = [own.set_aside(views, part) for part in (line[:1], line[1:])]
            own.add_parts("crossref", count, parts)
    spilled = [each.close() for each in spills]
    for view in spill.VIEW_BITS:
        expected = [b""]
        for _, views, line in sorted(added, key=lambda item: -item[0]):
            expected += [b""] * (len(expected[-1]) > size)
            expected[-1] += line if views & view else b""
        slices = list(spill.text_slices(spilled, "crossref", view, size))
        assert [each.read() for each in slices] == list(filter(None, expected))


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("much-cited")
    fans = [work(f"10.5555/fan.{n}", HUB if n % 3 else text(HUB)) for n in range(5000)]
    records = write_jsonl(folder / "in", [*corpus.works(600), work(HUB), *fans])
    run("replay", records, "--state", folder / "state", "--no-feed")
    return folder / "state"


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr(row_spill, "ROWS_A_GROUP", 700)
    monkeypatch.setattr(nested, "_GROUP_BYTES", 30_000)


def exported(state, folder, workers):
    folder.mkdir(exist_ok=True)
    names = ("edges", "works", "crossref", "crossref_failed")
    outputs = Outputs(**{name: folder / f"{name}.parquet" for name in names})
    with Pool(workers) as pool, whole_view([state], 0) as view:
        files.export(view, outputs, pool, folder, count_cited)
    return contents(folder)


def contents(folder):
    return {path.name: hash(path.read_bytes()) for path in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.usefixtures("small_groups")
def test_workers_key_ranges_and_spills_change_no_byte(state, tmp_path, monkeypatch):
    expected = exported(state, tmp_path / "one", 1)
    edges = pyarrow.parquet.ParquetFile(tmp_path / "one" / "edges.parquet")
    lengths = [edges.metadata.row_group(n).num_rows for n in range(edges.num_row_groups)]
    assert set(lengths[:-1]) == {700}
    assert pyarrow.parquet.read_metadata(tmp_path / "one" / "crossref.parquet").num_row_groups > 4
    with citestream.open(state) as index:
        assert index.edges().to_pylist() == edges.read().to_pylist()
    counts = {
        w["doi"]: w for w in pyarrow.parquet.read_table(tmp_path / "one/works.parquet").to_pylist()
    }
    assert (counts[HUB]["citation_count"], counts[HUB]["mined"]) == (5000, 1667)
    cited = sorted(set(edges.read()["cited"].to_pylist()))
    monkeypatch.setattr(lines, "_LONG_LINE_BYTES", 1000)
    monkeypatch.setattr(works, "_ROWS_A_BATCH", 37)
    monkeypatch.setattr(spill, "_BUFFER_BYTES", 5000)
    for workers, step in ((1, 97), (2, 211)):
        bounds = [b"", b"1", *(doi.encode() for doi in cited[::step]), b"\xff"]
        ranges = list(map(KeyRange, bounds, bounds[1:]))
        monkeypatch.setattr(View, "ranges", lambda *_, ranges=ranges: ranges)
        assert exported(state, tmp_path / f"split-{step}", workers) == expected


@pytest.mark.slow
def test_a_much_cited_work_is_in_the_edge_list_when_no_other_output_is_named(state, tmp_path):
    run("export", "--state", state, "--output-edges", tmp_path / "e.parquet")
    assert (
        pyarrow.parquet.read_table(tmp_path / "e.parquet")["cited"].to_pylist().count(HUB) == 5000
    )


@pytest.mark.slow
@pytest.mark.usefixtures("small_groups")
@pytest.mark.parametrize("error", [KeyboardInterrupt, CitestreamError])
def test_an_export_that_stops_leaves_the_old_files_and_no_scratch(
    state, tmp_path, monkeypatch, error
):
    (tmp_path / "edges.parquet").write_text("old")
    (tmp_path / "crossref.parquet").write_text("old too")
    before, read = contents(tmp_path), row_spill.RowSlice.read

    def read_until_the_last(rows):
        if rows.length < row_spill.ROWS_A_GROUP:
            raise error
        return read(rows)

    monkeypatch.setattr(row_spill.RowSlice, "read", read_until_the_last)
    with pytest.raises(error):
        exported(state, tmp_path, 1)
    assert contents(tmp_path) == before
