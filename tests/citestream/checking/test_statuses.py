import gzip

import pytest

from citestream import Checker, InputError, SettingsError
from citestream.checking.slips import is_slip
from producers.files import chunks
from tests.citestream.checking.shelf import (
    ONE,
    RETRACTED_ON,
    TITLES,
    WORKS,
    load,
    notice_of,
    outcomes,
)
from tests.support import articles
from tests.support.bibliographies import written
from tests.support.data import dataset, text, work, write_jsonl

A, B, RETRACTED = "10.5555/a-1", "10.5555/a-2", "10.5555/a-3"
TEXT = written("lines", [ONE]).strip()
INVENTED = "Nobody, A. (2023). Deep learning predicts every flood. Annals of Hydrology, 5, 17."


@pytest.mark.parametrize(
    ("reference", "status", "given", "doi"),
    [
        (f"{TEXT} doi:{A}.", "ok", A, A),
        (f"https://doi.org/{A.upper()}", "ok", A, A),
        (f"{TEXT} doi:10.5555/old-1", "ok", "10.5555/old-1", A),
        (f"{TEXT.replace('2019', '2011')} doi:{A}", "ok", A, A),
        (f"{TEXT.replace('101', '777')} doi:{A}", "ok", A, A),
        (f"Exbababade 2017. {A}", "ok", A, A),
        (f"[CrossRef] [PubMed] doi:{A}", "ok", A, A),
        (f"Available online at https://doi.org/{A} (accessed 3 May 2024)", "ok", A, A),
        (f"{TEXT} doi:{A} doi:{B}", "ok", A, A),
        (f"{TEXT} doi:10.5555/a\u20131", "repaired", "10.5555/a\u20131", A),
        (f"{TEXT} doi:10.5555/nothing", "unregistered", "10.5555/nothing", A),
        (f"{TEXT} doi:10.5555/b-1", "repaired", "10.5555/b-1", A),
        (f"{TEXT} doi: 10 . 5555 / a-1", "ok", A, A),
        (f"{TEXT.replace('(2019). ', '(2019). Supplemental appendix for ')} doi:{A}", "ok", A, A),
        (f"{TEXT} doi:{B}", "other-work", B, A),
        (f"{TEXT} doi:10.5555/erratum", "other-work", "10.5555/erratum", A),
        (f"{INVENTED} doi:{A}", "other-work", A, None),
        (f"Lee, K., J. Chem. Phys. 88, 4512 (1999). doi:{A}", "other-work", A, None),
        (f"Exbababade, A. (2019). Deep nets predict every flood. {articles.JOURNAL}. {A}",
         "other-work", A, None),
        (TEXT, "addable", None, A),
        (f"{TEXT} arXiv:2101.00001", "addable", "10.48550/arxiv.2101.00001", A),
        ("https://ssrn.com/abstract=1234567", "addable", None, "10.2139/ssrn.1234567"),
        (articles.in_text(7), "ambiguous", None, None),
        (f"{A} and {B}", "ambiguous", A, None),
        (f"{INVENTED} doi:10.5555/nothing", "unregistered", "10.5555/nothing", None),
        (INVENTED, "not-found", None, None),
        ("word " * 3000 + A, "ok", A, A),
    ],
    ids=lambda value: str(value)[-30:],
)  # fmt: skip
def test_a_reference_gets_its_status(checker, reference, status, given, doi):
    (row,) = checker.text(reference)
    assert (row.status, row.given_doi, row.doi) == (status, given, doi)


def test_a_row_has_its_evidence(checker):
    lines = [f"{TEXT} doi:{B}", articles.in_text(7), RETRACTED, INVENTED, "10.5555/twin_7"]
    wrong, tied, retracted, lost, unclear = checker.text("\n".join(lines))
    assert (wrong.title, wrong.given_title, wrong.retracted) == (TITLES[1], TITLES[2], False)
    assert {"title", "author"} <= set(wrong.contradicted) and "venue" in wrong.agreed
    assert tied.candidates == unclear.candidates == ("10.5555/twin-7", "10.5555/twin.7")
    assert (retracted.retracted, checker.counts["retracted"]) == (True, 1)
    assert (retracted.retracted_on, retracted.remark) == (RETRACTED_ON, f"RETRACTED {RETRACTED_ON}")
    assert (lost.retracted, lost.agreed, lost.title) == (None, None, None)


def test_a_retraction_shows_that_only_a_notice_states(tmp_path):
    with Checker(load(tmp_path, [ONE, notice_of(A), notice_of("10.5555/lacking")])) as checker:
        rows = list(checker.text(f"{A}\n{TEXT}\n10.5555/lacking\n{A}-notice"))
    assert [(row.status, row.retracted, row.retracted_on) for row in rows] == [
        ("ok", True, RETRACTED_ON),
        ("addable", True, RETRACTED_ON),
        ("unregistered", True, RETRACTED_ON),
        ("ok", False, None),
    ]


@pytest.mark.parametrize(
    ("given", "right", "work_type", "expected"),
    [
        ("10.5555/j.cell.2012.11.042", "10.5555/j.cell.2012.11.024", "journal-article", True),
        ("10.5555/j.cell.2012.11", "10.5555/j.cell.2012.11.024", "journal-article", True),
        ("10.555/cvpr.2015.729", "10.5555/cvpr.2015.729", "proceedings-article", True),
        ("10.5555/derm.1972.01620140005001", "10.5555/derm.106.5.657", "journal-article", False),
        ("10.5555/1465.cd001.pub2", "10.5555/1465.cd001.pub3", "journal-article", False),
        ("10.5555/life.12345", "10.5555/life.12345.3", "journal-article", False),
        ("10.5555/research.7.v1", "10.5555/research.7.v2", "journal-article", False),
        ("10.5555/zenodo.1230", "10.5555/zenodo.1231", "dataset", False),
    ],
)
def test_a_slip_is_told_from_another_doi_of_the_work(given, right, work_type, expected):
    assert is_slip(given, right, work_type) is expected


