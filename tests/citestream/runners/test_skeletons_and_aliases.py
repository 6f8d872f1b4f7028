"""The key join from outside, in each way of loading."""

import itertools
import json

import httpx
import pytest

from tests.support import articles
from tests.support.cli import run, start
from tests.support.data import read_jsonl, text, work
from tests.support.loopback import free_port
from tests.support.outputs import assert_feed_folds_to_export, citers, differing, embedded

PRIME, ALIAS, CITER, TARGET = (f"10.5555/{name}1" for name in ("prime", "alias", "citer", "target"))
HOLDER, TWIN = "10.5555/jot.23.2.25", "10.5555/jot.2.3.225"
DAMAGED = work(CITER, text("doi: 105555/jot23225"))
ALIASED = [
    work(CITER, ALIAS, text(f"See {PRIME}")),
    work(ALIAS, TARGET, indexed=5),
    work(PRIME, ALIAS, aliases=[f"https://doi.org/{ALIAS.upper()}"]),
]


@pytest.mark.parametrize("feed", [True, False])
def test_a_late_holder_gives_a_citation_and_a_second_takes_it_back(pipeline, tmp_path, feed):
    options = {"state": tmp_path / "state", "feed": feed}
    assert citers(pipeline([DAMAGED], **options) / "crossref_failed.jsonl") == {}
    assert citers(pipeline([work(HOLDER)], **options) / "crossref.jsonl") == {
        HOLDER: {CITER: "mined"}
    }
    out = pipeline([work(TWIN)], **options)
    assert citers(out / "crossref.jsonl") == {}
    assert differing(out, pipeline([work(TWIN), DAMAGED, work(HOLDER)])) == []


def test_skeletons_reach_the_dois_of_an_index_file(pipeline, tmp_path):
    index = tmp_path / "index.parquet"
    pipeline([work(HOLDER)], outputs={"crossref_index": index})
    assert list(citers(pipeline([DAMAGED], crossref_index=index) / "crossref.jsonl")) == [HOLDER]


def test_a_sound_doi_is_found_among_too_many_with_its_skeleton(pipeline):
    crowd = [
        "10.5555/q" + "".join(s + "1" for s in each) for each in itertools.product(".-_", repeat=3)
    ]
    out = pipeline([work(CITER, text(f"{crowd[0]}/full")), *map(work, crowd)])
    assert citers(out / "crossref.jsonl") == {crowd[0]: {CITER: "mined"}}


def test_a_citation_of_an_alias_counts_for_its_prime_in_any_order(pipeline, tmp_path):
    expected = pipeline(ALIASED)
    ((entry,),) = (line["cited_by"] for line in read_jsonl(expected / "crossref.jsonl"))
    assert (entry["doi"], entry["provenance"]) == (CITER, "publisher")
    assert [(m["raw_match"], m.get("repair")) for m in entry["matches"]] == [
        (PRIME, None),
        (ALIAS, "alias"),
    ]
    assert citers(expected / "crossref_failed.jsonl") == {}
    for number, order in enumerate(itertools.permutations(ALIASED)):
        for record in order:
            out = pipeline([record], state=tmp_path / f"state-{number}")
        assert differing(out, expected) == []
        assert_feed_folds_to_export(tmp_path / f"state-{number}", out)
    assert "no fault" in run("verify", "--state", tmp_path / "state-0").stderr


def test_a_version_without_the_alias_undoes_it(pipeline, tmp_path):
    pipeline(ALIASED, state=tmp_path / "state")
    out = pipeline([work(PRIME, ALIAS, indexed=2)], state=tmp_path / "state")
    assert differing(out, pipeline([*ALIASED[:2], work(PRIME, ALIAS)])) == []


def test_with_repairs_off_an_alias_is_a_work_like_any_other(pipeline):
    out = pipeline([*ALIASED, DAMAGED | {"DOI": "10.5555/x1"}, work(HOLDER)], repair=False)
    assert set(citers(out / "crossref.jsonl")) == {ALIAS, PRIME}


def test_lookup_of_an_alias_shows_its_prime(pipeline, tmp_path):
    out = pipeline(ALIASED, state=tmp_path / "state")
    done = run("lookup", ALIAS, "--state", tmp_path / "state")
    assert [json.loads(done.stdout)] == read_jsonl(out / "crossref.jsonl")
    assert f"{ALIAS} is an alias of {PRIME}" in done.stderr
    with start("serve", "--state", tmp_path / "state", "--port", port := free_port()):
        client = httpx.Client(transport=httpx.HTTPTransport(retries=7))
        answer = client.get(f"http://127.0.0.1:{port}/api/citers", params={"id": ALIAS}).json()
    assert (answer["id"], answer["alias"], answer["counts"]["publisher"]) == (PRIME, ALIAS, 1)


def test_on_kafka_aliases_and_holders_come_and_go_late(deployment, tmp_path):
    deployment.start_all()
    sent = []
    for step in (
        [*ALIASED[:2], DAMAGED | {"DOI": "10.5555/x1"}],
        [ALIASED[2], work(HOLDER)],
        [work(PRIME, indexed=2), work(TWIN)],
    ):
        deployment.replay(step)
        sent += step
        assert differing(deployment.export(), embedded(tmp_path / str(len(sent)), sent)) == []
    assert "no fault" in run("verify", "--state", tmp_path / "sink", *deployment.flags).stderr


def circle(size):
    """Works that each cite `TARGET`, and list the next one as an alias."""
    dois = [f"10.5555/ring{number}" for number in range(size)]
    return [work(doi, TARGET, aliases=[dois[n - size + 1]]) for n, doi in enumerate(dois)]


@pytest.mark.parametrize("size", [3, 4, 20])
def test_in_a_circle_of_aliases_each_work_stands_for_itself(pipeline, size):
    ring, tail = circle(size), work(ALIAS, TARGET)
    ring[0]["aliases"].append(ALIAS)
    out = pipeline([*ring, tail, work(TARGET), work(CITER, ring[1]["DOI"], ALIAS)])
    assert citers(out / "crossref.jsonl") == {
        TARGET: dict.fromkeys([ALIAS, *(each["DOI"] for each in ring)], "publisher"),
        ring[1]["DOI"]: {CITER: "publisher"},
        ALIAS: {CITER: "publisher"},
    }


def test_a_circle_forms_and_breaks_and_its_works_are_targets_meanwhile(pipeline, tmp_path):
    ring, options = circle(3), {"state": tmp_path / "state", "match": True}
    ring[1] |= articles.article(ring[1]["DOI"], 1)
    first, second, third = (each["DOI"] for each in ring)
    out = pipeline([*ring[:2], work(TARGET), work(CITER, articles.in_fields(1))], **options)
    assert citers(out / "crossref.jsonl") == {TARGET: {first: "publisher"}}
    assert citers(pipeline([ring[2]], **options) / "crossref.jsonl") == {
        TARGET: dict.fromkeys([first, second, third], "publisher"),
        second: {CITER: "mined"},
    }
    out = pipeline([work(first, TARGET, indexed=2)], **options)
    assert citers(out / "crossref.jsonl") == {
        TARGET: {second: "publisher"},
        second: {CITER: "mined"},
    }
    assert_feed_folds_to_export(tmp_path / "state", out)
