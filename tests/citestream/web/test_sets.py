import csv
from unittest.mock import Mock

import pytest

from citecore.runtime.clock import Clock
from citestream.reader.sets import Choice, WorkSet
from citestream.web import timelines
from sinks.store.locate import locate
from sinks.store.view import View
from tests.citestream.reader.test_statements import load
from tests.support.stating import FIRST, ONLINE, ORCID, PAPER, PRINT, titled


def test_a_journal_in_pages_by_year_and_as_csv(stating):
    first = stating.get("/api/set", params={"issn": ONLINE, "limit": 2}).json()
    rest = stating.get("/api/set", params={"issn": ONLINE, "after": first["next"]}).json()
    assert (first["issns"], len(first["works"]), rest["next"]) == ([PRINT, ONLINE], 2, None)
    assert [(work["doi"], work["notice"]["kind"]) for work in rest["works"]] == [
        (PAPER, "retraction")
    ]
    years = stating.get("/api/set/years", params={"issn": PRINT}).json()
    assert (years["work_count"], years["citation_count"]) == (3, 3)
    assert [(y["year"], y["citation_count"]) for y in years["years"]] == [(2019, 1), (2020, 2)]
    table = stating.get("/api/set.csv", params={"orcid": ORCID}).text.splitlines()
    assert [row["citation_count"] for row in csv.DictReader(table)] == ["0", "3", "0"]


def test_bad_choices_are_refused(stating):
    for params in ({}, {"issn": "x"}, {"orcid": "0000-0002-1825-0098"}, {"prefix": "11"}):
        for route in ("set", "set/years", "set.csv"):
            assert stating.get(f"/api/{route}", params=params).status_code == 400


def test_citers_after_a_retraction(stating):
    asked = {"id": PAPER, "describe": True, "order": "newest"}
    citers = stating.get("/api/citers", params=asked).json()["cited_by"]
    assert [each.get("after_retraction") for each in citers] == [True, None, None]
    later = stating.get("/api/citers", params=asked | {"after_retraction": True}).json()
    assert later["cited_by"] == citers[:1]
    table = stating.get("/api/citers.csv", params={"id": PAPER, "after_retraction": True})
    assert len(table.text.splitlines()) == 2


@pytest.mark.parametrize("is_large", [False, True])
def test_a_sets_years_take_one_pass_until_they_are_too_old(tmp_path, monkeypatch, is_large):
    def years():
        with View(locate([tmp_path])) as view:
            (works, total), caveats = kept.years(view, WorkSet(view, Choice.of([PRINT])))
        return works, total.counts.total(), len(caveats), passes.call_count

    monkeypatch.setattr(timelines, "_MANY_WORKS", 2 if is_large else 3)
    monkeypatch.setattr(timelines, "timeline_of", passes := Mock(wraps=timelines.timeline_of))
    kept = timelines.SetTimelines(clock := Clock())
    load(tmp_path, FIRST)
    assert [years(), years()] == [(3, 3, 0, 3)] * 2
    load(tmp_path, [titled("10.5555/new", PAPER)])
    assert years() == ((3, 3, 1, 3) if is_large else (3, 4, 0, 6))
    monkeypatch.setattr(clock, "monotonic", lambda: float("inf"))
    assert years() == (3, 4, 0, 6)
