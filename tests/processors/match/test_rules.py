"""Which work a reference is taken for, among works that are all made up."""

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.pairs import Holders
from citecore import records
from processors.match.rules import urls
from tests.support.data import dataset, text, work

TITLE = "Storm surges in shallow estuaries: evidence from tide gauges"
ARTICLE = {
    "type": "journal-article",
    "title": [TITLE],
    "author": [{"family": "Müller-Example", "given": "Anna"}, {"family": "Sample", "given": "B."}],
    "container-title": ["Journal of Coastal Examples"],
    "ISSN": ["0000-0019"],
    "volume": "12",
    "issue": "3",
    "page": "345-360",
    "issued": {"date-parts": [[2019, 3]]},
    "resource": {"primary": {"URL": "https://www.journal.example/view/345/"}},
}
FIELDS = {
    "author": "A Mueller-Example",
    "article-title": TITLE,
    "journal-title": "J. Coast. Ex.",
    "volume": "12",
    "first-page": "345",
    "year": "2019",
}
PREPRINT = {"type": "posted-content", "container-title": [], "volume": None, "page": None}
ANONYMOUS = {"title": ["Editorial Board"], "author": []}
UNNUMBERED = {"volume": None, "issue": None, "page": None}


def without(*names):
    return {name: value for name, value in FIELDS.items() if name not in names}


def all_chosen(reference, *variants, datasets=(), citing_year=0):
    """The choices among the article's variants, whose DOIs end in their positions."""
    works = [work(f"10.5555/{n}", **ARTICLE | more) for n, more in enumerate(variants or [{}])]
    fields = text(reference) if isinstance(reference, str) else reference
    holders = Holders([fields])
    for record in records.decode(orjson.dumps([*works, *datasets])):
        holders.add(record)
    return holders.choices(fields, year=citing_year)


def chosen(*arguments, **options):
    return all_chosen(*arguments, **options)[0]


@pytest.mark.parametrize(
    "reference",
    [
        FIELDS,
        without("article-title"),
        without("author"),
        without("author", "article-title"),
        without("volume", "first-page"),
        FIELDS | {"volume": "XII", "year": "2020"},
        FIELDS | {"first-page": "350"},
        FIELDS | {"first-page": "3"},
        FIELDS | {"first-page": "2019"},
        FIELDS | {"volume": "CE12"},
        FIELDS | {"first-page": "745"},
        FIELDS | {"volume": "13"},
        FIELDS | {"volume": "3", "issue": "12"},
        without("article-title") | {"first-page": "D345"},
        without("article-title", "volume"),
        without("article-title") | {"journal-title": "J.C.E."},
        FIELDS | {"author": "Anna"},
        "Müller-Example A, Sample B. J Coast Ex. 2019 May;12(3):345-360. Epub 2018 Dec 4."
        " PMID: 39990001; PMCID: PMC9990001.",
        f"Müller-Example A. Sample B. {TITLE}. Journal of Coastal Examples 2019:345-360.",
        'from tide gauges." Journal of Coastal Examples 12 (3): 345-60. Other, Bo. 2018. "Next',
        f"Müller-Example A (2019) {TITLE}. J Coast Examples CE12(3):345-360",
        FIELDS | {"article-title": "Storm surges in <i>shallow</i> estuaries"},
        {"journal-title": "JCE", "volume": "12", "first-page": "345", "issue": "3"},
        f"Müller-Example, A., & Sample, B. (2019). {TITLE}. J Coast Examples, 12(3), 345\u2013360.",
        f"Müller-Example, Anna. \u201c{TITLE}.\u201d J. of Coastal Examples 12.3 (2019): 345.",
        f"[7] Muller-Example A, Sample B. {TITLE}. J Coast Ex. 2019 Mar 4;12(3):345-60.",
        "(1) Müller-Example, A.; Sample, B. J. Coast. Ex. 2019, 12, 345\u2013360.",
        "1 A. Müller-Example and B. Sample, Journal of Coastal Examples 12, 345 (2019).",
        "MÜLLER-EXAMPLE A (2019) Storm surges in shal-\nlow estuaries: evidence from tide gages."
        " JCE 12:345",
    ],
)  # fmt: skip
def test_every_style_reaches_the_article(reference):
    assert chosen(reference)[:2] == ("10.5555/0", "bibliographic")


