"""`--match` from end to end, in both runners."""

import gzip
import json
import random
import shutil
from itertools import islice

import msgspec
import pyarrow.parquet
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

import citestream
from citestream import Catalogue, SettingsError
from citestream.web import matching
from sinks.feed.read import Filter, read_changes
from tests.support import articles, corpus
from tests.support.cli import run
from tests.support.data import dataset, read_jsonl, text, work
from tests.support.outputs import (
    assert_feed_folds_to_export,
    citers,
    differing,
    embedded,
    fold,
    output_flags,
)

A, TWIN, CITER = "10.5555/a.1", "10.5555/twin.1", "10.5555/citer"
ARTICLE = articles.article(A, 1)
CITING = work(CITER, articles.in_fields(1), text("A book, 1999."))
FIRST, LATER = corpus.to_match(300), corpus.to_match(300, seed=2, indexed=1500)


def test_a_match_says_how_it_was_made_and_what_is_unmatched_is_only_counted(pipeline, tmp_path):
    addressed = work("10.5555/other", text(f"See {articles.address(1)}."))
    edges = {"edges": tmp_path / "edges.parquet"}
    out = pipeline([CITING, addressed, ARTICLE], match=True, outputs=edges)
    ((described, by_url),) = [line["cited_by"] for line in read_jsonl(out / "crossref_mined.jsonl")]
    score = described["matches"][0].pop("score")
    assert described["matches"][0] | {"raw_match": ""} == {
        "raw_match": "",
        "provenance": "mined",
        "match_type": "bibliographic",
        "agreed": ["title", "author", "year", "venue", "volume", "page"],
        "reference": articles.in_fields(1),
    }
    assert by_url["matches"][0]["raw_match"] == articles.address(1)
    types = pyarrow.parquet.read_table(edges["edges"])["match_type"].to_pylist()
    assert types == ["bibliographic", "url"]
    assert pyarrow.parquet.read_table(edges["edges"])["score"].to_pylist() == [score, None]
    assert citers(out / "crossref_failed.jsonl") == {}
    assert "identifier: 3, of which 2 are matched and 1 are not" in str(pipeline.summary)


def test_each_reference_in_a_text_is_cited_unless_the_citer_is_far_older(pipeline, tmp_path):
    both = text(" ".join(map(articles.in_text, (1, 2))))
    targets = [ARTICLE, articles.article("10.5555/a.2", 2)]

    def cited(year, indexed):
        dated = {"title": ["Citer"], "issued": {"date-parts": [[year]]}}
        citing = work(CITER, both, **dated) | {"indexed": {"timestamp": indexed}}
        out = pipeline([citing, *targets], state=tmp_path / "state", match=True)
        return set(citers(out / "crossref.jsonl"))

    assert cited(1988, 1000) == set()
    assert cited(2020, 2000) == {A, "10.5555/a.2"}
    assert cited(1988, 2000) == {A, "10.5555/a.2"}, "in a tie of versions the later year wins"
    assert cited(1988, 3000) == set()


def test_the_reported_data_sets_preprints_and_anachronisms(samples, tmp_path):
    names = ("data-crossref", "data-datacite", "counts")
    files = [samples / f"reported/{name}.jsonl" for name in names]
    run("replay", *files, "--state", tmp_path / "state", "--match")
    expected = {"dat.5": 1, "dat.5v1": 0, "dat.6d": 0, "dat.8": 1, "dat.8x": 0, "cnt.4": 0}
    with citestream.open(tmp_path / "state") as index:
        assert {name: index.work(f"10.5555/{name}").citation_count for name in expected} == expected


def test_a_match_follows_its_target_and_its_twins(pipeline, tmp_path):
    def after(*records, match=False):
        out = pipeline(list(records), state=tmp_path / "state", match=match)
        assert_feed_folds_to_export(tmp_path / "state", out)
        return {cited for cited, by in citers(out / "crossref.jsonl").items() if CITER in by}

    assert after(CITING, match=True) == set()
    assert after(ARTICLE) == {A}
    assert after(articles.article(TWIN, 1)) == set()
    assert after(articles.article(A, 1, page=900, indexed=2)) == {TWIN}
    assert after(articles.article(A, 1, indexed=3, aliases=[TWIN])) == {A}
    assert after(work(CITER, text("A book, 1999."), indexed=2)) == set()


