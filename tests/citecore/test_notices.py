import gzip
import itertools
import re
from collections import Counter, defaultdict

import orjson
import pytest

from citecore import records
from citecore.describing.works import read
from citecore.notices import Notice, decode_updates, notice_of
from processors.extract.citing import NO_LIST
from tests.support.data import dataset
from tests.support.stating import NOTICE, PAPER, by_author, link, titled

WATCH, DAY, COMMENT = "retraction-watch", "2020-06-05", "10.5555/comment"
CONCERN = "expression_of_concern"
RETRACTED = Notice("retraction", DAY, NOTICE)


def notices(works):
    updates = defaultdict(list)
    for work in works:
        (record,) = records.decode(orjson.dumps(work))
        for head, value in read(record, NO_LIST)[1].statements.items():
            subject, kind = head.split("\t")
            updates[subject] += decode_updates(value) if kind == "update" else ()
    return {doi: notice for doi, own in updates.items() if (notice := notice_of(own))}


def back(year):
    return link("10.5555/back", "reinstatement", (year, 1, 1))


CASES = {
    "by its own record": ([titled(PAPER, by=[link(NOTICE)])], RETRACTED),
    "by the notice alone": ([titled(NOTICE, to=[link(PAPER.upper())])], RETRACTED),
    "a notice that repeats the title": (
        [titled(NOTICE, title="Retracted: A study", to=[link(PAPER)])],
        RETRACTED,
    ),
    "one in capitals, which Retraction Watch knows": (
        [titled(NOTICE, title="RETRACTED: A study", to=[link(PAPER, source=WATCH)])],
        RETRACTED,
    ),
    "links both ways on both records": (
        [
            titled(PAPER, to=[link(NOTICE)], by=[link(NOTICE)]),
            titled(
                NOTICE, title="Retraction notice to A study", to=[link(PAPER)], by=[link(PAPER)]
            ),
        ],
        RETRACTED,
    ),
    "a comment that the paper names": (
        [
            titled(PAPER, title="RETRACTED: A study", to=[link(COMMENT)], **by_author()),
            titled(COMMENT, by=[link(PAPER)]),
        ],
        Notice("retraction"),
    ),
    "a removal": ([titled(PAPER, by=[link(NOTICE, "removal")])], Notice("removal", DAY, NOTICE)),
    "Retraction Watch's date over the publisher's": (
        [titled(PAPER, by=[link(NOTICE, date=(2019, 1, 1)), link(NOTICE, source=WATCH)])],
        RETRACTED,
    ),
    "the date of publication is not that of the retraction": (
        [titled(PAPER, date=(2020, 6), to=[link(PAPER)])],
        Notice("retraction"),
    ),
    "a retraction after a concern": (
        [titled(PAPER, by=[link(COMMENT, "expression_of_concern", (2019, 1, 1)), link(NOTICE)])],
        RETRACTED,
    ),
    "a concern": (
        [titled(NOTICE, to=[link(PAPER, "expression-of-concern")])],
        Notice("expression_of_concern", DAY, NOTICE),
    ),
    "reinstated, under its old title": (
        [titled(PAPER, title="RETRACTED: A study", by=[link(NOTICE), back(2021)])],
        Notice("reinstatement", "2021-01-01", "10.5555/back"),
    ),
    "retracted again": (
        [titled(PAPER, by=[back(2019)]), titled(NOTICE, to=[link(PAPER)])],
        RETRACTED,
    ),
    "a notice that retracts itself too": (
        [titled(NOTICE, title="Retraction Note: A study", to=[link(NOTICE), link(PAPER)])],
        RETRACTED,
    ),
    "a notice with the mark in brackets": (
        [titled(NOTICE, title="[Retracted] A study", to=[link(PAPER)], **by_author())],
        RETRACTED,
    ),
    "a notice that quotes the marked title": (
        [titled(NOTICE, title="Retraction notice to A study [RETRACTED]", to=[link(PAPER)])],
        RETRACTED,
    ),
    "a notice that says so last, linked both ways": (
        [titled(NOTICE, title="A study: Retraction", to=[link(PAPER)], by=[link(PAPER)])],
        RETRACTED,
    ),
    "a notice whose only link is the wrong way round": (
        [
            titled(PAPER, title="A study (Retracted)"),
            titled(NOTICE, title="Statement of Retraction", by=[link(PAPER)]),
        ],
        Notice("retraction"),
    ),
    "a paper with a plain title that names its notice": (
        [titled(PAPER, to=[link(NOTICE)]), titled(NOTICE, title="Retraction", to=[link(PAPER)])],
        RETRACTED,
    ),
    "a concern, linked both ways": (
        [
            titled(PAPER, to=[link(NOTICE, CONCERN)], by=[link(NOTICE, CONCERN)]),
            titled(NOTICE, title="Expression of concern: A study", to=[link(PAPER, CONCERN)]),
        ],
        Notice(CONCERN, DAY, NOTICE),
    ),
    "a retracted paper about withdrawal": (
        [titled(PAPER, title="Withdrawal: its signs in rats", by=[link(NOTICE)])],
        RETRACTED,
    ),
    "a retracted paper about retraction": (
        [titled(PAPER, title="Retraction of the eyelid", by=[link(NOTICE)])],
        RETRACTED,
    ),
    "a misspelt type": ([titled(NOTICE, to=[link(PAPER, "Retracted")])], RETRACTED),
    "the exact date over its year": (
        [titled(PAPER, by=[link(NOTICE, date=(2020,))]), titled(NOTICE, to=[link(PAPER)])],
        RETRACTED,
    ),
    "reinstated in the same year, on an unknown day": (
        [titled(PAPER, by=[link(NOTICE), link("10.5555/back", "reinstatement", (2020,))])],
        Notice("reinstatement", "2020", "10.5555/back"),
    ),
    "reinstated by a notice that is later printed as an erratum": (
        [titled(PAPER, by=[link(PAPER), back(2021), link("10.5555/back", "erratum", (2021, 3))])],
        Notice("reinstatement", "2021-01-01", "10.5555/back"),
    ),
    "odd entries": (
        [titled(PAPER, by=[7, {"type": ["retraction"], "DOI": {}, "updated": "x"}])],
        Notice("retraction"),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_only_the_paper_has_a_notice_in_any_order(name):
    works, expected = CASES[name]
    for order in itertools.permutations(works):
        assert notices(order) == {PAPER: expected}


TITLES = {
    "retraction": """
        RETRACTED ARTICLE: Tides | [Retracted] Tides | <b>Retracted</b>: Tides | Tides (Retracted)
        RETRACTED Tides of the bay | Tides \u2013 RETRACTED | Tides [Retracted article] | RETRACTED
        RETRACTED. Tides | ***RETRACTED*** Tides | Retracted\u2014Tides | RETRACTED: TIDES
        This article has been retracted: Tides | Retracted and republished: Tides | Tides: Retracted
        RETRACTED ON 5 MAY 2020: Tides | Tides (Retracted article. See vol. 3, pg. 4, 2010)
        ARTIGO RETRATADO: Marés | [Artículo retractado] Mareas | Article rétracté : Marées
        СТАТЬЯ ОТОЗВАНА: Приливы | РЕТРАГИРОВАНО: Приливы | 【已撤稿】潮汐 | GERİ ÇEKİLDİ: Gelgit
    """,  # noqa: RUF001
    "withdrawal": """
        WITHDRAWN: Tides | Withdrawn | Abstract withdrawn | P-123 Withdrawn | Tides - WITHDRAWN
        WITHDRAWN\u2014Administrative Duplicate Publication: Tides | Withdrawn by the author: Tides
        (Withdrawn) Tides | RETIRADO: Mareas | ZURÜCKGEZOGEN: Gezeiten | Article retiré : Marées
    """,
    "removal": """
        TEMPORARY REMOVAL: Tides | REMOVED: Tides | ISDN2014_0001: REMOVED: Tides | [Removed] Tides
    """,
    None: """
        Retracted papers and their citers | WITHDRAWN CHILDREN AT SCHOOL | Retraction: Tides
        Withdrawn-depressed mothers | Removed from home: foster care | Removed: a year in care
        Retracted articles: who cites them? | Withdrawn, anxious and sad | Cousins (once removed)
        Shy, anxious: withdrawn | Socially (withdrawn) children | Retracted nipples | Twice Removed
        Retirada: o fim da guerra | Retirada de cateter | Retratado por Goya | 撤回权研究
        Correction to: RETRACTED ARTICLE: Tides | Erratum: Tides [Retracted] | Withdrawal: Tides
        Notice of Retraction: Tides | Tides \u2013 RETRACTION | 100 retracted papers | Tiradentes
        Withdrawn 1990s drugs | THE CHILD: WITHDRAWN | Wisdom teeth (removed) | Removed 2 ways
    """,
}


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        (title.strip(), kind)
        for kind, titles in TITLES.items()
        for title in re.split(r"[|\n]", titles.strip())
    ],
)
def test_a_title_alone(title, kind):
    found = notices([titled(PAPER, title=title, **by_author())])
    assert found == ({PAPER: Notice(kind)} if kind else {})


