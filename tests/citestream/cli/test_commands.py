import json
import os
import pty
import re

import pytest

from tests.support.cli import run, start
from tests.support.data import ROOT, dataset, read_jsonl, text, work, write_jsonl
from tests.support.loopback import serving
from tests.support.outputs import citers, output_flags, reasons
from tests.support.resolver import agency_api

pytestmark = pytest.mark.slow

A, B, C = (f"10.5555/{letter}1" for letter in "abc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    works = [
        work(A),
        work(B, A, "10.5556/d1", text("arXiv:2101.00007")),
        work(C, text(A), text(A), "10.5555/x1"),
    ]
    write_jsonl(tmp_path / "w", works)
    write_jsonl(tmp_path / "d", [dataset("10.5556/d1"), dataset("10.48550/arxiv.2101.00007")])
    return tmp_path


def words(line, **options):
    return run(*line.split(), **options)


def test_a_command_line_of_the_rust_tool_runs_unchanged(folder):
    done = words(
        "pipeline -i w --datacite-records d --source ALL --output-crossref c.jsonl"
        " --output-datacite d.jsonl -l WARN -c 10 --timeout 3 --batch-size 5000000"
        " --temp-dir t --keep-intermediates --save-crossref-index c.parquet"
    )
    assert citers(folder / "d_asserted.jsonl") == {"10.5556/d1": {B: "publisher"}}
    assert re.search(r"valid, Crossref +1 +2 +1 +0 +1\n", done.stdout)
    assert done.stderr == ""
    assert len(list(folder.glob("t/*/state.json"))) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--datacite-records d --output-crossref c", "--source all needs --output-datacite"),
        ("--source datacite --output-datacite c", "needs --datacite-records"),
        ("--source arxiv --datacite-records d", "needs --output-arxiv"),
        ("--source crossref --output-crossref c --output-arxiv-failed a", "contradicts"),
        ("--source crossref --output-crossref c --output-crossref-failed c_mined", "two outputs"),
        ("--source crossref --output-crossref missing/c", "no such directory"),
        ("--source crossref --output-crossref .", "not a regular file"),
        ("--source crossref --output-crossref w", "both an input and an output"),
        (
            "--source crossref --output-crossref c --save-datacite-index i",
            "needs --datacite-records",
        ),
        ("--source crossref --output-crossref c --http-fallback medra", "not 'medra'"),
        ("--source crossref --output-crossref c --temp-dir w/t", "cannot use"),
    ],
)
def test_a_missing_or_contradictory_flag_is_refused_before_any_work(folder, flags, message):
    assert message in words(f"pipeline -i w --state state {flags}", status=2).stderr
    assert sorted(os.listdir()) == ["d", "w"]  # noqa: PTH208


def test_options_come_from_the_environment_and_logs_can_be_json(folder):
    settings = {"CITESTREAM_STATE": "state", "CITESTREAM_LOG_FORMAT": "json"}
    done = words("replay -", env=os.environ | settings, input='{"DOI": "10.5555/a1"}\n{}\n')
    assert json.loads(done.stderr)["message"].startswith("Dead letter: standard input, line 2")
    assert (folder / "state" / "dead-letters.jsonl").exists()


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    with start(
        "replay", "w", "--state", "state", stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as replay:
        assert replay.wait(60) == 0
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours), os.close(theirs)
    assert re.search(r"100%.*3 records, .* a second ETA", shown)


def test_a_state_refuses_another_format_another_setting_and_foreign_files(folder):
    words("replay w --state state")
    assert "repair=True" in words("replay w --state state --no-repair", status=1).stderr
    assert "holds other files" in words("replay w --state .", status=1).stderr
    (folder / "state" / "state.json").write_text('{"format": 99}')
    for command in ("replay w", "export --output-crossref c", "tail", f"lookup {A}", "status"):
        assert "has format 99" in words(f"{command} --state state", status=1).stderr


