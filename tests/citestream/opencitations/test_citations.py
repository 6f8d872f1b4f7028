import pytest

from citecore.errors import SettingsError
from citecore.settings import HttpFallback
from processors.contributors.settings import OrcidSettings
from tests.support.data import dataset, text, work
from tests.support.loopback import Reply, serving
from tests.support.redis import BR, RA, redis_server

A, B, C, D, E = (f"10.5555/{name}" for name in "abcde")


def pairs(*citations):
    return [(f"doi:{citing}", f"doi:{cited}") for citing, cited in citations]


def related(doi, *relations):
    """Each relation is a type, an identifier and, unless that is a DOI, its kind."""
    fields = ("relationType", "relatedIdentifier", "relatedIdentifierType")
    entries = [dict(zip(fields, (*relation, "DOI"), strict=False)) for relation in relations]
    return dataset(doi, relatedIdentifiers=entries)


def test_each_doi_has_one_row_and_each_citation_is_written_once(convert):
    out = convert("crossref", work(A, B, C, C.upper(), A), work(B, C, D), chunk_size=1)
    assert [row["id"] for row in out.citing] == [f"doi:{A}", f"doi:{B}"]
    assert out.cited == [f"doi:{C}", f"doi:{D}"]
    assert out.citations == pairs((A, B), (A, C), (B, C), (B, D))


def test_a_damaged_doi_field_is_repaired_or_rejected(convert):
    out = convert("crossref", work(A, f"https://doi.org/{B}", "10.5555/c\u2010d", "none"))
    assert out.citations == pairs((A, B), (A, "10.5555/c-d"))
    assert out.rejected == [(f"doi:{A}", "none", "not-a-doi")]


def test_include_mined_adds_dois_and_arxiv_ids_from_text(convert):
    citing = work(A, f"{B}.pdf", text(f"See doi:{C}."), text("arXiv:1501.01234v2"))
    assert convert("crossref", citing).citations == pairs((A, f"{B}.pdf"))
    out = convert("crossref", citing, include_mined=True)
    assert out.citations == pairs((A, "10.48550/arxiv.1501.01234"), (A, f"{B}.pdf"), (A, C))


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_version_wins_but_a_withheld_list_changes_no_citation(convert, order):
    withheld = work(A, indexed=3, title=["Newest"], **{"reference-count": 1})
    out = convert("crossref", *[work(A, B, indexed=1), work(A, C, indexed=2), withheld][::order])
    assert [row["title"] for row in out.citing] == ["Newest"]
    assert out.citations == pairs((A, C))


def test_a_row_of_a_doi_list_does_not_replace_a_full_datacite_record(convert):
    full = related(A, ("Cites", B))
    full["attributes"] |= {"titles": [{"title": "Full"}], "updated": "2020-01-01"}
    out = convert("datacite", full, {"doi": A, "state": "findable", "updated": "2021-01-01"})
    assert (out.citing[0]["title"], out.citations) == ("Full", pairs((A, B)))


def test_datacite_relations_point_from_citing_to_cited(convert):
    relations = [("Cites", B), ("References", C), ("IsCitedBy", D), ("IsReferencedBy", E)]
    ignored = [("IsSupplementTo", "10.5555/f"), ("HasPart", "10.5555/g"), ("Cites", A)]
    out = convert("datacite", related(A, *relations, *ignored))
    assert out.citations == pairs((A, B), (A, C), (D, A), (E, A))
    assert out.cited == [f"doi:{doi}" for doi in (B, C, D, E)]


def test_a_citation_that_both_datacite_records_state_is_written_once(convert):
    out = convert("datacite", related(A, ("Cites", B)), related(B, ("IsCitedBy", A)), chunk_size=1)
    assert out.citations == pairs((A, B))


def test_include_mined_reads_datacite_addresses_and_arxiv_ids(convert):
    record = related(
        A, ("IsCitedBy", f"https://doi.org/{B}", "URL"), ("Cites", "arXiv:1501.01234", "arXiv")
    )
    assert convert("datacite", record).citations == []
    out = convert("datacite", record, include_mined=True)
    assert out.citations == pairs((A, "10.48550/arxiv.1501.01234"), (B, A))


def test_exclude_existing_drops_the_rows_of_dois_in_the_br_database(convert):
    with redis_server() as redis:
        redis.add(BR, f"doi:{A}", f"doi:{C}")
        redis.add(RA, f"doi:{B}", f"doi:{D}")
        orcid = OrcidSettings(redis_url=redis.url, use_api=False)
        out = convert("crossref", work(A, C), work(B, D), orcid=orcid, exclude_existing=True)
    assert ([row["id"] for row in out.citing], out.cited) == ([f"doi:{B}"], [f"doi:{D}"])
    assert out.citations == pairs((A, C), (B, D))


def test_exclude_existing_needs_redis(convert):
    with pytest.raises(SettingsError, match="needs --redis-url"):
        convert("crossref", work(A), exclude_existing=True)


def test_verifying_asks_only_about_dois_that_neither_the_input_nor_redis_has(convert):
    def answer(request):
        found = {"RA": "mEDRA"} if request.path.endswith(D) else {"status": "DOI does not exist"}
        return Reply([found])

    with redis_server() as redis, serving(answer) as resolver:
        redis.add(BR, f"doi:{C}")
        out = convert(
            "crossref",
            work(A, B, C, D, E),
            work(B, E),
            chunk_size=1,
            orcid=OrcidSettings(redis_url=redis.url, use_api=False),
            resolver=HttpFallback(frozenset(), resolver.url),
        )
    assert sorted(request.path for request in resolver.requests) == [f"/doiRA/{D}", f"/doiRA/{E}"]
    assert out.citations == pairs((A, B), (A, C), (A, D))
    assert out.cited == [f"doi:{C}", f"doi:{D}"]
    assert out.rejected == [(f"doi:{doi}", E, "not-registered") for doi in (A, B)]
