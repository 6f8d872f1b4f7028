import pytest

from citestream import Checker, InputError, SettingsError
from producers.files import chunks
from tests.citestream.checking.shelf import ONE, TITLES, WORKS, load, outcomes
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
        (f"{TEXT} doi:10.5555/nothing", "repaired", "10.5555/nothing", A),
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
    assert (lost.retracted, lost.agreed, lost.title) == (None, None, None)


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
    ({"DOI": "10.5555/nothing", "unstructured": f"doi:{A}"}, "repaired", A),
    ({"DOI": B, "unstructured": TEXT}, "other-work", A),
    ({"DOI": OWN, "unstructured": TEXT}, "own-doi", A),
    (text(f"Table 1. doi:{OWN}"), "own-doi", None),
    ({"DOI": "n/a", "unstructured": TEXT}, "addable", A),
    (text("doi:10.5555/twin_7"), "ambiguous", None),
    ({"DOI": "10.48550/arXiv.2101.00001", "unstructured": TEXT}, "unregistered", None),
    ({"DOI": "10.5555/z", "doi-asserted-by": "crossref"} | text(TEXT), "unregistered", None),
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
    assert citing(issns=["1234567x,2345-6787"]) == "a"
    assert citing(prefixes=["10.1093"], members=["78"]) == "c"
    with pytest.raises(InputError, match=r"none of the 3 records in .* fits"):
        citing(prefixes=["10.9"])
    with pytest.raises(SettingsError, match="--prefix takes"):
        citing(prefixes=["OUP"])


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
