"""`lookup` and `tail` with a file of ids."""

import csv
import json
import subprocess

import pytest

from tests.support import library
from tests.support.cli import eventually, run, start
from tests.support.data import work, write_jsonl
from tests.support.library import ABSENT, ALIAS, ARXIV, CITERS, MAIN, ODD, SEQUEL, TITLE, WITHHELD
from tests.support.saving import as_xlsx

pytestmark = pytest.mark.slow


@pytest.fixture
def state(tmp_path_factory):
    return f"--state={library.state(tmp_path_factory)}"


@pytest.fixture
def ids(tmp_path):
    (tmp_path / "ids.txt").write_text(f"https://doi.org/{ALIAS}\narXiv:{ARXIV}v2\n{ABSENT}\n")
    return tmp_path / "ids.txt"


def test_counts_of_a_file_leave_the_unknown_empty(state, ids):
    rows = csv.DictReader(run("lookup", ids, "--counts", state).stdout.splitlines())
    assert [(r["asked"], r["citation_count"], r["cites_count"], r["title"]) for r in rows] == [
        (f"https://doi.org/{ALIAS}", "5", "0", TITLE),
        (f"arXiv:{ARXIV}v2", "2", "", "Preprint"),
        (ABSENT, "2", "", ""),
    ]


@pytest.fixture
def workbook(tmp_path):
    rows = [["Owner", "DOI", "Score"], ["=Ann", f"{ALIAS}.", -2], ["Bo", "", 1], ["Cy", "n/a", 1]]
    rows += [["Di", f"{MAIN} {SEQUEL}", 1], ["Ed", MAIN.upper(), 1.5], ["Flo", SEQUEL, 0]]
    (tmp_path / "papers.xlsx").write_bytes(as_xlsx({"Papers": rows}))
    return tmp_path / "papers.xlsx"


def cells(done, *columns):
    rows = csv.DictReader(done.stdout.splitlines())
    return [tuple(row[column] for column in columns) for row in rows]


def test_a_workbook_keeps_its_columns_and_loses_its_blank_and_bad_rows(state, workbook):
    done = run("lookup", workbook, ABSENT, "--counts", "--keep-columns", "--skip-bad-rows", state)
    assert cells(done, "Owner", "list_DOI", "Score", "doi", "citation_count") == [
        ("'=Ann", f"{ALIAS}.", "-2", MAIN, "5"),
        ("Ed", MAIN.upper(), "1.5", MAIN, "5"),
        ("Flo", SEQUEL, "0", SEQUEL, "0"),
        ("", "", "", ABSENT, "2"),
    ]
    assert "1 blank cell (row 3)" in done.stderr and "Passed over 2 bad rows" in done.stderr


def test_what_is_new_for_a_list_comes_with_titles_and_the_lists_columns(state, workbook):
    flags = ["--ids", workbook, "--op=add", "--format=csv", "--keep-columns", "--skip-bad-rows"]
    done = run("tail", "--since=2020", *flags, state)
    rows = cells(done, "Owner", "cited", "cited_title", "citing", "title", "still_cites")
    assert len(set(rows)) == len(rows) and "Passed over 2 bad rows" in done.stderr
    for owner in ("'=Ann", "Ed"):
        own = {row[3]: row[4] for row in rows if row[:3] == (owner, MAIN, TITLE)}
        assert sorted(own) == CITERS and own[ODD] == "'=1+1 <script>"
    assert all(row[5] == str(row[1] == MAIN).lower() for row in rows)
    assert run("tail", "--since=2999", *flags, state).stdout == done.stdout.split("\n")[0] + "\n"


def test_lookup_reads_its_own_csv(state, ids):
    def lookup(*flags, **options):
        return run("lookup", *flags, state, **options)

    counts = lookup(ids, "--counts")
    again = lookup("-", "--counts", input=counts.stdout)
    assert cells(again, "doi", "citation_count") == cells(counts, "doi", "citation_count")
    citers = lookup(MAIN, "--format=csv").stdout
    assert "--column citing or --column cited" in lookup("-", input=citers, status=1).stderr
    chosen = lookup("-", "--counts", "--column=citing", input=citers)
    assert cells(chosen, "doi") == [(doi,) for doi in CITERS]