@pytest.mark.parametrize(
    "authors", [[], [{"name": "Tidal Letters"}], [{"given": "Tidal", "family": "Letters"}]]
)
def test_a_marked_record_with_no_authors_of_its_own_may_be_a_notice(authors):
    def record(title, **links):
        fields = {"author": authors, "container-title": ["Tidal Letters"]}
        return [titled(NOTICE, title=title, **links, **fields)]

    assert notices(record("Retracted: A study")) == {}
    assert notices(record("RETRACTED ARTICLE: A study", to=[link(PAPER)])) == {PAPER: RETRACTED}
    for title in ("RETRACTED: A study", "Withdrawn: A study"):
        assert list(notices(record(title))) == [NOTICE]
    assert list(notices(record("Retracted: A study", to=[link(NOTICE)]))) == [NOTICE]


def test_a_title_marks_datacites_works_too():
    works = [
        dataset("10.5556/a", titles=[{"title": "WITHDRAWN: Tides"}]),
        dataset("10.5556/b", titles=[{"title": "Retracted papers, 2000 to 2020"}]),
    ]
    assert notices(works) == {"10.5556/a": Notice("withdrawal")}


def test_a_publishers_own_way_with_titles():
    ieee, spandidos = "10.1109/a.2009.1", "10.3892/a.2025.1"
    works = [
        titled(ieee, title="Notice of Retraction<BR>Tides"),
        titled("10.1109/a.2009.2", title="Notice of Retraction"),
        titled(spandidos, title="[Retracted] Tides"),
    ]
    assert notices(works) == {ieee: Notice("retraction")}