def test_a_reference_is_matched_only_while_its_identifier_is_not_valid(pipeline, tmp_path):
    mistyped = work(CITER, articles.in_fields(1) | {"DOI": "10.5555/else"})
    options = {"state": tmp_path / "state", "match": True}
    out = pipeline([mistyped, ARTICLE], **options)
    assert citers(out / "crossref.jsonl") == {A: {CITER: "mined"}}
    assert list(citers(out / "crossref_failed.jsonl")) == ["10.5555/else"]
    out = pipeline([work("10.5555/else")], **options)
    assert list(citers(out / "crossref.jsonl")) == ["10.5555/else"]
    assert pipeline.summary.unidentified_references == 0
    repaired = work(CITER, text(f"{articles.in_text(1)} doi:105555/else2019"))
    out = pipeline([repaired, ARTICLE, work("10.5555/else.2019")], match=True)
    assert list(citers(out / "crossref.jsonl")) == ["10.5555/else.2019"]


def test_a_preprint_at_datacite_counts_in_the_arxiv_output_too(pipeline):
    preprint = dataset(
        "10.48550/arXiv.2101.00001",
        titles=[{"title": articles.title(5)}],
        creators=[{"name": "Sample, Bo"}],
        publicationYear=2021,
        publisher="arXiv",
        types={"resourceTypeGeneral": "Preprint"},
    )
    out = pipeline(
        [work(CITER, text(f"B. Sample. {articles.title(5)}, 2021."))], [preprint], match=True
    )
    assert list(citers(out / "arxiv.jsonl")) == ["2101.00001"]
    assert list(citers(out / "datacite.jsonl")) == ["10.48550/arxiv.2101.00001"]


@pytest.mark.slow
def test_order_batches_and_turning_it_on_later_change_no_byte(pipeline, tmp_path):
    whole = pipeline(FIRST + LATER, match=True)
    counts = pipeline.summary.unidentified_references, pipeline.summary.matched_references
    assert counts[0] > counts[1] > 100
    shuffled, state = random.Random(1).sample(FIRST + LATER, len(FIRST + LATER)), tmp_path / "state"
    off = pipeline(shuffled, state=state)
    assert differing(off, whole)
    for part in (shuffled[:300], shuffled[300:]):
        out = pipeline(part, state=state, match=True, batch_size=50)
    assert differing(out, whole) == []
    assert (pipeline.summary.unidentified_references, pipeline.summary.matched_references) == counts
    assert differing(pipeline(LATER, state=state, outputs={"with_matched": False}), off) == []


@pytest.mark.slow
def test_the_feed_can_be_followed_without_matches(pipeline, tmp_path):
    for records in (FIRST, LATER):
        out = pipeline(
            records, state=tmp_path / "state", match=True, outputs={"with_matched": False}
        )
    changes = [change for batch in read_changes(tmp_path / "state", None) for change in batch]
    assert any(change.previous_match_type and not change.match_type for change in changes)
    seen = msgspec.json.decode(msgspec.json.encode(Filter(with_matched=False).select(changes)))
    assert {cited: set(by) for cited, by in fold(seen)["crossref"].items()} == {
        cited: set(by) for cited, by in citers(out / "crossref.jsonl").items()
    }


@pytest.fixture
def state(pipeline, tmp_path):
    twins = [articles.article(f"10.5555/{name}.2", 2) for name in ("a", "twin")]
    crowd = [articles.article(f"10.5555/crowd.{n}", 3) for n in range(17)]
    pipeline([ARTICLE, CITING, *twins, *crowd], state=tmp_path / "state", match=True)
    return tmp_path / "state"


