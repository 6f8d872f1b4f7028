"""`--relations` from end to end, in both runners."""

import csv
import json
import random
import re

import pyarrow.parquet
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

import citestream
from citecore.storage.rocks import Database
from citestream import Outputs, run_pipeline
from citestream.operations.verify.run import verified
from citestream.web import sets
from producers.destinations.kafka import KafkaDestination
from producers.files.chunks import Part
from tests.support import articles
from tests.support.apis import DataCiteApi
from tests.support.cli import run
from tests.support.data import read_jsonl, work, write_jsonl
from tests.support.loopback import serving
from tests.support.outputs import NAMES, assert_feed_folds_to_export, differing, embedded
from tests.support.relating import DEPOSITS, PAPERS, deposit, history, relation, right_citations

PAPER, DATA = PAPERS[0], DEPOSITS[0]


def entries(folder):
    """{(cited, citing): entry}, with an arXiv id for the kind `arxiv`."""
    lines = (line for name in NAMES for line in read_jsonl(folder / f"{name}.jsonl"))
    return {(x.get("doi") or x["arxiv_id"], e["doi"]): e for x in lines for e in x["cited_by"]}


def staters(folder):
    return {pair: {m.get("stated") for m in e["matches"]} for pair, e in entries(folder).items()}


def faults(state, repair=False):
    with verified([state], None, None, repair=repair, wait=0, workers=1) as findings:
        return dict(findings.counts)


@pytest.fixture
def after(pipeline, tmp_path):
    """Adds records to one state, which must stay sound. Returns its citations."""

    def load(*records, **options):
        options = {"relations": True, "state": tmp_path / "state"} | options
        out = pipeline([work("10.5555/any"), *records], **options)
        assert_feed_folds_to_export(tmp_path / "state", out)
        assert faults(tmp_path / "state") == {}
        return entries(out)

    return load


def test_a_citation_has_a_match_from_each_side_and_stands_while_one_states_it(after):
    def said(*records):
        entry = after(*records).get((DATA, PAPER))
        return entry and (entry["provenance"], [m.get("relation") for m in entry["matches"]])

    assert after(deposit(DATA, ("IsCitedBy", PAPER)))[DATA, PAPER]["matches"] == [
        {
            "raw_match": PAPER,
            "provenance": "datacite",
            "relation": "IsCitedBy",
            "stated": DATA,
            "reference": deposit(DATA, ("IsCitedBy", PAPER))["attributes"]["relatedIdentifiers"][0],
        }
    ]
    both = work(PAPER, DATA, **relation(("references", DATA)))
    assert said(both) == ("publisher", [None, "references", "IsCitedBy"])
    assert said(work(PAPER, DATA, indexed=2)) == ("publisher", [None, "IsCitedBy"])
    assert said(deposit(DATA, updated=2)) == ("publisher", [None])
    assert said(deposit(DATA, ("IsCitedBy", PAPER))) == ("publisher", [None]), "it has lost"
    assert said(deposit(DATA, ("IsSupplementTo", PAPER), updated=3))[1] == [None, "IsSupplementTo"]
    assert said(work(PAPER, indexed=3)) == ("datacite", ["IsSupplementTo"])
    assert said(deposit(DATA, updated=4, titles=[])) is None


@pytest.mark.parametrize(
    ("said", "pairs"),
    [
        (("iscitedby", "HTTPS://DOI.ORG/10.5555/PAPER.0"), [(DATA, PAPER)]),
        (("IsReferencedBy", "doi:10.5555/paper.0", "URL"), [(DATA, PAPER)]),
        (("References", "https://example.org/doi/10.5555/paper.0/full", "URL"), [(PAPER, DATA)]),
        (("Cites", " 10.5555/paper.0. "), [(PAPER, DATA)]),
        (("IsCitedBy", "10.5555/paper0"), [(DATA, "10.5555/paper0")]),
        (("IsCitedBy", "105555/paper.0"), [(DATA, PAPER)]),
        (("IsCitedBy", "10.5555/former"), [(DATA, PAPER)]),
        (("IsSupplementedBy", "10.5555/former"), [(PAPER, DATA)]),
        (("Cites", "2101.00001v2", "arXiv"), [("2101.00001", DATA)]),
        (("IsCitedBy", "arxiv.org/abs/2101.00001", "URL"), [(DATA, "10.48550/arxiv.2101.00001")]),
        (("Cites", DATA.upper()), []),
        (("IsPartOf", PAPER), []),
        (("Cites", "2227-6017", "EISSN"), []),
        (("Cites", None), []),
        ((None, PAPER), []),
    ],
)
def test_identifiers_are_mined_repaired_and_led_to_their_primes(pipeline, said, pairs):
    found = entries(
        pipeline(
            [work(PAPER, aliases=["10.5555/former"])], [deposit(DATA, said, said)], relations=True
        )
    )
    assert list(found) == pairs
    assert all(len(entry["matches"]) == 1 for entry in found.values())


