import json

import pyarrow.parquet
import pytest

from citecore.errors import SettingsError
from citecore.runtime.workers import Pool
from sinks.export import nested
from sinks.export.files import export
from sinks.export.outputs import VIEWS, Outputs
from sinks.readiness import whole_view
from tests.support import library
from tests.support.cli import run
from tests.support.data import read_jsonl, write_jsonl
from tests.support.outputs import NAMES

pytestmark = pytest.mark.slow


def as_json(value):
    """A row as its line has it: without what is null or false, and with references as objects."""
    if isinstance(value, list):
        return list(map(as_json, value))
    if not isinstance(value, dict):
        return value
    kept = {name: cell for name, cell in value.items() if cell is not None and cell is not False}
    return {k: json.loads(cell) if k == "reference" else as_json(cell) for k, cell in kept.items()}


def rows(path):
    return as_json(pyarrow.parquet.read_table(path).to_pylist())


@pytest.mark.parametrize("layout", ["nested", "flat"])
def test_each_file_has_the_rows_of_its_json_lines(tmp_path_factory, tmp_path, monkeypatch, layout):
    monkeypatch.setattr(nested, "_GROUP_BYTES", 100)
    monkeypatch.setattr(nested, "_ENTRIES_AT_ONCE", 2)
    with whole_view([library.state(tmp_path_factory)], 0) as view, Pool(1) as pool:
        for suffix in ("jsonl", "parquet"):
            paths = {name: tmp_path / f"{name}.{suffix}" for name in NAMES}
            export(view, Outputs(layout=layout, **paths), pool)
    for name in (name + view for name in NAMES for view in VIEWS):
        assert rows(tmp_path / f"{name}.parquet") == read_jsonl(tmp_path / f"{name}.jsonl")
    assert "'match_type': 'bibliographic', 'agreed': [" in str(rows(paths["crossref"]))
    assert pyarrow.parquet.read_metadata(paths["datacite"]).num_row_groups == 2
    assert Outputs(crossref=paths["crossref"]).hold_citations()
    assert not Outputs(arxiv_failed=paths["arxiv_failed"]).hold_citations()


def test_validate_nests_flat_entries_and_names_one_that_fits_no_column(tmp_path):
    entry = {"doi": "10.5555/b", "raw_match": "x", "reference": {"key": "r1"}}
    lines = [{"arxiv_id": "2101.00007", "cited_by": [entry]}]
    command = ["validate", "--source=arxiv", "-i", write_jsonl(tmp_path / "in", lines)]
    command += ["--datacite-records", write_jsonl(tmp_path / "records", library.records()[-1:])]
    command += ["--output-valid=v.parquet", "--output-failed=f.parquet"]
    run(*command, cwd=tmp_path)
    (row,) = rows(tmp_path / "v_mined.parquet")
    assert row["arxiv_id"] == "2101.00007"
    assert row["cited_by"] == [{"doi": entry.pop("doi"), "provenance": "mined", "matches": [entry]}]
    write_jsonl(tmp_path / "in", [{"doi": "10.5555/a", "cited_by": [{"doi": 7}]}])
    assert "in, line 1: " in run(*command, cwd=tmp_path, status=1).stderr


def test_parquet_is_not_packed_again(tmp_path):
    with pytest.raises(SettingsError, match=r"drop \.gz"):
        Outputs(source="crossref", crossref=tmp_path / "cites.parquet.gz").check()
