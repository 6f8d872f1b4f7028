import json

from tests.citestream.analysis.inputs import (
    contents,
    openalex_source,
    openalex_work,
    results,
    rows,
    write_csv,
    write_dump,
    write_meta,
)
from tests.support.cli import run

HEADER = ("omid", "openalex_id", "type")
COMMAND = "multi-mapped --multi-mapped table.csv --openalex dump"
RECORDS = (
    openalex_work("W1", "10.5555/article", pmid=1),
    openalex_work("W2", "10.5555/copy", pmid=1),
    openalex_work("W3", "10.1101/123456", version="submittedVersion"),
    openalex_work("W4", "10.5555/second"),
    openalex_work("W5", "10.5555/Paper.V2"),
    openalex_work("W6", "10.5281/ZENODO.100"),
    openalex_work("W7", "10.5555/erratum", type_="erratum"),
    openalex_work("W8", "10.4444/elsewhere"),
    openalex_source("S1", "1111-111X", "2222-2222"),
    openalex_source("S2", issn_l="1111-111x"),
    openalex_source("S3", "3333-3333"),
)


def test_rows_are_counted_by_entity_type_and_category_and_each_is_listed(analyze):
    write_dump(*RECORDS)
    table = [(f"omid:br/{n}", f"W1 W{n}", "book" if n > 6 else "report") for n in range(2, 9)]
    table += [("omid:br/9", "S1 S2", "journal"), ("omid:br/1", "S1 S3", "journal")]
    write_csv("table.csv", HEADER, *table)
    analyze(COMMAND)
    assert json.dumps(results("categories")) == json.dumps(
        {
            "works": {
                "report": {"A": 1, "B": 1, "C": 1, "D": 1, "E": 1},
                "book": {"F": 1, "non classified": 1},
            },
            "sources": {"journal": {"A": 1, "non classified": 1}},
        }
    )
    listed = rows("analysis/categories.csv")
    assert [row[:3] for row in listed] == table
    assert [row[4] for row in listed] == [*"ABCDEF", "non classified", "A", "non classified"]
    assert listed[0][3:] == ("works", "A", "W1 and W2 share pmid:1")


def test_works_are_taken_in_the_order_of_the_cell(analyze):
    write_dump(*RECORDS)
    write_csv("table.csv", HEADER, ("omid:br/1", "W5 W6", ""), ("omid:br/2", "W6 W5", ""))
    analyze(COMMAND)
    assert [row[4] for row in rows("analysis/categories.csv")] == ["D", "E"]


def test_an_id_that_the_dump_lacks_is_named(analyze):
    write_dump(*RECORDS)
    write_csv("table.csv", HEADER, ("omid:br/1", "W99 W1", "book"))
    assert "Rows with an OpenAlex id that is not in the dump: 1" in analyze(COMMAND)
    assert rows("analysis/categories.csv")[0][4:] == ("non classified", "not in the dump: W99")


def test_an_empty_table_gives_empty_results(analyze):
    write_dump(*RECORDS)
    write_csv("table.csv", HEADER)
    analyze(COMMAND)
    assert results("categories") == {"works": {}, "sources": {}}


def test_the_mapped_table_is_refused(analyze):
    write_dump(*RECORDS)
    write_csv("table.csv", HEADER, ("omid:br/1", "W1", "book"))
    assert "table.csv, line 2: 'W1' is not two or more ids" in analyze(COMMAND, status=1)


def test_no_byte_depends_on_the_run_or_on_the_order_of_the_inputs(analyze, monkeypatch):
    ids = ["doi:10.5555/paper.v2", "doi:10.5281/zenodo.100", "doi:10.1101/123456"]
    for seed, step in (("1", 1), ("2", -1)):
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        write_dump(*RECORDS[::step])
        write_meta(" ".join(ids[::step]))
        run("analyze", "map", "--meta", "meta.csv", "--openalex", "dump", "--dir", seed)
        run("analyze", "multi-mapped", "--openalex", "dump", "--dir", seed)
    assert rows("1/categories.csv")[0][1:5] == ("W3 W5 W6", "journal article", "works", "B")
    first, second = contents("1"), contents("2")
    del first["resources/0.csv"], second["resources/0.csv"]  # it repeats the cell as it was given
    assert first == second