def test_a_single_reference_gets_its_doi_or_a_reason(state):
    with Catalogue(state) as catalogue:
        assert catalogue.match(articles.in_fields(1)).doi == A
        assert catalogue.match(f"See doi:{A}.").match_type == "identifier"
        assert catalogue.match(articles.in_text(2)).candidates == ("10.5555/a.2", "10.5555/twin.2")
        off = catalogue.match(articles.in_fields(1) | {"first-page": "7777", "volume": "9"})
        assert (off.contradicted, off.candidates) == (("volume", "page"), (A,))
        assert off.score < 0 < catalogue.match(articles.in_fields(1)).score
        texts = [*map(articles.in_text, (2, 3, 4)), "?", "x" * 3000]
        reasons = [catalogue.match(each).reason for each in texts]
    assert reasons == ["tie", "too-common", "no-candidate", "too-little", "too-long"]
    (app := FastAPI()).include_router(matching.routes([state]))
    assert (
        TestClient(app).get("/match", params={"reference": articles.in_text(1)}).json()["doi"] == A
    )


def test_a_state_without_matching_is_refused_with_the_remedy(pipeline, tmp_path):
    pipeline([ARTICLE], state=tmp_path / "state")
    with pytest.raises(SettingsError, match="replay its inputs with --match"):
        Catalogue(tmp_path / "state")


@pytest.mark.slow
def test_the_commands_take_a_bibliography_and_leave_matches_out(state, tmp_path):
    lines = f"{articles.in_text(1)}\r\n\r\nMüller, 1999. Nothing that is here.\r\n"
    (tmp_path / "list.txt").write_bytes(lines.encode("utf-16"))
    printed = run("match", tmp_path / "list.txt", "--state", state).stdout
    answers = [
        (a["line"], a["doi"], a.get("reason")) for a in map(json.loads, printed.splitlines())
    ]
    assert answers == [(1, A, None), (3, None, "no-candidate")]
    assert run("match", "-", "--state", state, input=lines).stdout == printed
    for command in (["lookup", A], ["tail", "--from-start", "--no-follow"]):
        assert CITER in run(*command, "--state", state).stdout
        assert CITER not in run(*command, "--state", state, "--identifiers-only").stdout


def test_kafka_gives_the_same_bytes_also_after_a_matcher_has_lost_its_disk(deployment, tmp_path):
    deployment.replay(FIRST)
    deployment.start_all()
    deployment.settle()
    deployment.replay(LATER[:100], "--match")
    assert not deployment.status()["settled"]
    deployment.start("match")
    deployment.settle()
    deployment.stop("match")
    shutil.rmtree(tmp_path / "match")
    deployment.start("match")
    deployment.replay(LATER[100:])
    expected = embedded(tmp_path / "expected", FIRST + LATER, "--match")
    assert differing(deployment.export(), expected) == []
    assert "no fault" in run("verify", "--state", tmp_path / "sink", *deployment.flags).stderr
    with Catalogue(tmp_path / "match") as ours, Catalogue(expected / "state") as theirs:
        assert ours.counts() == theirs.counts()
        texts = list(map(articles.in_text, range(30)))
        assert list(map(ours.match, texts)) == list(map(theirs.match, texts))


def test_the_real_records_through_pipeline_with_a_broker(samples, deployment, tmp_path):
    shares = {"crossref-works": 12, "crossref-versions": 2, "datacite-records": 4}
    for name, step in shares.items():
        with gzip.open(samples / f"{name}.jsonl.gz") as records:
            (tmp_path / name).write_bytes(b"".join(islice(records, 0, None, step)))
    inputs = [f"--input={tmp_path}/crossref-works", f"--input={tmp_path}/crossref-versions"]
    inputs += [f"--datacite-records={tmp_path}/datacite-records", "--match"]
    alone = run("pipeline", *inputs, *output_flags(tmp_path / "embedded")).stdout
    done = run("pipeline", *inputs, *output_flags(tmp_path / "kafka"), *deployment.flags).stdout
    assert "dead letters: 0" in done
    assert next(line for line in alone.splitlines() if "are matched" in line) in done
    assert differing(tmp_path / "kafka", tmp_path / "embedded") == []
