import pytest


def test_paging_gives_every_citer_once(site):
    pages = [
        site.get("/api/citers", params={"id": "https://doi.org/10.5555/A1", "limit": 25}).json()
    ]
    while after := pages[-1]["next"]:
        pages.append(
            site.get("/api/citers", params={"id": "10.5555/a1", "after": after, "limit": 25}).json()
        )
    citers = [citer["doi"] for page in pages for citer in page["cited_by"]]
    assert citers == ["10.5555/b1", *(f"10.5555/citer.{n:02}" for n in range(60))]
    assert (pages[0]["registry"], pages[0]["counts"]) == (
        "crossref",
        {"publisher": 60, "crossref": 0, "mined": 1},
    )


def test_the_overview_has_totals_reasons_and_the_most_cited(site):
    overview = site.get("/api/overview").json()
    assert overview["most_cited"] == [{"kind": "doi", "id": "10.5555/a1", "citation_count": 61}]
    assert overview["reasons"] == {"unknown-prefix": 2}
    assert overview["registered"] == {"crossref": 62, "datacite": 0}


def test_search_and_changes(site):
    assert site.get("/api/search", params={"q": "doi:10.5555/A"}).json() == ["10.5555/a1"]
    page = site.get("/api/changes", params={"after": "10", "limit": 2}).json()
    assert ([change["seq"] for change in page["changes"]], page["next"]) == ([11, 12], "12")


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/api/citers?id=nonsense", 400),
        ("GET", "/api/citers?id=10.5555/a1&limit=5000", 422),
        ("GET", "/api/changes?after=1,2", 400),
        ("POST", "/api/citers?id=10.5555/a1", 405),
        ("GET", "/healthz", 200),
        ("GET", "/readyz", 200),
        ("GET", "/metrics", 200),
    ],
)
def test_statuses(site, method, path, status):
    assert site.request(method, path).status_code == status


def test_every_route_is_described(site):
    described = site.get("/openapi.json").json()["paths"]
    own = "work works works.csv citers citers.csv references references.csv years"
    own += " search overview most-cited reach changes match check set set/years set.csv"
    operations = ("citations", "references", "citation-count", "reference-count")
    assert described.keys() == {
        *(f"/api/{name}" for name in own.split()),
        *(f"/index/{version}/{name}/{{id}}" for version in ("v1", "v2") for name in operations),
        "/index/v1/metadata/{id}",
    }


def test_on_loopback_it_answers_to_no_other_name(site):
    assert site.get("/", headers={"host": "example.org"}).status_code == 400