def test_a_range_of_years_in_a_title_may_be_shortened():
    assert chosen(FIELDS | {"article-title": f"{TITLE} 2007-08"}, {"title": [f"{TITLE} 2007-2008"]})


def test_a_title_that_has_lost_a_ligature_does_not_take_in_the_year_before_it():
    reference = 'Müller-Example, A. 2019. "Tide Gauges, Ef ciency and Storms." J. Coast. Ex. 12.'
    assert chosen(reference, {"title": ["Tide Gauges, Efficiency and Storms"]})


@pytest.mark.parametrize(
    "reference",
    [
        "Spring tides. (2019). Encyclopedia of Coasts, 345\u2013360.",
        '"Spring Tides." Encyclopedia of Coasts (2019): 345.',
        {"article-title": "Spring tides", "volume-title": "Encyclopedia of Coasts", "year": "2019"},
    ],
)
def test_a_work_with_no_author_is_found_by_a_short_title(reference):
    entry = {"title": ["Spring tides"], "container-title": ["Encyclopedia of Coasts"]}
    assert chosen(reference, ANONYMOUS | entry | {"volume": None, "issue": None})


def test_a_year_at_the_start_is_no_label():
    assert chosen("(2019). Journal of Coastal Examples, 12, 345-360.", ANONYMOUS)


def test_with_no_title_and_no_page_two_authors_need_the_volume_too():
    reference = "A. Müller-Example and B. Sample, Journal of Coastal Examples 12, (2019)."
    assert chosen(reference, {"page": None})


@pytest.mark.parametrize("venue", ["Lecture Notes in Examples", "Advances in Tidal Modelling"])
def test_a_chapter_is_in_its_series_and_in_its_book(venue):
    both = ["Lecture Notes in Examples", "Advances in Tidal Modelling"]
    chapter = {"type": "book-chapter", "container-title": both, "volume": None, "issue": None}
    assert "venue" in chosen(f"Müller-Example A (2019) {TITLE}. In: {venue}", chapter).agreed


def test_two_authors_a_year_and_a_page_find_a_chapter_whose_series_is_not_in_its_record():
    chapter = {"type": "book-chapter", "volume": None, "issue": None}
    assert chosen("A. Müller-Example and B. Sample, Notes in Tides 345 (2019).", chapter)
    assert chosen("A. Müller-Example, Notes in Tides 345 (2019).", chapter) is None


def test_the_fields_that_agree_are_named():
    assert chosen(without("article-title")).agreed == ("author", "year", "venue", "volume", "page")


