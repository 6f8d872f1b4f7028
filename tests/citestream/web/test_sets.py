import csv

from tests.support.stating import ONLINE, ORCID, PAPER, PRINT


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
