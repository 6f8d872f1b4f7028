"""`--ask crossref`, against a stand-in on loopback."""

from contextlib import contextmanager
from urllib.parse import unquote

import pytest

from citestream import Checker, ServiceError
from tests.citestream.checking.shelf import (
    CITED,
    ONE,
    RETRACTED_ON,
    THREE,
    TWO,
    load,
    notice_of,
    outcomes,
)
from tests.support.bibliographies import written
from tests.support.clock import FakeClock
from tests.support.loopback import Reply, serving

BY_DOI = {work["DOI"]: work for work in CITED}


def crossref(request):
    if request.path == "/works":
        return Reply({"status": "ok", "message": {"items": CITED}})
    if (doi := unquote(request.path.removeprefix("/works/"))) == "10.5555/old-1":
        return Reply(status=301, headers={"location": "/works/10.5555/a-1"})
    if doi not in BY_DOI:
        return Reply(b"Resource not found.", 404)
    return Reply({"status": "ok", "message": BY_DOI[doi]})


@contextmanager
def asking(answer=crossref, states=()):
    with serving(answer) as server:
        server.clock = FakeClock()
        settings = {"api_url": server.url, "clock": server.clock, "mailto": "a@example.org"}
        with Checker(states, ask="crossref", **settings) as checker:
            yield checker, server


@pytest.mark.parametrize("form", ["lines", "bibtex"])
def test_with_no_state_it_gives_the_rows_of_a_state_at_the_allowed_rate(checker, form):
    listed = [ONE | {"given": "10.5555/old-1"}, TWO | {"given": THREE["DOI"]}, THREE]
    listed += [ONE | {"given": "10.5555/a\u20131"}, TWO | {"given": "10.2307/lacking"}]
    with asking() as (online, server):
        assert list(online.text(written(form, listed))) == list(checker.text(written(form, listed)))
    assert sum(server.clock.sleeps) >= len(server.requests) > 4
    assert {request.query["mailto"] for request in server.requests} == {"a@example.org"}
    assert len({(r.path, r.query.get("query.bibliographic")) for r in server.requests}) == len(
        server.requests
    )


def test_what_the_state_settles_is_not_sent(tmp_path):
    with asking(states=load(tmp_path, [ONE])) as (online, server):
        rows = list(online.text(written("lines", [ONE, ONE | {"given": ONE["DOI"]}, TWO])))
        assert "sent to Crossref: 1." in " ".join(online.summary())
    assert outcomes(rows) == [("addable", ONE["DOI"]), ("ok", ONE["DOI"]), ("addable", TWO["DOI"])]
    (request,) = server.requests
    assert "Copper tolerance" in request.query["query.bibliographic"]


def test_only_crossref_can_deny_a_doi_and_only_one_of_its_own_prefixes(tmp_path):
    text = written("lines", [ONE | {"given": doi} for doi in ("10.5555/made-up", "10.5281/data")])
    with asking(states=load(tmp_path, [ONE])) as (online, _):
        assert outcomes(online.text(text)) == [
            ("repaired", ONE["DOI"]),
            ("unregistered", ONE["DOI"]),
        ]


def test_a_retraction_shows_whichever_record_states_it(tmp_path):
    def answer(request):
        found = {"status": "ok", "message": {"items": [ONE, notice_of(ONE["DOI"])]}}
        return Reply(found) if request.path == "/works" else crossref(request)

    text = f"{THREE['DOI']}\n{written('lines', [ONE])}{TWO['DOI']}"
    with asking(answer, load(tmp_path, [notice_of(TWO["DOI"])])) as (online, _):
        assert [(r.retracted, r.retracted_on) for r in online.text(text)] == [
            (True, RETRACTED_ON)
        ] * 3


def test_passing_failures_are_retried_and_no_hit_is_not_found():
    empty = Reply({"status": "ok", "message": {"items": []}})
    replies = [Reply(status=429), Reply(status=503), Reply(b"<html>"), empty]
    with asking(lambda _: replies.pop(0)) as (online, _):
        assert outcomes(online.text(written("lines", [ONE]))) == [("not-found", None)]
    assert replies == []


@pytest.mark.parametrize("status", [403, 429, 500])
def test_an_outage_is_an_error_and_never_a_verdict(status):
    with asking(lambda _: Reply(status=status)) as (online, _), pytest.raises(ServiceError):
        next(online.text(ONE["DOI"]))
