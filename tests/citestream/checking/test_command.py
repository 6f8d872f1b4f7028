import csv
import io
import json

import pytest

from citestream import InputError, SettingsError
from citestream.bibliographies.saving import Editable
from tests.citestream.checking.shelf import FOUR, ONE, THREE, TWO, outcomes
from tests.support.bibliographies import written
from tests.support.cli import run

LISTED = [ONE, TWO | {"given": THREE["DOI"]}, THREE | {"given": "10.5555/a\u20133"}]
LISTED += [FOUR | {"given": FOUR["DOI"]}]
MENDED = [work | {"given": work["DOI"]} for work in LISTED]


def save(checker, path):
    file = Editable(path)
    file.save(path, [row.mend for row in checker.items(file.items, "list")])


@pytest.mark.parametrize("form", ["bibtex", "ris", "csl"])
@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r"), ("cp1252", "\r\n"), ("utf-16", "\r\n")],
)
def test_writing_changes_the_dois_and_no_other_byte(checker, tmp_path, form, encoding, end):
    def saved(works):
        return written(form, works).replace("\n", end).encode(encoding)

    (path := tmp_path / "list").write_bytes(saved(LISTED))
    save(checker, path)
    assert path.read_bytes() == saved(MENDED)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("TITLE, year=2019}", "TITLE, year=2019, doi = {RIGHT}}"),
        ("TITLE,\n\tyear = 2019,\n% doi = {x},\n}",
         "TITLE,\n\tyear = 2019,\n\tdoi = {RIGHT},\n% doi = {x},\n}"),
        ('TITLE, DOI="", year=2019}', "TITLE, DOI={RIGHT}, year=2019}"),
        ("TITLE, year=2019 % check\n}", "TITLE, year=2019, doi = {RIGHT} % check\n}"),
        ("TITLE, year=2019, url={https://doi.org/10.5555/A-2}}",
         "TITLE, year=2019, url={https://doi.org/RIGHT}, doi = {RIGHT}}"),
    ],
)  # fmt: skip
def test_writing_keeps_an_entrys_own_layout(checker, tmp_path, before, after):
    def file(entry):
        fields = f"author={{Exbababade, A.}}, journal=j, title={{{ONE['title'][0]}}}"
        entry = entry.replace("TITLE", fields).replace("RIGHT", ONE["DOI"])
        return f'% Mine\n@string{{j="J. Example Tides"}}\n@book{{cut, a={{\n@article{{a, {entry}\n'

    (path := tmp_path / "list").write_text(file(before))
    save(checker, path)
    assert path.read_text() == file(after)
    assert outcomes(checker.files(path)) == [("not-found", None), ("ok", ONE["DOI"])]


@pytest.mark.parametrize("form", ["bibtex", "ris", "csl"])
def test_writing_keeps_a_doi_that_the_index_may_merely_lack(checker, tmp_path, form):
    text = written(form, [ONE | {"given": doi} for doi in ("10.2307/2281868", "10.5555/1972.016")])
    (path := tmp_path / "list").write_text(text)
    save(checker, path)
    assert path.read_text() == text


def test_writing_over_the_input_keeps_its_rights_and_an_edit_made_meanwhile(checker, tmp_path):
    (path := tmp_path / "list").write_text(written("bibtex", [ONE]))
    path.chmod(0o600)
    second = Editable(path)
    save(checker, path)
    second.save(path, [(None, ONE["DOI"])])  # another run, with the same result
    assert path.stat().st_mode & 0o777 == 0o600
    path.write_text("% edited")
    with pytest.raises(InputError, match="was changed during the check"):
        second.save(path, [None])
    assert path.read_text() == "% edited" and list(tmp_path.iterdir()) == [path]


def test_only_a_format_with_fields_is_written(tmp_path):
    (tmp_path / "list").write_text(written("bbl", LISTED))
    for path in (tmp_path / "list", tmp_path):
        with pytest.raises(SettingsError, match="--write takes one BibTeX"):
            Editable(path)


@pytest.mark.slow
def test_the_command_prints_each_format_and_fails_on_request(shelf_state, tmp_path):
    def check(*arguments, **options):
        return run("check", *arguments, "--state", shelf_state, **options)

    text = written("bibtex", LISTED) + "@misc{=1+1, title={x}}\n@misc{f, title={=cmd()}}"
    (path := tmp_path / "refs.bib").write_text(text)
    done = check("-", "--format", "json", "--fail-on", "own-doi,ambiguous", input=text)
    rows = list(map(json.loads, done.stdout.splitlines()))
    assert [row["status"] for row in rows[:4]] == ["addable", "other-work", "repaired", "ok"]
    assert "The index holds" in done.stderr
    done = check(path, "--format", "csv", "--fail-on", "retracted", status=3)
    cells = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [list(row) for row in cells] == [list(row) for row in rows]
    assert cells[-1]["text"] == "'=cmd()." and "1 retracted" in done.stderr
    table = check(path, "--write", tmp_path / "new.bib").stdout
    assert "RETRACTED" in table and (tmp_path / "new.bib").read_text().startswith(
        written("bibtex", MENDED)
    )
    done = check("-", "--fail-on", "unreadable", input=text, status=3)
    assert "UNREADABLE" in done.stdout and "could not be read: 1." in done.stderr
    assert "'wrong' is not one of" in check(path, "--fail-on", "wrong", status=2).stderr
    assert "is a bibliography" in check(path, "--prefix", "10.5555", status=2).stderr
    assert "give --state, or --ask" in run("check", path, status=2).stderr


@pytest.mark.slow
def test_match_reads_the_same_formats_and_points_to_check(shelf_state):
    done = run("match", "-", "--state", shelf_state, input=written("ris", [ONE, TWO]))
    assert [json.loads(line)["doi"] for line in done.stdout.splitlines()] == [
        ONE["DOI"],
        TWO["DOI"],
    ]
    assert "citestream check" in done.stderr
