"""A few described works with all that a reader can meet, in one state that tests share."""

from functools import cache

from tests.stored.restoring import unpack
from tests.support.cli import run
from tests.support.data import ROOT, dataset, text, work, write_jsonl

MAIN, ALIAS, SEQUEL = "10.5555/main.1", "10.5555/alias.1", "10.5555/sequel"
NEWEST, UNDATED, WITHHELD = "10.5555/newest", "10.5555/undated", "10.5555/withheld"
BY_TEXT, ODD = "10.5555/by-text", "10.5555/a<1>;2-#%41?x__y"
ABSENT, DATA, ARXIV = "10.5599/absent", "10.5556/data.1", "2101.00007"
TITLE = "Tide tables of shallow estuaries as a time series"
REFERENCE = f"Alpha F, Beta B (2019) {TITLE}. Coastal Examples 12(3):45-67"
CITERS = sorted([ODD, BY_TEXT, NEWEST, SEQUEL, UNDATED])

_JOURNAL = {"container-title": ["Coastal Examples"], "ISSN": ["1234-5678"]}


def article(doi, title, date, *references, authors=(), **fields):
    people = [dict(zip(("family", "given"), name.split(", "), strict=True)) for name in authors]
    described = {"title": [title], "issued": {"date-parts": [date]}, "author": people}
    described |= {"type": "journal-article", "container-title": ["Other Examples"]}
    return work(doi, *references, indexed=1772352000000, **described | fields)


def records():
    """`MAIN` is retracted and has the `CITERS`: one by its alias, one with no identifier."""
    placed = {"volume": "12", "issue": "3", "page": "45-67", "aliases": [ALIAS], **_JOURNAL}
    placed["updated-by"] = [{"DOI": "10.5555/notice", "type": "retraction"}]
    authors = ["Alpha, First", "Beta, B.", "Gamma, G.", "Delta, D."]
    marked_up = TITLE.replace("shallow", "<i>shallow</i>")
    mined = [text(f"On <i>Tides</i>. doi:{MAIN}"), text(f"doi:{DATA}"), text(f"arXiv:{ARXIV}")]
    stored = {"publicationYear": 2020, "updated": "2026-02-01T08:00:00Z"}
    return [
        article(MAIN, marked_up, [2019, 4, 2], authors=authors, **placed),
        article(
            SEQUEL,
            "Sequel",
            [2019, 2, 1],
            *(ALIAS, f"10.48550/arXiv.{ARXIV}"),
            authors=["Alpha, First M."],
            **_JOURNAL,
        ),
        article(ODD, "=1+1 <script>", [2021, 9], MAIN, ABSENT),
        article(BY_TEXT, "Matched", [2021], text(REFERENCE)),
        article(NEWEST, "Newest", [2023, 5, 3], *mined, ABSENT),
        work(UNDATED, MAIN),
        article(WITHHELD, "Withheld", [2020], **{"reference-count": 9}),
        dataset(DATA, titles=[{"title": "Survey"}], **stored),
        dataset(f"10.48550/arXiv.{ARXIV}", titles=[{"title": "Preprint"}], **stored),
    ]


def state(tmp_path_factory):
    """Of the `records`, with matching. It must not be changed."""
    return _built(tmp_path_factory.getbasetemp() / "shared-library")


@cache
def _built(folder):
    folder.mkdir(exist_ok=True)
    saved = write_jsonl(folder / "records", records())
    run("replay", saved, "--state", folder / "state", "--match", "--workers", 1)
    return folder / "state"


def of_format_1(folder, role):
    """A copy of the stored `embedded` or `sink` state."""
    name = "embedded" if role == "embedded" else "services"
    unpack(ROOT / f"tests/stored/format-1/{name}.tar.xz", folder)
    return folder / ("state" if role == "embedded" else "sink")