@pytest.mark.parametrize(
    ("date", "is_after"),
    [("2021", True), ("2020-06-06", True), (DAY, False), ("2020-05", False)]
    + [(unclear, None) for unclear in ("2020-06", "2020", "")],
)
def test_a_citer_is_later_only_if_its_date_shows_that(date, is_after):
    assert RETRACTED.precedes(date) is is_after


def test_the_real_records(samples):
    """The expected values are model-labelled."""
    with gzip.open(samples / "reported" / "real-retractions.jsonl.gz") as lines:
        works = list(map(orjson.loads, lines))
    found = notices(works)
    lancet = "10.1016/s0140-6736(20)"
    named = {
        work["DOI"]
        for work in works
        if any(each["type"] == "retraction" for each in work.get("updated-by", ()))
    }
    retracted = {doi for doi, notice in found.items() if notice.retracts}
    assert retracted == named - {f"{lancet}31324-6"} | {"10.1155/2022/5203401"}
    assert Counter(notice.kind for notice in found.values())["withdrawal"] == 4
    assert found[f"{lancet}31180-6"] == Notice("retraction", DAY, f"{lancet}31324-6")
    assert found["10.1007/s10479-022-04961-4"] == Notice("retraction", "2022-11-18")
    assert found["10.1007/s00500-023-08035-w"] == Notice("retraction")
    assert found["10.1016/j.micpro.2020.103768"].doi == "10.1016/j.micpro.2024.105020"
    assert found["10.1042/cs20070250"].kind == "expression_of_concern"
