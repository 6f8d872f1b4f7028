import gzip
import json
import subprocess
import sys

import pytest

from citestream.analysis import documents
from tests.citestream.analysis.inputs import (
    contents,
    openalex_work,
    results,
    rows,
    write,
    write_dump,
    write_meta,
)
from tests.support.saving import tarred, zipped

TABLE = 'id,title,type\nomid:br/1 doi:10.5555/a,"Été, ""x""\nand\\",book\n'
MAPPED = [("omid:br/1", "W1", "book")]
LINE = json.dumps(openalex_work("W1", "10.5555/a")) + "\n"


SAVED_AS = {
    "bom": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.encode("utf-16"),
    "code page": TABLE.encode("cp1252"),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "semicolons": "sep=;\n" + TABLE.replace(",", ";"),
    "tabs": TABLE.replace(",", "\t"),
    "title and empty rows": f"Export of May\n\n{TABLE},,\n\n",
    "other order and case": " Type , ID\nbook , omid:br/1  doi:10.5555/a \n",
    "joined with cat": TABLE + TABLE,
    "reduced": "omid,ids,type\nomid:br/1,doi:10.5555/a,book\n",
    "long cell": TABLE.replace("Été", "x\0" * 200_000),
    "gzip": gzip.compress(TABLE.encode()),
    "zip": zipped({"csv/0.csv": TABLE, "README.txt": "", "__MACOSX/csv/._0.csv": "\0"}),
    "tar": gzip.compress(tarred({"README.txt": b"no table", "csv/0.csv": TABLE.encode()})),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_meta_csv_reads_the_same_however_it_is_saved(analyze, form):
    write_dump(openalex_work("W1", "10.5555/a"))
    analyze("map --strict --openalex dump --meta", write("meta", SAVED_AS[form]))
    assert (rows("analysis/mapped"), rows("analysis/non_mapped")) == (MAPPED, [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: expected a CSV header with `omid` and `ids`, or `id`, but it is empty"),
        ("citing,cited\na,b\n", "but it starts with 'citing,cited'"),
        ("id,id\na:1,b:1\n", "line 1: two columns are named id"),
        ("id,type\n", "holds no resource"),
        (TABLE + '"omid:br/2,x,book\n', "line 4: broken quoting"),
        (zipped({"0.csv": TABLE})[:-9], "cut, corrupt or unreadable zip"),
        (zipped({"0.txt": TABLE}), "holds no .csv file"),
    ],
)
def test_unreadable_meta_csv_is_refused_with_the_cause(analyze, content, message):
    write_dump(openalex_work("W1", "10.5555/a"))
    output = analyze("map --openalex dump --meta", write("meta.csv", content), status=1)
    assert "meta.csv" in output
    assert message in output


def test_bad_records_are_named_counted_and_skipped_unless_strict(analyze):
    write("meta.csv", TABLE + "omid:br/2,short\n12345,x,book\n")
    write("works.jsonl", '{"id": "W2", "ids"\n\n{"ids": {}}\n{"id": "S1"}\n' + LINE)
    command = "map --meta meta.csv --openalex-works works.jsonl"
    output = analyze(command)
    for message in (
        "meta.csv, line 4: 2 cells, where the header has 3",
        "meta.csv, line 5: '12345' is not an id of the form scheme:value",
        "works.jsonl, line 1: not an OpenAlex record",
        "works.jsonl, line 3: not an OpenAlex record: Object missing required field `id`",
        "works.jsonl, line 4: 'S1' is not a work's id",
    ):
        assert message in output
    assert (rows("analysis/mapped"), results("mapping")["bad_records"]) == (MAPPED, 5)
    assert "Error: meta.csv, line 4" in analyze(command, "--strict", status=1)


def test_a_flaw_in_a_field_that_is_not_used_costs_no_work(analyze):
    write("meta.csv", TABLE)
    write("works.jsonl", '{"title": "\\ud83d", "fwci": NaN, ' + LINE[1:])
    analyze("map --strict --meta meta.csv --openalex-works works.jsonl")
    assert rows("analysis/mapped") == MAPPED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "works holds no record"),
        ("PAR1", "is Parquet"),
        ('{"id": "S1"}\n', "no record is usable, starting with works, line 1"),
        (LINE + "x\n" * 1001, "more than 1,000 bad records, from works, line 2"),
    ],
    ids=["empty", "parquet", "sources", "mostly bad"],
)
def test_what_is_no_dump_of_works_is_refused(analyze, content, message):
    write_meta("doi:10.5555/a")
    write("works", content)
    assert message in analyze("map --meta meta.csv --openalex-works works", status=1)


def test_worker_processes_give_the_result_of_one(analyze, monkeypatch):
    monkeypatch.setattr(documents, "_BATCH_BYTES", 1)
    for n in range(4):
        write_dump(openalex_work(f"W{n % 3}", f"10.5555/{n}"), day=f"2026-01-0{n + 1}")
    write("meta.zip", zipped({f"{n}.csv": f"id\ndoi:10.5555/{n}\n" for n in range(4)}))
    for workers in "12":
        analyze(f"map --meta meta.zip --openalex dump --workers {workers} --dir {workers}")
    assert [row[1] for row in rows("2/mapped")] == ["W1", "W2", "W0"]
    assert contents("1") == contents("2")


def test_without_duckdb_the_error_names_the_extra():
    script = "import sys; sys.modules['duckdb'] = None; from citestream.cli import main; main()"
    command = [sys.executable, "-c", script, "analyze", "unmapped", "--rdf", "br.zip"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "the extra `analyze`" in done.stderr
