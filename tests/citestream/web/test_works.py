import asyncio
import csv
import io
import itertools

import httpx
import pytest
from fastapi import FastAPI

from citestream.runners.embedded.index import EmbeddedIndex
from citestream.web import extent
from citestream.web.asking import view_of
from citestream.web.streaming import CSV, Body, Streamed
from producers.follow.watermark import WATERMARK
from tests.support.cli import eventually
from tests.support.data import work
from tests.support.library import (
    ABSENT,
    ALIAS,
    ARXIV,
    BY_TEXT,
    CITERS,
    DATA,
    MAIN,
    NEWEST,
    ODD,
    SEQUEL,
    TITLE,
    UNDATED,
    WITHHELD,
)

pytestmark = pytest.mark.slow


def paged(client, route, key, **parameters):
    found, after = [], ""
    while after is not None:
        page = client.get(f"/api/{route}", params={**parameters, "after": after, "limit": 2}).json()
        found, after = found + page[key], page["next"]
    return found


def ask(app, path):
    """In this process."""
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), trust_env=False)
    return asyncio.run(client.get(f"http://127.0.0.1{path}"))


def rows(reply):
    assert reply.headers["content-type"] == CSV
    return list(csv.DictReader(io.StringIO(reply.text, newline="")))


def test_citers_come_newest_first_with_descriptions(shelf):
    citers = paged(shelf, "citers", "cited_by", id=MAIN, order="newest", describe=True)
    assert [citer["doi"] for citer in citers] == [NEWEST, ODD, BY_TEXT, SEQUEL, UNDATED]
    assert citers[0]["description"]["date"] == "2023-05-03" and "description" not in citers[-1]
    assert citers[2]["matches"][0]["match_type"] == "bibliographic"
    assert shelf.get(f"/api/citers?id={MAIN}&order=newest&after={NEWEST}").status_code == 400


def test_references_are_paged_or_unknown(shelf):
    cited = [each["doi"] for each in paged(shelf, "references", "references", id=NEWEST)]
    assert cited == [f"10.48550/arxiv.{ARXIV}", MAIN, DATA, ABSENT]
    unknown = shelf.get("/api/references", params={"id": WITHHELD}).json()
    assert (unknown["references"], unknown["references_unknown"]) == (None, "withheld")
    assert shelf.get("/api/references.csv", params={"id": WITHHELD}).status_code == 404


@pytest.mark.parametrize(("flag", "matched"), [("false", 1), ("true", 0)])
def test_every_route_can_leave_matched_citations_out(shelf, flag, matched):
    def get(route, id=MAIN):
        return shelf.get(f"/api/{route}", params={"id": id, "identifiers_only": flag})

    def post(route):
        return shelf.post(f"/api/{route}?identifiers_only={flag}", json={"ids": [MAIN]})

    assert {
        get("work").json()["citation_count"],
        len(get("citers").json()["cited_by"]),
        sum(get("citers").json()["counts"].values()),
        sum(year["citation_count"] for year in get("years").json()["years"]),
        len(rows(get("citers.csv"))),
        post("works").json()["works"][0]["citation_count"],
        int(rows(post("works.csv"))[0]["citation_count"]),
        len(shelf.get(f"/index/v1/citations/{MAIN}?identifiers_only={flag}").json()),
    } == {4 + matched}
    assert len(get("references", BY_TEXT).json()["references"]) == matched
    assert len(rows(get("references.csv", BY_TEXT))) == matched


def test_a_batch_answers_in_its_order_and_names_a_bad_id(shelf):
    found = shelf.post("/api/works", json={"ids": [ALIAS, f"arXiv:{ARXIV}v2", ABSENT]}).json()
    assert [(w["id"], w["citation_count"], w["cites_count"]) for w in found["works"]] == [
        (MAIN, 5, 0),
        (ARXIV, 2, None),
        (ABSENT, 2, None),
    ]
    assert found["works"][0]["description"]["title"] == TITLE
    refused = shelf.post("/api/works", json={"ids": [MAIN, "nonsense"]})
    assert refused.status_code == 400 and refused.json()["detail"].startswith("id 2: 'nonsense'")
    assert shelf.post("/api/works", json={"ids": [MAIN] * 1001}).status_code == 422


def test_csv_keeps_text_as_text(shelf):
    found = {row["citing"]: row for row in rows(shelf.get(f"/api/citers.csv?id={MAIN}"))}
    assert list(found) == CITERS and found[ODD]["title"] == "'=1+1 <script>"
    assert (found[ODD]["retracted"], found[UNDATED]["retracted"]) == ("false", "")
    named = shelf.get("/api/references.csv", params={"id": ODD}).headers["content-disposition"]
    assert named == 'attachment; filename="references_doi_10.5555_a_1_2-_41_x_y.csv"'


def test_a_stream_closes_its_view_and_hides_no_error(shelf):
    app, view = FastAPI(), view_of([shelf.state])
    copy = view.database(0).path

    def failing():
        yield b"first\n"
        raise OSError("the disk is gone")

    app.get("/")(lambda: Streamed(view, lambda _: Body(failing(), CSV)))
    with pytest.raises(OSError, match="the disk is gone"):
        ask(app, "/")
    assert not copy.exists()


def test_a_stream_ends_its_scan_when_the_client_goes(shelf):
    ended = []

    def endless():
        try:
            yield from itertools.repeat(b"row\n")
        finally:
            ended.append(True)

    async def send(_):
        """The client reads nothing."""

    async def receive():
        await asyncio.sleep(0.02)
        return {"type": "http.disconnect"}

    response = Streamed(view_of([shelf.state]), lambda _: Body(endless(), CSV))
    asyncio.run(response({"type": "http"}, receive, send))
    assert ended


def test_the_most_cited_include_absent_works_and_an_arxiv_article_once(shelf):
    found = eventually(lambda: shelf.get("/api/most-cited").json().get("works"))
    assert [(w["id"], w["citation_count"], w["registry"]) for w in found] == [
        (MAIN, 5, "crossref"),
        (ARXIV, 2, "datacite"),
        (ABSENT, 2, None),
        (DATA, 1, "datacite"),
    ]


def test_kept_counts_spare_the_pass_and_a_watermark_is_the_reach(pipeline, tmp_path, monkeypatch):
    works = [work(f"10.5555/c.{n}", ABSENT, *[MAIN] * (n < 200)) for n in range(201)]
    pipeline([work(MAIN, DATA), *works], state=tmp_path / "state")
    with EmbeddedIndex(tmp_path / "state") as index:
        index.mark(f"{WATERMARK}crossref ", b'{"time": 1772352000}')
        index.commit()
    monkeypatch.setattr(extent, "MOST_CITED", 2)
    monkeypatch.delattr(extent, "_all_cited")
    (app := FastAPI()).include_router(extent.routes([tmp_path / "state"]))
    found = eventually(lambda: ask(app, "/most-cited").json().get("works"), 20)
    assert [(w["id"], w["citation_count"]) for w in found] == [(ABSENT, 201), (MAIN, 200)]
    reach = ask(app, "/reach").json()
    assert (reach["basis"], reach["times"]) == ("followed", {"crossref": "2026-03-01T08:00:00Z"})