def test_references_as_json(state):
    printed = run("lookup", ODD, WITHHELD, "--references", state).stdout
    known, unknown = map(json.loads, printed.splitlines())
    assert [(r["doi"], len(r["matches"])) for r in known["references"]] == [(MAIN, 1), (ABSENT, 1)]
    assert (unknown["references"], unknown["references_unknown"]) == (None, "withheld")


def test_a_table_lists_a_work_once_however_often_it_is_named(state):
    done = run("lookup", ALIAS, "--retracted", "--format=table", state)
    header, *lines = done.stdout.splitlines()
    assert [line[header.index("citing") :].split()[0] for line in lines] == CITERS
    assert lines[-1].split()[2:] == ["?", "publisher", "?"]
    assert "unknown whether 1 of the 7 Crossref works are retracted" in done.stderr


@pytest.mark.parametrize("command", ["lookup", "tail"])
def test_a_bad_list_is_refused_before_any_answer(state, ids, command):
    ids.write_text(f"{MAIN}\n{SEQUEL}\nnonsense\n")
    done = run(command, "--ids", ids, state, status=1)
    assert "ids.txt, line 3: 'nonsense'" in done.stderr and not done.stdout


def test_tail_takes_an_alias_for_its_prime_and_an_arxiv_id_for_its_doi(state, ids):
    lines = run("tail", "--ids", ids, "--no-follow", state).stdout.splitlines()
    cited = {json.loads(line)["cited"] for line in lines}
    assert cited - {ALIAS} == {MAIN, f"10.48550/arxiv.{ARXIV}", ABSENT}


def test_tail_follows_a_listed_doi_that_becomes_an_alias(tmp_path, ids):
    def replay(*works):
        run("replay", write_jsonl(tmp_path / "in", works), state, "--workers=1")

    state, cursor = f"--state={tmp_path / 'state'}", tmp_path / "cursor"
    replay(work(ODD, MAIN, ABSENT))
    flags = ["--ids", ids, "--from-start", "--cursor", cursor]
    with start("tail", state, *flags, stdout=subprocess.PIPE) as tail:
        assert json.loads(tail.stdout.readline())["cited"] == ABSENT
        replay(work(MAIN, aliases=[ALIAS]))
        replay(work(SEQUEL, MAIN, WITHHELD))
        last = json.loads((tmp_path / "state/feed/changes.jsonl").read_text().splitlines()[-1])
        eventually(lambda: int(cursor.read_text()) == last["seq"])
        tail.stop()
        added = [c for c in map(json.loads, tail.stdout) if c["op"] == "add"]
    assert [(change["citing"], change["cited"]) for change in added] == [(SEQUEL, MAIN)]


def test_tail_follows_damaged_ids_to_works_that_come_only_later(tmp_path):
    def replay(*works):
        run("replay", write_jsonl(tmp_path / "in", works), state, "--workers=1")

    state, cursor = f"--state={tmp_path / 'state'}", tmp_path / "cursor"
    rows = [f"{ABSENT}?via=ihub", "doi:10.5555/late-2020-1", "10.5555/alias_1."]
    (tmp_path / "ids").write_text("\n".join(rows))
    replay(work(ODD, ABSENT, MAIN))
    flags = ["--ids", tmp_path / "ids", "--from-start", "--cursor", cursor]
    with start("tail", state, *flags, stdout=subprocess.PIPE) as tail:
        assert eventually(lambda: cursor.exists() and int(cursor.read_text()))
        replay(work("10.5555/late.2020.1"), work(MAIN, aliases=[ALIAS]))
        replay(work(SEQUEL, MAIN, WITHHELD, "10.5555/late.2020.1"))
        last = json.loads((tmp_path / "state/feed/changes.jsonl").read_text().splitlines()[-1])
        eventually(lambda: int(cursor.read_text()) == last["seq"])
        tail.stop()
        added = {
            (c["citing"], c["cited"]) for c in map(json.loads, tail.stdout) if c["op"] == "add"
        }
    assert added == {(ODD, ABSENT), (SEQUEL, MAIN), (SEQUEL, "10.5555/late.2020.1")}