@pytest.mark.parametrize("layout", ["nested", "flat"])
def test_validate_splits_a_file_as_the_pipeline_would(folder, layout):
    words(
        f"pipeline -i w --source crossref --layout {layout} --output-crossref c"
        " --output-crossref-failed f --save-crossref-index i"
    )
    (folder / "both").write_bytes((folder / "f").read_bytes() + (folder / "c").read_bytes())
    words(
        "validate -i both --source crossref --crossref-index i --output-valid v --output-failed x"
    )
    for ours, theirs in [("v", "c"), ("v_asserted", "c_asserted"), ("x", "f")]:
        assert (folder / ours).read_bytes() == (folder / theirs).read_bytes()
    assert citers(folder / "v_mined") == {A: {C: "mined"}}


def test_validate_takes_arxiv_files_and_can_ask_the_resolver(folder):
    lines = [
        {"arxiv_doi": f"10.48550/arXiv.2101.0000{n}", "cited_by": [{"doi": A}]} for n in (7, 8, 9)
    ]
    write_jsonl(folder / "in", lines)
    with serving(agency_api({"10.48550/arxiv.2101.00008": "DataCite"})) as server:
        words(
            "validate --input in --source arxiv --datacite-records d --output-valid v"
            f" --output-failed x --http-fallback -c 2 -t 3 --resolver-url {server.url}"
        )
    assert [line["arxiv_id"] for line in read_jsonl(folder / "v_mined")] == [
        "2101.00007",
        "2101.00008",
    ]
    assert reasons(folder / "x") == {"2101.00009": "not-registered"}


def test_validate_names_the_line_that_it_cannot_read(folder):
    flags = "--source datacite --output-valid v --output-failed x"
    assert "needs --datacite-records" in words(f"validate -i w {flags}", status=2).stderr
    assert "w, line 1: " in words(f"validate -i w --datacite-records d {flags}", status=1).stderr


def test_lookup_prints_the_line_of_the_export_and_saves_by_safekey(folder):
    run(
        "pipeline",
        "-i",
        "w",
        "--datacite-records",
        "d",
        "--state",
        "state",
        *output_flags(folder / "out"),
    )
    for id_, output in [
        (f"https://doi.org/{A.upper()}", "crossref"),
        ("2101.00007v3", "arxiv"),
        ("10.5555/x1", "crossref_failed"),
    ]:
        assert (
            words(f"lookup {id_} --state state").stdout
            == (folder / "out" / f"{output}.jsonl").read_text()
        )
    assert json.loads(words(f"lookup {C} --state state").stdout)["cited_by"] == []
    words(f"lookup {A} --only mined --save saved --state state")
    assert (folder / "saved" / "doi_10.5555_a1.json").read_text() == (
        folder / "out" / "crossref_mined.jsonl"
    ).read_text()
    assert (
        "one name"
        in words("lookup 10.5555/a(1 10.5555/a)1 --save saved --state state", status=2).stderr
    )


def test_dead_letters_are_counted_listed_and_sent_again_once_mended(folder):
    (folder / "bad").write_text('{"DOI": "10.5555/x1",}\n{}\n{"DOI": "10.5555/y1"}\n')
    words("replay w bad --state state")
    status = json.loads(words("status --state state --json").stdout)
    assert (status["settled"], status["dead_letters"], status["counts"]["citations"]) == (
        True,
        2,
        5,
    )
    listed = words("dead-letters list --state state").stdout
    (folder / "mended").write_text(listed.replace(',}"', '}"'))
    assert "Sent 1 again; 1 remain" in words("dead-letters resend mended --state state").stdout
    assert "reason" not in json.loads(words("lookup 10.5555/x1 --state state").stdout)
    assert "dead letters  1" in words("status --state state").stdout


def test_the_example_gives_the_summary_that_the_readme_shows(folder):
    examples = ROOT / "examples"
    flags = ["-i", examples / "works.jsonl", "--datacite-records", examples / "datacite.jsonl"]
    summary = run("pipeline", *flags, *output_flags(folder / "out")).stdout.partition("\n\nWrote")[
        0
    ]
    assert "valid, arXiv ids" in summary
    assert summary in (ROOT / "README.md").read_text()
