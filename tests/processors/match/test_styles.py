"""Unlike ways to write one reference, or one record, that must come to the same work."""

import pytest

from tests.processors.match.test_rules import (
    FIELDS,
    PREPRINT,
    TITLE,
    UNNUMBERED,
    all_chosen,
    chosen,
    without,
)
from tests.support.data import dataset

FIRST, SECOND = "A. Müller-Example, J. Coast. Ex.", "B. Sample, J. Coast. Ex."
TITLED = f"Müller-Example A, Sample B (2019) {TITLE}."
BOOK = PREPRINT | {"type": "book", "issue": None, "ISBN": ["9780306406157"]}


def in_venue(name, **more):
    return {"container-title": [name], **more}


def at_meeting(name):
    return UNNUMBERED | in_venue(name, type="proceedings-article", page="1601-1610")


@pytest.mark.parametrize(
    "reference",
    [
        f"{FIRST} 12, 345 (2019), {SECOND} 14, 77 (2021)",
        f"{FIRST} 12, 345 (2019) and {SECOND} 14, 77 (2021).",
        f"{FIRST} 12 (2019) 345 [hep-th/9999999]; {SECOND} 14 (2021) 77.",
        "Müller-Example A 2019 J. Coast. Ex. 12 345; Sample B 2021 J. Coast. Ex. 14 77",
        f"{TITLED} J Coast Ex 12:345\u2013360\nSample B (2021) J Coast Ex 14:77\u201380",
        f"For reviews, see: (a) {FIRST} 2019, 12, 345. (b) {SECOND} 2021, 14, 77 and refs therein.",
    ],
)
def test_two_references_are_parted_by_any_mark(reference):
    later = {"volume": "14", "page": "77-80", "issued": {"date-parts": [[2021]]}}
    found = all_chosen(reference, {}, later | {"author": [{"family": "Sample"}]})
    assert [choice.doi for choice in found] == ["10.5555/0", "10.5555/1"]


@pytest.mark.parametrize(
    "reference",
    [
        f"See, e.g., {FIRST} 12, 345 (2019).",
        f"See {FIRST} 12, 345 (2019).",
        f"[3] For a review see {FIRST} 12, 345 (2019), and references therein.",
        f"Cf. {FIRST} 12, 345 (2019).",
        f"{FIRST} 2019;12:345. [PubMed] 10.5555/a-1",
        f"{FIRST} 2019;12:345. [CrossRef] [PubMed] [Google Scholar]",
        f"{FIRST} 2019;12(3 Pt 1):345-60; discussion 360-2.",
        "A Müller-Example B Sample 2019 J Coast Ex 12 345 360",
    ],
)
def test_what_stands_around_a_reference_is_no_evidence(reference):
    assert {"author", "year", "venue", "volume", "page"} <= set(chosen(reference).agreed)


def test_see_may_be_a_family_name():
    assert chosen("See, K. J. Coast. Ex. 2019, 12, 345.", {"author": [{"family": "See"}]})


@pytest.mark.parametrize(
    ("cited", "own", "sister"),
    [
        ("PRB 12, 345 (2019)", "Physical Review B", "Physical Review A"),
        ("Physica D 12 (2019) 345", "Physica D: Nonlinear Phenomena", "Physica B: Matter"),
        ("Acta Cryst. (2019). C12, 345", "Acta Crystallographica Section C Structural Chemistry",
         "Acta Crystallographica Section E Structure Reports Online"),
        ("Transp. Res. Part C 12, 345 (2019)", "Transportation Research Part C: Technologies",
         "Transportation Research Part B: Methodological"),
        ("Perkin Trans. 1, 2019, 12, 345", "Perkin Transactions 1", "Perkin Transactions 2"),
    ],
)  # fmt: skip
def test_a_series_is_told_from_its_sister(cited, own, sister):
    assert "venue" in chosen(f"A. Müller-Example, {cited}.", in_venue(own)).agreed
    assert chosen(f"A. Müller-Example, {cited}.", in_venue(sister)) is None