@pytest.mark.parametrize("field", [None, 7, "x", [1, None], {"references": "x"}, {"cites": [{}]}])
def test_a_malformed_field_costs_only_itself(pipeline, field):
    data = deposit(DATA, relatedIdentifiers=field)
    out = pipeline([work(PAPER, DATA, relation=field)], [data], relations=True)
    assert staters(out) == {(DATA, PAPER): {None}}


def test_relations_that_would_explode_are_a_dead_letter(pipeline):
    many = " ".join(f"10.5555/paper.{n}," for n in range(3000))
    out = pipeline([work(PAPER)], [deposit(DATA, ("Cites", many, "URL"))], relations=True)
    assert (entries(out), pipeline.summary.dead_letters) == ({}, 1)


def test_a_stated_citation_takes_the_place_of_a_match_with_no_identifier(after):
    cited, citing = articles.article(PAPER, 1), work(PAPERS[1], articles.in_fields(1))
    matched = after(cited, citing, match=True)
    stating = articles.article(PAPER, 1, indexed=2) | relation(("is-referenced-by", PAPERS[1]))
    (match,) = after(stating)[PAPER, PAPERS[1]]["matches"]
    assert match["stated"] == PAPER
    assert after(articles.article(PAPER, 1, indexed=3)) == matched


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_any_order_and_any_batches_give_the_right_citations(pipeline, after, tmp_path, seed):
    records = history(seed)
    at_once = pipeline(records, relations=True)
    assert staters(at_once) == right_citations(records)
    mixed = random.Random(seed).sample(records * 2, 2 * len(records))
    for start in range(0, len(mixed), 21):
        stepwise = after(*mixed[start : start + 21], relations=start == 0)
    assert stepwise == entries(at_once)
    in_shards = pipeline(mixed, relations=True, workers=2, batch_size=40)
    assert differing(in_shards, at_once) == []


def test_without_the_option_relations_change_no_byte(pipeline):
    records, bare = history(1), history(1)
    for record in bare:
        record.pop("relation", None)
        record.get("attributes", {}).pop("relatedIdentifiers", None)
    assert differing(pipeline(records), pipeline(bare)) == []