def test_a_broken_entry_has_a_row_that_says_so(checker):
    broken, whole = checker.text(f"@book{{a, title={{A}} year=1}}\n@misc{{b, doi={{{A}}}}}")
    assert (broken.status, broken.reason, broken.key) == ("not-found", "unreadable", "a")
    assert "a comma" in broken.fault and (whole.status, whole.fault) == ("ok", None)


def test_a_state_without_matching_checks_identifiers_and_says_what_it_cannot(tmp_path):
    with Checker(load(tmp_path, WORKS, match=False)) as checker:
        rows = list(checker.text(f"{TEXT} doi:{A}\n{TEXT} doi:{B}\n{TEXT}"))
        summary = " ".join(checker.summary())
    assert outcomes(rows) == [("ok", A), ("other-work", None), ("not-found", None)]
    assert rows[2].reason == "no-matching"
    assert "without --match" in summary and "Crossref and 0 DataCite DOIs" in summary


OWN = "10.5555/citing"
DEPOSITED = [
    ({"DOI": A}, "ok", A),
    ({"DOI": A}, "ok", A),
    ({"DOI": f"{A}."}, "repaired", A),
    ({"DOI": "10.5555/a-", "unstructured": f"doi:{A}"}, "repaired", A),
    ({"DOI": "10.2307/2281868", "unstructured": f"Preprint: doi:{A}"}, "unregistered", A),
    ({"DOI": "10.2307/2281868", "unstructured": f"{INVENTED} doi:{A}"}, "unregistered", None),
    ({"DOI": "PMID 1234567", "unstructured": TEXT}, "repaired", A),
    ({"DOI": "10/gf5k2", "unstructured": TEXT}, "unregistered", A),
    ({"DOI": B, "unstructured": TEXT}, "other-work", A),
    ({"DOI": OWN, "unstructured": TEXT}, "own-doi", A),
    (text(f"Table 1. doi:{OWN}"), "own-doi", None),
    ({"DOI": "n/a", "unstructured": TEXT}, "addable", A),
    (text("doi:10.5555/twin_7"), "ambiguous", None),
    ({"DOI": "10.48550/arXiv.2101.00001", "unstructured": TEXT}, "unregistered", A),
    ({"DOI": "10.5555/b-1", "doi-asserted-by": "crossref"} | text(TEXT), "unregistered", A),
    ({"key": "only"}, "not-found", None),
    ({"DOI": None, "year": 2019, "author": ["x", {}]}, "not-found", None),
]


def test_every_deposited_reference_gets_a_row(checker, tmp_path, caplog):
    citing = work(OWN, *(reference for reference, *_ in DEPOSITED))
    path = write_jsonl(tmp_path / "works", [citing, {"title": ["No DOI"]}, dataset("10.5556/d")])
    rows = list(checker.files(path))
    assert outcomes(rows) == [(status, doi) for _, status, doi in DEPOSITED]
    assert {row.source for row in rows} == {OWN} and rows[-2].key == "only"
    assert "works, line 2: the record has no DOI" in caplog.text


def test_citing_works_are_narrowed(checker, tmp_path):
    works = [
        work("10.1093/a", A, member="286", ISSN=["1234-567X"]),
        work("10.10930/b", A, member="http://id.crossref.org/member/78"),
        work("10.1093/c", A, member=78),
    ]
    path = write_jsonl(tmp_path / "works", works)

    def citing(**scope):
        return "".join(row.source[-1] for row in checker.files(path, **scope))

    assert citing(prefixes="10.1093/") == "ac"
    assert citing(members=["78"]) == "bc"
    assert citing(issns=["ISSN 1234\u2013567x,23456787"]) == "a"
    assert citing(prefixes=["10.1093"], members=["78"]) == "c"
    with pytest.raises(InputError, match=r"none of the 3 records in .* fits"):
        citing(prefixes=["10.9"])
    with pytest.raises(SettingsError, match="--prefix takes"):
        citing(prefixes=["OUP"])


def test_a_gzip_file_streams_and_is_not_one_task(checker, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 512)
    path = write_jsonl(tmp_path / "works", [work(f"10.5555/citing.{n}", A) for n in range(200)])
    path.write_bytes(gzip.compress(path.read_bytes()))
    judged = []
    monkeypatch.setattr(checker, "_judge", lambda _, row, __: judged.append(row) or row)
    rows = checker.files(path, workers=1)
    next(rows)
    assert len(judged) < 20 and len(list(rows)) == 199


def test_workers_keep_the_order_of_a_folder(checker, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 512)
    works = [work(f"10.5555/citing.{n}", A, text(TEXT)) for n in range(20)]
    write_jsonl(tmp_path / "a.jsonl", works)
    (tmp_path / "b.bib").write_text(written("bibtex", [ONE]))
    (tmp_path / "c.sty").write_text("Not a reference")
    (tmp_path / "README.txt").write_text("Nor is this")
    rows = list(checker.files(tmp_path, workers=2))
    assert rows == list(checker.files(tmp_path, workers=1))
    assert [row.source for row in rows[::2]] == [*(w["DOI"] for w in works), f"{tmp_path}/b.bib"]
    assert len(rows) == 41 and "c.sty" in caplog.text