def test_a_journal_whose_volume_is_the_year_is_cited_by_its_issue():
    name = "Journal of Cosmology and Astroparticle Physics"
    article = in_venue(name, volume="2019", issue="05", page="012-012")
    for imprint in ("1905 (2019) 012", "05 (2019) 012", "1905, 012 (2019)"):
        assert chosen(f"A. Müller-Example, JCAP {imprint}", article), imprint
    fields = {"journal-title": "JCAP", "volume": "1905", "first-page": "012"}
    assert chosen(without("article-title") | fields, article)
    assert chosen("A. Müller-Example and B. Sample, JCAP 06 (2019) 012", article) is None


def test_with_no_title_a_wrong_volume_is_forgiven_unless_it_could_be_of_that_year():
    assert chosen(without("article-title") | {"volume": "72"})
    assert chosen(without("article-title") | {"volume": "13"}) is None


def test_with_no_author_and_no_title_a_low_page_needs_its_issue():
    reference = without("author", "article-title") | {"first-page": "3"}
    assert chosen(reference | {"issue": "3"}, {"page": "3-20"})
    assert chosen(reference, {"page": "3-20"}) is None


@pytest.mark.parametrize(
    ("cited", "name"),
    [
        ("In NeurIPS", "Advances in Neural Information Processing Systems 32"),
        ("In NAACL-HLT", "Proceedings of the 2019 Conference of the North"),
        ("In: 51st STOC", "Proceedings of the 51st Annual Symposium on Theory of Computing"),
        ("In: ACM MM", "Proceedings of the 27th ACM International Conference on Multimedia"),
        ("In KDD '19. ACM", "Proceedings of the 25th ACM SIGKDD International Conference"),
    ],
)
def test_a_meeting_by_any_acronym_beats_the_preprint(cited, name):
    assert chosen(f"{TITLED} {cited}.", PREPRINT, at_meeting(name)).doi == "10.5555/1"
    assert chosen(f"{TITLED} {cited}.", PREPRINT) is None


def test_with_no_venue_a_meetings_paper_is_second_to_its_preprint():
    paper = at_meeting("Proceedings of the Conference on Tides")
    assert chosen(TITLED, paper) and chosen(TITLED, paper, PREPRINT).doi == "10.5555/1"


@pytest.mark.parametrize(
    "marked", ["RETRACTED ARTICLE: {}", "[Retracted] {}", "RETRACTED \u2013 {}", "WITHDRAWN: {}"]
)
def test_either_side_may_say_that_the_work_is_retracted(marked):
    reference, title = without("volume", "first-page"), marked.format(TITLE)
    assert chosen(reference, {"title": [title]})
    assert chosen(reference | {"article-title": title})


@pytest.mark.parametrize("cut", ["Storm surges in shallow estu...", "Storm surges in shallow …."])
def test_a_title_may_end_in_an_ellipsis(cut):
    assert "title" in chosen(f"Müller-Example A. {cut} J Coast Ex 2019;12.").agreed


def test_a_formula_may_be_spaced_otherwise_in_a_record_that_has_no_page_yet():
    title = "Temporal dynamics of {} loss in tidal marshes"
    early = UNNUMBERED | {"title": [title.format("CO 2 and CH 4")]}
    assert chosen(FIELDS | {"article-title": title.format("CO2 and CH4")}, early)


@pytest.mark.parametrize(
    "reference",
    [
        "Müller-Example A. 2019. isbn 9780306406157",
        "Müller-Example A. 2019. ISBN 978 0 306 40615 7.",
        "Müller-Example A. 2019. ISBN 978\u20130\u2013306\u201340615\u20137.",
        "Müller-Example A. Springer, 2019. 978-0-306-40615-7.",
        "Müller-Example A. Springer, 2019 (ISBN-10: 0306406152)",
        f"Müller-Example, A., {TITLE} (Cambridge, 2019), pp. 45\u20137.",
        {"author": "Müller-Example", "series-title": TITLE, "year": "2019"},
    ],
)
def test_every_style_reaches_the_book(reference):
    assert chosen(reference, BOOK)