def test_a_late_start_says_what_it_lacks_until_the_newest_versions_are_replayed(pipeline, tmp_path):
    records, state = history(2), tmp_path / "state"
    path = write_jsonl(tmp_path / "all", records)
    run("replay", path, "--state", state, "--workers=1")
    old = write_jsonl(tmp_path / "old", records[: len(records) // 3])
    said = run("replay", old, "--state", state, "--relations", "--workers=1").stderr
    assert "28 works came before --relations" in said
    looked = run("lookup", DATA, "--with-versions", "--state", state)
    assert "the relations of 28 works have not been read" in looked.stderr
    assert "the relations of 28 works" in run("status", "--json", "--state", state).stdout
    works = tmp_path / "works.parquet"
    out = pipeline([work("10.5555/new")], state=state, outputs={"works": works})
    assert all(by == {None} for by in staters(out).values()), "versions that lost state nothing"
    assert set(pyarrow.parquet.read_table(works)["version_group"].to_pylist()) == {None}

    run("replay", path, "--state", state, "--workers=1")
    assert run("lookup", DATA, "--with-versions", "--state", state).stderr == ""
    out = pipeline([work("10.5555/new")], state=state)
    assert differing(out, pipeline(records, relations=True)) == []
    assert_feed_folds_to_export(state, out)


def test_stated_citations_reach_a_narrowed_tail_and_the_csv_of_a_prefix(tmp_path):
    records = [deposit(DATA, ("IsCitedBy", PAPERS[0])), work(PAPERS[1], DATA)]
    state = tmp_path / "state"
    run("replay", write_jsonl(tmp_path / "all", records), "--state", state, "--relations")
    tail = run(
        "tail", "--state", state, "--provenance=datacite", "--op=add", "--from-start", "--no-follow"
    )
    assert [json.loads(line)["citing"] for line in tail.stdout.splitlines()] == [PAPERS[0]]
    chosen = {"prefix": DATA.partition("/")[0], "report": "citers"}
    (app := FastAPI()).include_router(sets.routes([state]))
    answer = TestClient(app).get("/set.csv", params=chosen)
    assert [row["stated"] for row in csv.DictReader(answer.text.splitlines())] == [DATA, ""]


def test_a_follower_asks_datacite_for_relations_once_they_are_on(tmp_path):
    state, api = tmp_path / "state", DataCiteApi([])
    with serving(api) as server:
        for day, flags in enumerate([["--relations"], []], 1):
            said = ("IsCitedBy", PAPERS[day])
            api.records[:] = [deposit(DATA, said, updated=f"2026-03-0{day}T08:00:00Z")]
            window = [f"--from=2026-03-0{day}", f"--until=2026-03-0{day + 1}", "--once"]
            run("follow", "datacite", "--api-url", server.url, *window, "--state", state, *flags)
            with citestream.open(state) as index:
                assert [each.citing for each in index.citers(DATA)] == [PAPERS[day]]


def test_parquet_says_who_states_a_citation(pipeline, tmp_path):
    paths = {name: tmp_path / f"{name}.parquet" for name in ("datacite", "edges", "works")}
    inputs = write_jsonl(tmp_path / "in", [work(PAPER, {"unstructured": f"doi:{DATA}"})])
    data = write_jsonl(tmp_path / "data", [deposit(DATA, ("IsCitedBy", PAPER))])
    summary = run_pipeline(
        inputs, Outputs(**paths, source="datacite"), datacite_records=data, relations=True
    )
    assert summary.citations["datacite"] == {
        "publisher": 0,
        "crossref": 0,
        "datacite": 1,
        "mined": 0,
    }
    (line,), (edge,), works = (pyarrow.parquet.read_table(p).to_pylist() for p in paths.values())
    assert [match["stated"] for match in line["cited_by"][0]["matches"]] == [None, DATA]
    assert (edge["relation"], edge["stated"]) == ([None, "IsCitedBy"], [None, DATA])
    assert [(w["doi"], w["datacite"], w["cites_count"]) for w in works] == [
        (PAPER, 0, 1),
        (DATA, 1, 0),
    ]


@pytest.mark.parametrize(
    ("table", "start", "damage"),
    [
        *(("works", b"\0cites ", damage) for damage in ("lost", "stale")),
        *(("citations", b"10", damage) for damage in ("lost", "stale")),
        *(("statements", b"10", damage) for damage in ("lost", "stale")),
        ("works", b"\0citer ", "lost"),
        ("holders", b"=10.5556", "lost"),
    ],
)
def test_verify_finds_and_mends_damage_to_the_rows_of_relations(
    pipeline, tmp_path, table, start, damage
):
    def rows():
        with Database(state / "partitions" / "0", read_only=True) as database:
            return dict(database.scan(table, start, start + b"\xff"))

    records, state = history(4, versions=2), tmp_path / "state"
    pipeline(records[: len(records) // 2], state=state, relations=True)
    old = rows()
    right = pipeline(records, state=state)
    with Database(state / "partitions" / "0") as database:
        database.table(table).changes.update(dict.fromkeys(rows()) if damage == "lost" else old)
        database.commit()
    assert faults(state, repair=True)
    assert differing(pipeline(records, state=state), right) == []
    assert faults(state) == {}


def counted(state, *flags):
    ids = [*PAPERS, *DEPOSITS]
    return run("lookup", *ids, "--counts", "--with-versions", "--state", state, *flags)


def test_kafka_gives_the_same_bytes_also_after_a_late_start(deployment, tmp_path):
    records = history(5, versions=4)
    first, later = records[: len(records) // 2], records[len(records) // 2 :]
    earlier_producer = KafkaDestination(deployment.topics)
    deployment.start_all()
    deployment.replay(first)
    deployment.settle()
    assert (
        "--relations"
        in run("lookup", DATA, "--with-versions", "--state", tmp_path / "sink", status=1).stderr
    )
    deployment.replay(first[:1], "--relations")
    deployment.settle()
    assert "the relations of 28 works have not been read" in counted(tmp_path / "sink").stderr
    deployment.replay(first)
    assert staters(deployment.export()) == right_citations(first)

    last = deposit(DATA, ("IsCitedBy", PAPER), updated=9)
    line = Part("test", "lines", 1, json.dumps(last).encode())
    earlier_producer.deliver(earlier_producer.preparer()([line]))
    earlier_producer.commit()
    deployment.kill("extract")
    deployment.replay(random.Random(1).sample(later, len(later)))
    deployment.start("extract-2")
    deployment.settle()
    assert "the relations of 1 works" in counted(tmp_path / "sink").stderr
    deployment.replay([last])
    expected = embedded(tmp_path / "expected", [*records, last], "--relations")
    assert differing(deployment.export(), expected) == []
    ours, theirs = counted(tmp_path / "sink"), counted(expected / "state")
    assert (ours.stdout, ours.stderr) == (theirs.stdout, "")
    assert "no fault" in run("verify", "--state", tmp_path / "sink", *deployment.flags).stderr


def test_the_real_datacite_records_state_what_their_json_says(samples, pipeline):
    """The count knows only plain DOIs and arXiv ids, and shares no code with citestream."""
    path, right = samples / "datacite-records.jsonl.gz", set()
    records = [record.get("attributes", record) for record in read_jsonl(path)]
    by_time = sorted(
        filter(lambda r: "relatedIdentifiers" in r, records), key=lambda r: r["updated"]
    )
    for doi, record in {record["doi"].lower(): record for record in by_time}.items():
        for item in record["relatedIdentifiers"] or ():
            written = "".join((item.get("relatedIdentifier") or "").lower().split())
            other = re.sub(r"^.*arxiv(?::|\.org/abs/)", "10.48550/arxiv.", written)
            other = re.sub(r"^https?://(?:dx\.)?doi\.org/", "", other)
            if other.startswith("10.") and other != doi:
                if item.get("relationType") in ("Cites", "References", "IsSupplementedBy"):
                    right.add((other, doi))
                elif item.get("relationType") in ("IsCitedBy", "IsReferencedBy", "IsSupplementTo"):
                    right.add((doi, other))
    out = pipeline([work(PAPER)], read_jsonl(path), relations=True)
    found = {(c if c.startswith("10.") else f"10.48550/arxiv.{c}", by) for c, by in entries(out)}
    assert len(right) > 10_000
    assert (found - right, right - found) == (set(), set())


@pytest.mark.parametrize(
    ("files", "flags", "expected"),
    [
        (["counts"], [], {"cnt.1": 0, "cnt.2": 1, "cnt.3": 0, "cnt.4": 0, "cnt.6": 2, "cnt.7": 2}),
        (["counts"], ["--with-versions"], {"cnt.6": 1}),
        (["counts"], ["--without-notices"], {"cnt.7": 0, "cnt.2": 1}),
        (["data-crossref", "data-datacite"], [], {f"dat.{n}": 1 for n in (1, 2, 3, "4v1", 7)}),
        (["data-crossref", "data-datacite"], ["--with-versions"], {"dat.4": 2, "dat.4v2": 2}),
    ],
)
def test_the_reported_counts_and_data_citations(samples, tmp_path, files, flags, expected):
    inputs = [samples / "reported" / f"{name}.jsonl" for name in files]
    run("replay", *inputs, "--state", tmp_path / "state", "--match", "--relations", "--workers=1")
    ids = [f"10.5555/{name}" for name in expected]
    printed = run("lookup", *ids, "--counts", *flags, "--state", tmp_path / "state").stdout
    counts = [int(row["citation_count"]) for row in csv.DictReader(printed.splitlines())]
    assert dict(zip(expected, counts, strict=True)) == expected
