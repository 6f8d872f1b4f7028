"""Every format gives the same rows, however it is saved."""

import gzip
import json
import random
from dataclasses import replace

import pytest

from citestream import Checker
from tests.citestream.checking.shelf import FOUR, ONE, THREE, TWO, load, outcomes
from tests.support.bibliographies import FORMATS, written
from tests.support.data import SAMPLES, read_jsonl

LISTED = [ONE, TWO | {"given": THREE["DOI"]}, THREE | {"given": "10.5555/a-3x"}]
LISTED += [FOUR | {"given": FOUR["DOI"]}]
EXPECTED = list(
    zip(("addable", "other-work", "repaired", "ok"), (w["DOI"] for w in LISTED), strict=True)
)
SAVINGS = {
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "heading": lambda text: f"7. REFERENCES\n\n{text}".encode(),
    "trailing spaces": lambda text: text.replace("\n", " \n").rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
needs_samples = pytest.mark.skipif(not (SAMPLES / "reported").exists(), reason="no sample data")


@pytest.mark.parametrize("form", FORMATS)
def test_a_format_gives_the_same_rows_however_it_is_saved(checker, tmp_path, monkeypatch, form):
    def rows_of(content):
        (tmp_path / "list").write_bytes(content)
        return [replace(row, line=None) for row in checker.files(tmp_path / "list")]

    clean = rows_of((text := written(form, LISTED)).encode())
    assert outcomes(clean) == EXPECTED
    for name, save in SAVINGS.items():
        assert rows_of(save(text)) == clean, name
    windows = text.replace("\n", "\r\n").encode("cp1252")
    assert outcomes(rows_of(windows)) == EXPECTED  # a guess may misread a letter
    monkeypatch.setenv("CITESTREAM_ENCODING", "cp1252")
    assert rows_of(windows) == clean


@pytest.mark.parametrize("form", ["bibtex", "ris", "csl", "bbl", "lines", "flush"])
def test_a_format_may_be_pasted_from_a_chat_or_a_web_page(checker, form):
    text = written(form, LISTED)
    spaced = (
        text.replace("  - ", "\xa0 \u2013 ")
        .replace(" = ", "\xa0=\xa0")
        .replace(", & ", ",\xa0&\xa0")
    )
    for pasted in (f"```\n{text}```\n", spaced):
        assert outcomes(checker.text(pasted)) == EXPECTED


@needs_samples
def test_the_reported_bibliographies(tmp_path):
    folder = SAMPLES / "reported"
    names = [
        "-word.txt",
        "-pdf-numbered.txt",
        "-pdf-hanging.txt",
        "-csl.json",
        ".bib",
        ".bbl",
        ".ris",
    ]
    with Checker(load(tmp_path, read_jsonl(folder / "bib-works.jsonl"))) as checker:
        for name in names:
            found = outcomes(checker.files(folder / f"bib{name}"))
            assert found == [("addable", f"10.5555/bib.{n}") for n in (1, 2, 3)], name
        wrong = outcomes(checker.files(folder / "bib-wrong-doi.txt"))
    assert wrong == [("other-work", "10.5555/bib.2")]


def real_articles(count):
    """Return the first articles of the sample that have all that a reference gives."""
    needed, found = ("title", "author", "container-title", "volume", "page"), {}
    with gzip.open(SAMPLES / "crossref-works.jsonl.gz") as file:
        for work in map(json.loads, file):
            is_whole = all(map(work.get, needed)) and work["issued"]["date-parts"][0][0]
            if is_whole and all(a.get("family") and a.get("given") for a in work["author"]):
                found[work["DOI"].lower()] = work | {"reference": []}
            if len(found) == count:
                break
    return list(found.values())


@needs_samples
@pytest.mark.slow
def test_real_works_are_found_in_every_format(tmp_path):
    works = real_articles(300)
    cited = random.Random(0).sample(works, 60)
    cited = [work | {"given": work["DOI"]} if n % 2 else work for n, work in enumerate(cited)]
    expected = {("ok" if "given" in work else "addable", work["DOI"].lower()) for work in cited}
    with Checker(load(tmp_path, works)) as checker:
        found = {form: outcomes(checker.text(written(form, cited))) for form in FORMATS}
    right = {form: len(expected.intersection(rows)) for form, rows in found.items()}
    assert [form for form, rows in found.items() if len(rows) != 60] == []
    assert min(right.values()) >= 58, right
