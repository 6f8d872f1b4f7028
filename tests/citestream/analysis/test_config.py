import json
from pathlib import Path

import pytest

from tests.citestream.analysis.inputs import (
    entity,
    history,
    openalex_source,
    openalex_work,
    rows,
    write,
    write_dump,
    write_meta,
    write_rdf,
)

MAPPING = """
meta_tables: {meta_dump_zip: meta.csv, meta_ids_out: ids, all_rows: True}
openalex_works: {inp_dir: dump/data/works, out_dir: unused/works, entity_type: work}
openalex_sources: {inp_dir: dump/data/sources, out_dir: unused/sources, entity_type: source}
db_works_doi: {inp_dir: unused/works, db_path: unused/ids.db, id_type: doi, entity_type: work}
mapping:
  inp_dir: ids/primary_ents
  db_path: unused/ids.db
  out_dir: 2024.10/one
  multi_mapped_dir: 2024.10/several
  non_mapped_dir: 2024.10/none
  type_field: True
  all_rows: True
"""
PROVENANCE = """
br_rdf_path: br.zip
prov_db_path: unused/prov.db
meta_tables_csv: ids/primary_ents
omid_db_path: unused/omids.db
extra_br_out_dir: extra
non_mapped_dir: 2024.10/none
results_out_path: out/sources.json
"""
CATEGORIES = """
mm_csv_dir: 2024.10/several/
oa_dump_works: dump/data/works
oa_dump_sources: dump/data/sources
works_full_metadata_dir: unused/works
sources_full_metadata_dir: unused/sources
flat_csv_dir: unused/flat
db_path: unused/full.db
sql_schema_path: unused/schema.sql
out_file_path: out/causes.json
"""


@pytest.fixture
def inputs(analyze):
    works = [openalex_work(f"W{n}", f"10.5555/{doi}") for n, doi in enumerate("abb")]
    write_dump(*works, openalex_source("S1"))
    write_meta("doi:10.5555/a openalex:W0", "doi:10.5555/b", "doi:10.5555/c", type_="book")
    write_rdf([entity(4, None, identified=False)], [history(3, "s:1"), history(4, "s:2")])


@pytest.mark.parametrize("combined", [False, True])
def test_the_files_of_omid_openalex_drive_all_three_analyses(analyze, inputs, combined):
    configs = {"map": MAPPING, "unmapped": PROVENANCE, "multi-mapped": CATEGORIES}
    for command, own in configs.items():
        analyze(command, "-c", write("c.yaml", "".join(configs.values()) if combined else own))
    assert rows("2024.10/one") == [("omid:br/1", "W0", "book")]
    assert rows("extra") == [("omid:br/4", "", "True")]
    assert list(json.loads(Path("out/sources.json").read_text())) == ["", "book"]
    assert json.loads(Path("out/causes.json").read_text())["works"] == {"book": {"A": 1}}
    assert {file.name for file in Path("out").glob("*.html")} == {"sources.html", "causes.html"}
    assert not Path("unused").exists()
    assert not Path("analysis").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read_and_a_flag_outranks_it(analyze, inputs, encoding):
    write("c.yaml", MAPPING.replace("\n", "\r\n").encode(encoding))
    analyze("map --mapped elsewhere -c c.yaml")
    assert (len(rows("elsewhere")), len(rows("2024.10/none"))) == (1, 1)
    assert not Path("2024.10/one").exists()


def test_meta_and_a_state_exclude_each_other_unless_one_outranks(analyze, inputs, monkeypatch):
    command = "map --meta meta.csv --openalex dump"
    assert "not both" in analyze(command, "--state", "elsewhere", status=2)
    monkeypatch.setenv("CITESTREAM_STATE", "elsewhere")
    analyze(command)
    assert len(rows("analysis/mapped")) == 1
    assert "elsewhere" in analyze("map -c", write("c.yaml", MAPPING), status=1)


def test_either_all_rows_key_leaves_out_what_has_an_openalex_id(analyze, inputs):
    analyze("map -c", write("c.yaml", MAPPING.replace("all_rows: True", "all_rows: no", 1)))
    assert rows("2024.10/one") == []


def test_without_a_meta_dump_the_reduced_tables_are_mapped(analyze, inputs):
    write("ids/primary_ents/mine.csv", "omid,ids,type\nomid:br/7,doi:10.5555/a,report\n")
    analyze("map -c", write("c.yaml", MAPPING.replace("meta.csv", "''")))
    assert rows("2024.10/one") == [("omid:br/7", "W0", "report")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("db_path: x\nmm_cvs_dir: x", "line 2: unknown key `mm_cvs_dir`. Is it `mm_csv_dir`?"),
        ("dir: a\ndir: b", "line 2: `dir` is given twice"),
        ("dir: [a, b]", "line 1: `dir` takes a single value"),
        ('dir: "C:\\temp"', "line 1: `dir` has a control character"),
        ("mapping:\n  all_rows: maybe", "line 2: `mapping.all_rows` is true or false"),
        ("mapping: {non_mapped_dir: a}\nnon_mapped_dir: b", "line 2: `non_mapped_dir` leads to b"),
        ("dir: a\n\tstate: b", "line 2: not YAML"),
        ("", "line 1: expected lines of `key: value`"),
        (b"dir: \xe9t\xe9", "position 5: invalid continuation byte"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(analyze, content, message):
    assert f"c.yaml, {message}" in analyze("map -c", write("c.yaml", content), status=2)
