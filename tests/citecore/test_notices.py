import gzip
import itertools
from collections import Counter, defaultdict

import orjson
import pytest

from citecore import records
from citecore.describing.works import read
from citecore.notices import Notice, decode_updates, notice_of
from processors.extract.citing import NO_LIST
from tests.support.stating import NOTICE, PAPER, link, titled

WATCH, DAY, COMMENT = "retraction-watch", "2020-06-05", "10.5555/comment"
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
            titled(PAPER, title="RETRACTED: A study", to=[link(COMMENT)]),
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


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        ("RETRACTED ARTICLE: Tides", "retraction"),
        ("[Retracted] Tides", "retraction"),
        ("<b>Retracted</b>: Tides", "retraction"),
        ("RETRACTED Tides of the bay", "retraction"),
        ("Tides (Retracted)", "retraction"),
        ("WITHDRAWN: Tides", "withdrawal"),
        ("Withdrawn", "withdrawal"),
        ("TEMPORARY REMOVAL: Tides", "removal"),
        ("Retracted papers and their citers", None),
        ("WITHDRAWN CHILDREN AT SCHOOL", None),
        ("Withdrawn-depressed mothers", None),
        ("Removed from home: foster care", None),
        ("Retraction: Tides", None),
    ],
)
def test_a_title_alone(title, kind):
    assert notices([titled(PAPER, title=title)]) == ({PAPER: Notice(kind)} if kind else {})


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