def test_a_chapter_that_gives_its_books_isbn_does_not_cite_the_book():
    chapter = f"Müller-Example A (2019) Roots in sand. In: Müller-Example A (ed) {TITLE}. Springer"
    assert chosen(f"{chapter}, pp 45-67. ISBN 978-0-306-40615-7", BOOK) is None


def test_pages_that_run_past_the_works_end_are_another_editions():
    reference = f"Müller-Example A (2020) {TITLE}. J Coast Ex, pp. "
    assert chosen(f"{reference}347-350") and not chosen(f"{reference}347-362")


def deposit(doi, kind="Dataset", publisher="Example Archive"):
    return dataset(
        doi,
        titles=[{"title": TITLE}],
        creators=[{"name": "Müller-Example, Anna"}],
        publisher=publisher,
        publicationYear=2019,
        types={"resourceTypeGeneral": kind},
    )


OTHER = {"title": ["Another work"], "author": []}
DEPOSITED = f"Müller-Example, A. (2019). {TITLE} [Data set]. Example Archive."


@pytest.mark.parametrize(
    "dois",
    [
        ["10.5556/dat.5", "10.5556/dat.5v1"],
        ["10.5556/m9.share.71", "10.5556/m9.share.71.v1", "10.5556/m9.share.71.v2"],
        ["10.5556/x7rk2", "10.5556/x7rk2.3"],
        ["10.5556/e1-v", "10.5556/e1-v/v12"],
        ["10.5281/zenodo.999", "10.5281/zenodo.1000", "10.5281/zenodo.4711"],
    ],
)
def test_a_concept_doi_stands_for_its_versions(dois):
    assert chosen(DEPOSITED, OTHER, datasets=map(deposit, dois[::-1])).doi == dois[0]
    assert chosen(DEPOSITED, OTHER, datasets=[deposit(dois[1])]).doi == dois[1]


@pytest.mark.parametrize(
    "dois",
    [
        ["10.5556/dat.5", "10.5556/dat.51"],
        ["10.5556/a.v1", "10.5556/a.v2"],
        ["10.5281/zenodo.999", "10.5556/a"],
    ],
)
def test_other_twins_still_tie(dois):
    assert chosen(DEPOSITED, OTHER, datasets=map(deposit, dois)) is None


@pytest.mark.parametrize("kind", ["Collection", "Dataset", "Software", "Image"])
def test_a_papers_supplement_is_cited_only_by_a_reference_that_says_so(kind):
    supplement = [deposit("10.5556/s", kind)]
    for bare in (without("journal-title", "volume", "first-page"), TITLED):
        assert chosen(bare, {}, datasets=supplement) is None
    for sign in ("Example Archive.", "[Data set].", "Version 2.", "https://data.example/7"):
        assert chosen(f"{TITLED} {sign}", {}, datasets=supplement).doi == "10.5556/s", sign


def test_a_meetings_paper_beats_its_preprint_at_datacite():
    reference = f"Müller-Example, A.: {TITLE}. In: CVPR (2019)"
    paper = at_meeting("2019 IEEE/CVF Conference on Computer Vision and Pattern Recognition (CVPR)")
    preprint = [deposit("10.5556/x", "Preprint", "arXiv")]
    assert chosen(reference, paper, datasets=preprint).doi == "10.5555/0"


def test_a_reference_with_no_year_cannot_cite_a_book_of_decades_later():
    reference = f"Müller-Example, A. {TITLE}. Journal of Coastal Examples, Northport."
    book = BOOK | in_venue("Journal of Coastal Examples")
    assert chosen(reference, book, citing_year=2020)
    assert chosen(reference, book, citing_year=1988) is None