@pytest.mark.parametrize(
    ("reference", "variant"),
    [
        (FIELDS | {"first-page": "745", "volume": "21"}, {}),
        (without("article-title") | {"first-page": "745"}, {}),
        (FIELDS | {"volume": "B12"}, {"container-title": ["Journal of Coastal Examples A"]}),
        ('"Editorial Board." J. Coast. Ex. 12.4 (2019): 345.', ANONYMOUS),
        ("A. Müller-Example and B. Sample, Journal of Coastal Examples (2019).", UNNUMBERED),
        (f"Müller-Example A (2019) {TITLE}. J Coast Examples 21:745-760", {}),
        ("Müller-Example, A. (2019). Chatbots Improve Team Morale. J Coast Ex, 12(3), 345.", {}),
        (FIELDS | {"author": "Nobody"}, {}),
        (without("first-page"), {"title": [f"{TITLE} - Authors' reply"]}),
        (without("first-page") | {"article-title": f"{TITLE} Iraq"}, {"title": [f"{TITLE} Iran"]}),
        (without("first-page", "volume"), PREPRINT | {"type": "dissertation"}),
        (FIELDS | {"journal-title": "Coast. Rev. Lett."}, {"container-title": ["Coast. Rev. B"]}),
        (FIELDS | {"journal-title": "Coast. Rev. B"}, {"container-title": ["Coast. Rev. Letters"]}),
        ("Q. Müller-Example and R. Other, J. Coast. Ex. 12, 345 (2019).", {}),
        (without("first-page") | {"article-title": TITLE.replace("shallow", "deep")}, {}),
        (FIELDS | {"article-title": f"{TITLE}. Part A"}, {"title": [f"{TITLE}. Part B"]}),
        (FIELDS | {"article-title": f"{TITLE} 341"}, {"title": [f"{TITLE} 342"]}),
        (FIELDS | {"article-title": f"{TITLE}. Part 2"}, {"title": [f"{TITLE}. Part I"]}),
        (without("first-page") | {"article-title": f"{TITLE} II"}, {}),
        (without("first-page"), {"title": [f"Erratum: {TITLE}"]}),
        (without("first-page"), {"title": [f"{TITLE}: Reply"]}),
        (f"Müller-Example A (2019) {TITLE}: Comment. J Coast Examples", {}),
        (f"Müller-Example A (2019) {TITLE}. Working Paper 1234, Example Institute", {}),
        (f"Müller-Example A (2019) {TITLE}. Unpublished", {}),
        (FIELDS, PREPRINT),
        (FIELDS | {"article-title": "Another abstract on the very same page"}, {}),
        ('Müller-Example, A. "Another Abstract On This Page." J. Coast. Ex. 12 (2019): 345.', {}),
        (FIELDS | {"article-title": f"{TITLE}, 2007-09"}, {"title": [f"{TITLE}, 2007-2008"]}),
        (without("article-title") | {"author": "Nobody"}, {}),
        (without("author", "article-title") | {"first-page": "1"}, {"page": "1-9"}),
        ({"author": "Example", "article-title": "News", "year": "2019"}, {"title": ["News"]}),
        (FIELDS, {"type": "peer-review"}),
        (f"{FIELDS} " * 20, {}),
    ],
)  # fmt: skip
def test_a_contradiction_or_a_sibling_matches_nothing(reference, variant):
    assert chosen(reference, variant) is None


@pytest.mark.parametrize(
    ("cited", "venue"),
    [
        ("In: CVPR (2019)", "2019 Conference on Computer Vision and Pattern Recognition (CVPR)"),
        ("Proc. ACL", "57th Meeting of the Association for Computational Linguistics"),
        ("In: Proc. 33rd Conf. Tid. Model.", "Thirty-Third Conference on Tidal Modelling"),
        ("A.E.R.", "American Economic Review"),
        ("ApJ", "The Astrophysical Journal"),
        ("A&A", "Astronomy &amp; Astrophysics"),
        ("Journal of the American Medical Association", "JAMA"),
    ],
)  # fmt: skip
def test_a_venue_in_a_short_form_agrees_and_beats_the_preprint(cited, venue):
    published = UNNUMBERED | {"container-title": [venue]}
    choice = chosen(f"Müller-Example A (2019) {TITLE}. {cited}", PREPRINT, published)
    assert choice.doi == "10.5555/1" and "venue" in choice.agreed


@pytest.mark.parametrize(
    "variant",
    [
        {"title": [f"RETRACTED: {TITLE}"]},
        {"title": ["Sturmfluten in flachen Mündungen", TITLE]},
        {"title": ["{}<i>{}</i>{}".format(*TITLE.split(" ", 2))]},
        {"title": ["Sturmfluten in flachen Mündungen"], "original-title": [TITLE]},
        {"issued": {"date-parts": [[None]]}, "approved": {"date-parts": [[2019, 5]]}},
    ],
)
def test_a_record_may_have_its_title_or_date_elsewhere(variant):
    agreed = chosen(without("volume", "first-page"), variant).agreed
    assert agreed == ("title", "author", "year", "venue")


@pytest.mark.parametrize("isbn", ["http://id.crossref.org/isbn/9780306406157", "0-306-40615-2"])
def test_a_book_is_found_by_its_isbn_in_either_length_and_its_chapter_is_not(isbn):
    reference, numbered = {"author": "Example", "ISBN": isbn}, {"ISBN": ["9780306406157"]}
    book, chapter = PREPRINT | numbered | {"type": "book"}, numbered | {"type": "book-chapter"}
    assert chosen(reference, book, chapter)[:3:2] == ("10.5555/0", ("author", "isbn"))


