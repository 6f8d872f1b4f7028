"""The works that the tests of `check` cite."""

from citestream import Outputs, run_pipeline
from tests.support import articles
from tests.support.data import write_jsonl

NAMES = [{"family": "Müllerhof", "given": "Jörg"}, {"family": "Castaño", "given": "Inés"}]
RETRACTED_ON = "2021-06-05"
_RETRACTION = {"type": "retraction", "updated": {"date-parts": [[2021, 6, 5]]}}
RETRACTION = {"updated-by": [_RETRACTION | {"DOI": "10.5555/notice"}]}
TITLES = {
    1: "Seasonal burrowing of ghost shrimp on a restored tidal flat",
    2: "Copper tolerance in harbour barnacles after a ban on antifouling paint",
    3: "A low-cost turbidity logger for volunteer monitoring",
    4: "Eelgrass recovery & the 50% rule in northern lagoons",
}
ONE, TWO, THREE, FOUR = CITED = [
    articles.article("10.5555/a-1", 1, title=[TITLES[1]], aliases=["10.5555/old-1"]),
    articles.article("10.5555/a-2", 2, title=[TITLES[2]], author=NAMES),
    articles.article("10.5555/a-3", 3, title=[TITLES[3]], **RETRACTION),
    articles.article("10.5555/a_4", 4, title=[TITLES[4]]),
]
WORKS = [
    *CITED,
    *(articles.article(f"10.5555/twin{mark}7", 7) for mark in "-."),
    articles.article("10.5555/erratum", 1, page=900, title=[f"Erratum: {TITLES[1]}"]),
    articles.article("10.2139/ssrn.1234567", 8),
]


def notice_of(doi):
    """Return the record of a notice that retracts a work."""
    fields = {"title": ["Retraction notice"], "update-to": [_RETRACTION | {"DOI": doi}]}
    return articles.article(f"{doi}-notice", 9, **fields)


def load(folder, works, match=True):
    """Return a new state that has these works."""
    outputs = Outputs(source="crossref", crossref=folder / "cites.jsonl")
    records = write_jsonl(folder / "works.jsonl", works)
    run_pipeline(records, outputs, state=folder / "state", match=match, workers=1)
    return folder / "state"


def outcomes(rows):
    return [(row.status, row.doi) for row in rows]
