from pathlib import Path

import pytest

from tests.citestream.analysis.inputs import (
    contents,
    openalex_source,
    openalex_work,
    results,
    rows,
    write,
    write_csv,
    write_dump,
    write_meta,
)

COMMAND = "map --meta meta.csv --openalex dump"


def matches():
    """The OpenAlex ids of each resource, in the order of their names."""
    found = rows("analysis/mapped") + rows("analysis/multi_mapped")
    found += [(omid, "") for omid, _ in rows("analysis/non_mapped")]
    return [row[1] for row in sorted(found)]


def test_resources_go_to_the_table_for_one_id_several_or_none(analyze):
    write_dump(openalex_work("W2", "10.5555/a"), openalex_work("W1", "10.5555/b"))
    write_meta("doi:10.5555/a", "doi:10.5555/a doi:10.5555/b", "doi:10.5555/c", "", type_="book")
    assert "Rows left out for having no external id: 1" in analyze(COMMAND)
    files = contents()
    header = b'"omid","openalex_id","type"\n'
    assert files["mapped/0.csv"] == header + b'"omid:br/1","W2","book"\n'
    assert files["multi_mapped/multi_mapped_omids.csv"] == header + b'"omid:br/2","W1 W2","book"\n'
    assert files["non_mapped/0.csv"] == b'"omid","type"\n"omid:br/3","book"\n'
    assert rows("analysis/resources")[2:] == [("omid:br/3", "doi:10.5555/c", "book")]
    counts = {"mapped": 1, "multi_mapped": 1, "non_mapped": 1}
    others = {"without_external_ids": 1, "already_mapped": 0, "bad_records": 0, "passed_over": 0}
    assert results("mapping") == counts | others | {"by_type": {"book": counts}}


def test_issns_outrank_dois_which_outrank_the_other_ids(analyze):
    write_dump(
        openalex_work("W1", "10.5555/a"),
        openalex_work("W2", pmid=2, pmcid="PMC2"),
        openalex_source("S1", "1111-1111", wikidata="http://www.wikidata.org/entity/Q1"),
    )
    expected = {
        "doi:10.5555/a issn:1111-1111": "S1",
        "doi:10.5555/a issn:9999-9999": "",
        "pmid:2 doi:10.5555/a": "W1",
        "pmid:2 doi:10.5555/absent": "",
        "pmid:2 pmcid:PMC2": "W2",
        "pmid:2 wikidata:Q1": "S1 W2",
        "isbn:9781482244342": "",
    }
    write_meta(*expected)
    analyze(COMMAND)
    assert matches() == list(expected.values())


def test_ids_match_however_each_side_spells_them(analyze):
    write_dump(
        openalex_work("W1", "10.5555/A%20b"),
        openalex_work("W2", pmcid="2/"),
        {"id": "https://openalex.org/W3", "doi": "https://doi.org/10.5555/top", "ids": None},
        openalex_source("S1", issn_l="1111-111X"),
        openalex_source("S2", "2222-2222", issn_l="3333-3333"),
        openalex_source("S3", wikidata="https://www.wikidata.org/wiki/Q3"),
    )
    expected = {
        "DOI:10.5555/a%20B": "W1",
        "pmcid:PMC2": "W2",
        "doi:10.5555/top": "W3",
        "issn:1111111x": "S1",
        "issn:3333-3333": "",
        "wikidata:Q3": "S3",
    }
    write_meta(*expected)
    analyze(COMMAND)
    assert matches() == list(expected.values())


def test_only_the_newest_copy_of_a_record_counts(analyze):
    write_dump(openalex_work("W1", "10.5555/new"), day="2026-02-01")
    write_dump(openalex_work("W1", "10.5555/old"), day="2025-12-31")
    write_meta("doi:10.5555/new", "doi:10.5555/old")
    analyze(COMMAND)
    assert matches() == ["W1", ""]


def test_rows_of_one_resource_are_merged(analyze):
    write_dump(openalex_work("W1", "10.5555/a"), openalex_work("W2", "10.5555/b"))
    twice = [("omid:br/1 doi:10.5555/a", ""), ("omid:br/1 doi:10.5555/b", "book")]
    write_csv("meta.csv", ("id", "type"), *twice)
    analyze(COMMAND)
    assert rows("analysis/multi_mapped") == [("omid:br/1", "W1 W2", "book")]


