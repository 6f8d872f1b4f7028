"""Counting a work with its versions, and without the notices that cite it."""

import csv
import json

import pyarrow.parquet
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

import citestream
from citecore.describing.amending import is_notice
from citecore.descriptions import Description
from citestream import Outputs, SettingsError, StateError, run_pipeline
from citestream.web import downloads, works
from sinks.versions import MAX_VERSIONS, VersionLink
from tests.support.cli import run
from tests.support.data import work, write_jsonl
from tests.support.relating import CONCEPT, V1, V2, VERSIONED, deposit
from tests.support.stating import link, titled

ARXIV = "10.48550/arxiv.2101.00001"


def loaded(folder, records, **options):
    path = write_jsonl(folder / "input", [work("10.5555/any"), *records])
    outputs = Outputs(
        crossref=folder / "out.jsonl", works=folder / "works.parquet", source="crossref"
    )
    run_pipeline(path, outputs, state=folder / "state", workers=1, **{"relations": True} | options)
    return folder / "state"


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return loaded(tmp_path_factory.mktemp("versions"), VERSIONED)


def client_of(state):
    app = FastAPI()
    for module in (works, downloads):
        app.include_router(module.routes([state]))
    return TestClient(app)


@pytest.mark.parametrize("member", [CONCEPT, V1, V2])
def test_each_citer_counts_once_with_its_own_versions(state, member):
    with citestream.open(state) as index:
        found = list(index.citers(member, with_versions=True))
        summed = index.work(member, with_versions=True)
        years = index.citations_by_year(member, with_versions=True, without_notices=True)
        assert index.citation_count(member, with_versions=True, only="mined") == 0
        assert index.work(member).versions is None
    assert [(each.citing.removeprefix("10.5555/"), len(each.matches)) for each in found] == [
        *(("article", 1), ("both", 2), ("erratum", 1), ("user", 1))
    ]
    assert summed.counts == {"publisher": 3, "crossref": 0, "datacite": 1, "mined": 0}
    assert summed.versions.members == (CONCEPT, V1, V2)
    assert summed.versions.links == (
        VersionLink(CONCEPT, "HasVersion", V1),
        VersionLink(V2, "IsNewVersionOf", V1),
    )
    assert years == {2018: 2, None: 1}


def test_lookup_and_the_api_give_the_same_answers(state):
    line = json.loads(run("lookup", V2, "--with-versions", "--state", state).stdout)
    client, asked = client_of(state), {"id": V2, "with_versions": True}
    answer = client.get("/work", params=asked).json()
    assert (answer["versions"], answer["citation_count"]) == (line["versions"], 4)
    for order in ("doi", "newest"):
        paged, page = [], {"next": ""}
        while page["next"] is not None:
            more = {"limit": 1, "order": order, "after": page["next"]}
            paged += (page := client.get("/citers", params=asked | more).json())["cited_by"]
        assert sorted(paged, key=lambda entry: entry["doi"]) == line["cited_by"]
    table = run("lookup", V2, V1, "--with-versions", "--format=csv", "--state", state).stdout
    assert table.splitlines() == client.get("/citers.csv", params=asked).text.splitlines()
    assert [*csv.DictReader(table.splitlines())][-1]["stated"] == V2
    (row,) = csv.DictReader(
        run("lookup", V2, "--with-versions", "--counts", "--state", state).stdout.splitlines()
    )
    assert (row["datacite"], row["versions_stated_by"]) == ("1", f"{CONCEPT}; {V2}")


def test_an_arxiv_id_counts_with_its_article_until_the_link_is_taken_back(tmp_path):
    citers = [work("10.5555/a", {"unstructured": "arXiv:2101.00001"}), work("10.5555/b", V1)]
    for version, (relations, count) in enumerate([([("IsVersionOf", V1)], 2), ([], 1)], 1):
        state = loaded(tmp_path, [*citers, deposit(ARXIV, *relations, updated=version)])
        with citestream.open(state) as index:
            for name in ("arXiv:2101.00001", ARXIV, V1):
                assert index.citation_count(name, with_versions=True) == count


def test_too_many_linked_works_stand_alone_and_say_so(tmp_path):
    dois = [f"10.5556/v.{n:03}" for n in range(MAX_VERSIONS)]
    chain = [deposit(doi, ("IsVersionOf", dois[n // 2])) for n, doi in enumerate(dois)]

    def groups():
        rows = pyarrow.parquet.read_table(tmp_path / "works.parquet").to_pylist()
        return {(r["version_group"], r["version_count"]) for r in rows if r["doi"] in dois}

    loaded(tmp_path, chain)
    assert groups() == {(dois[0], MAX_VERSIONS)}
    state = loaded(tmp_path, [deposit("10.5556/wrong", ("IsIdenticalTo", dois[-1]))])
    assert groups() == {(doi, None) for doi in dois}
    done = run("lookup", dois[3], "--with-versions", "--state", state)
    assert json.loads(done.stdout)["versions"] == {
        "members": [dois[3]],
        "links": [],
        "over_limit": True,
    }
    assert f"over {MAX_VERSIONS} works" in done.stderr


def test_without_relations_versions_are_refused_but_notices_are_known(tmp_path):
    state = loaded(tmp_path, VERSIONED, relations=False)
    assert "--relations" in run("lookup", V1, "--with-versions", "--state", state, status=1).stderr
    with pytest.raises(SettingsError, match="--relations"):
        client_of(state).get("/work", params={"id": V1, "with_versions": True})
    with citestream.open(state) as index:
        with pytest.raises(StateError, match="--relations"):
            index.citation_count(V1, with_versions=True)
        assert [index.citation_count(V1, without_notices=each) for each in (False, True)] == [3, 2]
    assert "version_group" not in pyarrow.parquet.read_schema(tmp_path / "works.parquet").names


def test_notices_are_known_by_their_links_and_types(tmp_path):
    other = "10.5555/other"
    kept = {
        "new": {"to": [link(other, "new_version")]},
        "mutual": {"to": [link(other, "erratum")], "by": [link(other, "erratum")]},
        "corrected": {"by": [link(other, "correction")]},
        "own": {"to": [link("10.5555/own", "correction")]},
    }
    left_out = {
        "notice": {"to": [link(other)]},
        "concern": {"to": [link(other, "Expression of concern")]},
        "report": {"type": "peer-review"},
        "titled": {"title": "Corrigendum to a study"},
    }
    records = [titled(f"10.5555/{name}", V1, **own) for name, own in (kept | left_out).items()]
    with citestream.open(loaded(tmp_path, records)) as index:
        citers = {each.citing for each in index.citers(V1, without_notices=True)}
    assert citers == {f"10.5555/{name}" for name in kept}


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        *((title, True) for title in ("Erratum", "ERRATUM: Tides", "Author Correction: Tides")),
        *((title, True) for title in ("Correction to “Tides”", "Retraction Note to: Tides")),
        ("Correction for Doe et al., Tides", True),
        ("Referee report. For: Tides", True),
        ("Correction for attenuation in small samples", False),
        ("Correction to the Hubble law at low redshift", False),
        ("Retraction of the soft palate", False),
        ("Errata in medical journals: a survey", False),
        ("Withdrawal symptoms", False),
        ("RETRACTED: Tides", False),
    ],
)
def test_notices_are_known_by_their_titles(title, expected):
    assert is_notice(Description(title)) is expected