@pytest.mark.parametrize(
    "reference",
    [
        "A. Müller-Example, J. Coast. Ex. 12, 345 (2019); ibid. 14, 77 (2021).",
        "A. Müller-Example, J. Coast. Ex. 12, 345 (2019); 14, 77 (2021).",
        "(a) Müller-Example, A. J. Coast. Ex. 2019, 12, 345. (b) Sample, B. JCE 2021, 14, 77.",
        "A. Müller-Example, J. Coast. Ex. 2019, 12, 345-360; J. Coast. Ex. 2021, 14, 77-80.",
    ],
)  # fmt: skip
def test_several_references_in_one_text_each_find_their_work(reference):
    later = {"volume": "14", "page": "77-80", "issued": {"date-parts": [[2021]]}}
    later |= {"author": [{"family": "Sample"}]} if "(b)" in reference else {}
    mixed = {"page": "77-80"}
    found = all_chosen(reference, {}, later, mixed)
    assert [choice.doi for choice in found] == ["10.5555/0", "10.5555/1"]


def test_a_work_cannot_be_cited_years_before_it_appeared():
    assert chosen(FIELDS, citing_year=2017) and not chosen(FIELDS, citing_year=2016)
    assert chosen(FIELDS | {"year": "1999"}, citing_year=2001), "the record has the year of a scan"


def test_more_evidence_scores_higher():
    references = (FIELDS, without("article-title"), without("article-title", "author"))
    scores = [chosen(reference).score for reference in references]
    assert scores[0] > scores[1] > scores[2]


def test_twins_tie_and_a_preprint_does_not_stand_in_the_articles_way():
    assert chosen(FIELDS, {}, {}) is None
    assert chosen(FIELDS, {}, {"issue": None}) is None
    assert chosen(FIELDS, PREPRINT, {}).doi == "10.5555/1"
    assert chosen(f"Müller-Example A (2019) {TITLE}. Preprint.", PREPRINT, {}).doi == "10.5555/0"


def test_a_chapter_is_not_taken_for_its_book():
    book = PREPRINT | {"type": "book", "title": ["The handbook of shallow estuaries"]}
    chapter = {"type": "book-chapter", "container-title": book["title"], "volume": None}
    reference = "A. Müller-Example, The Handbook of Shallow Estuaries 345 (2019)."
    assert chosen(reference, book, chapter).doi == "10.5555/1"
    assert chosen(reference, book) is None


def test_a_data_set_is_found_by_its_title_or_its_address():
    gauges = dataset(
        "10.5556/g",
        titles=[{"title": "Hourly readings of forty tide gauges"}],
        creators=[{"name": "Sample, Bo"}],
        publisher="Example Repository",
        publicationYear=2021,
        types={"resourceTypeGeneral": "Dataset"},
        url="http://data.example/record?id=7",
    )
    described = (
        "Sample B (2021) Hourly readings of forty tide gauges [Data set]. Example Repository"
    )
    assert chosen(described, datasets=[gauges])[:2] == ("10.5556/g", "bibliographic")
    addressed = "Data (https://DATA.example/record?id=7), accessed 3 May 2022."
    assert chosen(addressed, datasets=[gauges])[:2] == ("10.5556/g", "url")
    assert chosen("https://data.example/record?id=70", datasets=[gauges]) is None


def test_an_address_that_several_works_share_decides_nothing():
    assert chosen("At http://journal.example/view/345.").match_type == "url"
    assert chosen("At http://journal.example/view/345.", {}, PREPRINT) is None


@pytest.mark.parametrize(
    "address",
    ["https://doi.org/10.5555/a", "http://hdl.handle.net/1/2", "http://localhost/a/b",
     "https://data.example", "https://www.data.example/", "http://data.example/en/index.html"],
)  # fmt: skip
def test_resolvers_roots_and_hosts_with_no_dot_are_no_landing_pages(address):
    assert urls.landing(address) == ""


ODD_TEXT = st.text(st.sampled_from(list('aZ 19.,:;-()"&\n/é²٣\u0130')), max_size=40) | st.text()


@given(
    st.dictionaries(st.sampled_from([*FIELDS, "unstructured"]), ODD_TEXT | st.integers(0, 9999)),
    ODD_TEXT,
)
def test_no_reference_and_no_record_is_too_odd(changed, said):
    odd = dict.fromkeys(("volume", "page", "container-title"), said)
    choice = chosen(FIELDS | changed, {}, odd, {"title": [said], "author": [{"family": said}]})
    assert choice is None or choice.agreed