def test_a_resource_without_an_omid_goes_by_its_doi(analyze):
    write_dump(openalex_work("W1", "10.5555/a"))
    write_csv("meta.csv", ("id", "type"), ("isbn:9781482244342 doi:10.5555/a", "book"))
    analyze(COMMAND)
    assert rows("analysis/mapped") == [("doi:10.5555/a", "W1", "book")]


def test_new_rows_leaves_out_what_has_an_openalex_id(analyze):
    write_dump(openalex_work("W1", "10.5555/a"))
    write_meta("doi:10.5555/a openalex:W1", "doi:10.5555/b")
    analyze(COMMAND, "--new-rows", "--no-type-field")
    assert (rows("analysis/mapped"), rows("analysis/non_mapped")) == ([], [("omid:br/2",)])
    assert results("mapping")["already_mapped"] == 1
    assert len(rows("analysis/resources")) == 2


def test_issns_without_the_sources_are_refused_rather_than_called_unmapped(analyze):
    write_dump(openalex_work("W1", "10.5555/a"))
    write_meta("issn:1111-1111")
    assert "give --openalex-sources" in analyze(COMMAND, status=2)


@pytest.mark.parametrize("root", ["dump/data/jsonl", "dump/legacy-data", "dump"])
def test_each_layout_of_the_dump_is_found(analyze, root):
    write_dump(openalex_work("W1", "10.5555/a"), root=root)
    write_meta("doi:10.5555/a")
    analyze(COMMAND)
    assert matches() == ["W1"]


def test_tables_split_at_ten_thousand_rows_and_a_smaller_run_leaves_no_part_behind(analyze):
    write_dump(openalex_work("W1", "10.5555/a"))
    write_meta(*(f"doi:10.5555/{n}" for n in range(10_001)))
    analyze(COMMAND)
    assert [len(rows(f"analysis/non_mapped/{n}.csv")) for n in (0, 1)] == [10_000, 1]
    write("analysis/non_mapped/.gitkeep", "")
    write_meta("doi:10.5555/a")
    analyze(COMMAND)
    assert contents("analysis/non_mapped") == {"0.csv": b'"omid","type"\n', ".gitkeep": b""}


def test_a_failed_run_leaves_the_earlier_outputs_and_no_scratch(analyze):
    write_dump(openalex_work("W1", "10.5555/a"))
    write_meta("doi:10.5555/a")
    analyze(COMMAND)
    before = contents()
    part = next(Path("dump").rglob("*.gz"))
    part.write_bytes(part.read_bytes()[:-12])
    assert f"{part} is cut or corrupt" in analyze(COMMAND, "--temp-dir", "temp", status=1)
    assert contents() == before
    assert not list(Path("temp").iterdir())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mapped mine", "mine is replaced as a whole, but holds notes.txt"),
        ("--mapped out --non-mapped out", "overlap"),
        ("--results meta.csv", "overlaps the input meta.csv"),
        ("--mapped dump/data/works/out", "overlaps the input"),
        ("--mapped meta.csv", "overlaps the input"),
        ("--results mine", "it is a folder"),
    ],
)
def test_outputs_that_would_harm_other_files_are_refused(analyze, tmp_path, flags, message):
    write_dump(openalex_work("W1", "10.5555/a"))
    write_meta("doi:10.5555/a")
    write("mine/notes.txt", "keep")
    before = contents(tmp_path)
    assert message in analyze(f"{COMMAND} {flags}", status=2)
    assert contents(tmp_path) == before


def test_paths_are_not_read_as_sql_or_patterns(analyze):
    odd = "it's [a] *?; type=x é"
    write_dump(openalex_work("W1", "10.5555/a"), root=f"{odd}/dump")
    write_meta("doi:10.5555/a")
    analyze("map --meta meta.csv --openalex", f"{odd}/dump", "--temp-dir", odd, "--dir", odd)
    assert rows(f"{odd}/mapped") == [("omid:br/1", "W1", "journal article")]


def test_a_formula_is_defused_in_tables_and_restored_in_results(analyze):
    write_dump(openalex_work("W1", "10.5555/a"), openalex_work("W2", "10.5555/a"))
    formula = '=SUM(1,"+2")'
    write_meta("doi:10.5555/a", type_=formula)
    analyze(COMMAND)
    analyze("multi-mapped --openalex dump")
    assert rows("analysis/multi_mapped")[0][2] == f"'{formula}"
    assert results("categories")["works"] == {formula: {"A": 1}}
