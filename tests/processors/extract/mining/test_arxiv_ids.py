import pytest

from citestream import extract_matches


def ids(reference):
    if isinstance(reference, str):
        reference = {"unstructured": reference}
    return [match.id for match in extract_matches(reference) if match.kind == "arxiv"]


@pytest.mark.parametrize(
    ("reference", "id_"),
    [
        ("ArXiv: 2101.00007v12 [cs.LG]", "2101.00007"),
        ("arXiv preprint arXiv:0704.0001.", "0704.0001"),
        ("arXiv e-prints, 2101.00007", "2101.00007"),
        ("arXiv:2101. 00007", "2101.00007"),
        ("arXiv:1409.01556", "1409.1556"),
        ("arXiv:1810.4805", "1810.04805"),
        ({"journal-title": "CoRR", "volume": "abs 1810 4805"}, "1810.04805"),
        ("arXiv:1909.0191", "1909.0191"),
        ("arXiv preprint arXiv:210100007. 2021", "2101.00007"),
        ({"journal-title": "arXiv 1409 2329v2"}, "1409.2329"),
        ({"journal-title": "CoRR", "volume": "abs 2101 00007"}, "2101.00007"),
        ("arXiv:https://mirror.example/abs/2101.00007", "2101.00007"),
        ("arXiv:cs.CV/2101.00007", "2101.00007"),
        ("https://arxiv.org/pdf/2101.00007v3.pdf", "2101.00007"),
        ("arXiv (2021), 2101.00007", "2101.00007"),
        ("Preprint 2101.00007 [hep-th]", "2101.00007"),
        ("CoRR abs/2101.00007 (2021)", "2101.00007"),
        ("10.48550/ARXIV.2101.00007", "2101.00007"),
        ("10.5555/q7,arXiv:2101.00007", "2101.00007"),
        ("Phys. Lett. 1, 2 [hep\u2013ph/9901001].", "hep-ph/9901001"),
        ("arxiv.org/abs/math-ph/0101001v2", "math-ph/0101001"),
        ("arXiv:cond-mat.str-el/0101001", "cond-mat/0101001"),
        ("xxx.lanl.gov/abs/solv-int/9701001", "solv-int/9701001"),
        ({"journal-title": "CoRR", "volume": "2101.00007"}, "2101.00007"),
        ({"volume": "abs/2101.00007"}, "2101.00007"),
        ({"DOI": "arXiv:2101.00007"}, "2101.00007"),
        ({"DOI": "10.48550/2101.00007"}, "2101.00007"),
        ({"journal-title": "arXiv", "volume": "2101", "first-page": "00007"}, "2101.00007"),
        ({"journal-title": "CoRR", "volume": "abs 1511 3388"}, "1511.03388"),
        ("arXiv 2021;2101:00007.", "2101.00007"),
        ("arXiv:2101-00007", "2101.00007"),
        ("adsabs.harvard.edu/abs/2021arXiv210100007W/abstract", "2101.00007"),
        ("1999astro.ph..5116H", "astro-ph/9905116"),
        ("e-Print: 2101.00007", "2101.00007"),
        ("huggingface.co/papers/2101.00007", "2101.00007"),
        ("alphaxiv.org/overview/2101.00007", "2101.00007"),
        ("arxiv.org/ftp/arxiv/papers/2101/2101.00007.pdf", "2101.00007"),
        ("arxiv.org/ftp/physics/papers/0503/0503007.pdf", "physics/0503007"),
        ("JHEP 07 (2021) 055, [2101.00007].", "2101.00007"),
        ("math.RT/0903.0007", "0903.0007"),
        ("hepth/9802007", "hep-th/9802007"),
        ("preprint gr-qc-0102007", "gr-qc/0102007"),
        ("arXiv:0305007v2 [quant-ph]", "quant-ph/0305007"),
    ],
)
def test_an_id_is_found_however_it_is_written(reference, id_):
    assert ids(reference) == [id_]


@pytest.mark.parametrize(
    "text",
    [
        "pages 2101.00007",
        "arXiv:2113.00007",
        "arXiv:2101.00000",
        "arXiv:1401.12345",
        "arXiv:2101.000071",
        "arXiv 2011 1234",
        "hep-th/0801001",
        "example.org/math/0101001",
        "metaphysics/0101001",
        "Also on arXiv. doi:10.5555/conf.2101.00007",
        "10.5555/cs/0101001",
        "bioRxiv 2011.12345",
        "viXra preprint abs/1406.0007v1",
        "On arXiv. doi:10.5555/TPAMI. 2012.12007",
        "arXiv 4, 1203-1210",
        "physics 9901001",
        "Standard [1910.1360]",
        "example.org/doi/abs/2101.00007",
    ],
)
def test_digits_without_evidence_or_outside_the_calendar_are_no_id(text):
    assert ids(text) == []


def test_an_asserted_arxiv_doi_is_both_a_doi_and_an_id_with_its_provenance():
    reference = {
        "DOI": "10.48550/arXiv.2101.00007",
        "doi-asserted-by": "crossref",
        "unstructured": "arXiv:2101.00007v2",
    }
    assert [(m.kind, m.id, m.provenance) for m in extract_matches(reference)] == [
        ("doi", "10.48550/arxiv.2101.00007", "crossref"),
        ("arxiv", "2101.00007", "crossref"),
    ]


@pytest.mark.parametrize("text", ["arXiv 2101 00007", "hepth/9802007", "[2101.00007]"])
def test_with_repairs_off_only_a_sound_id_counts(text):
    reference = {"unstructured": text}
    assert extract_matches(reference)[0].repair and extract_matches(reference, repair=False) == []
