"""No stage and no migration takes anything from a version that has lost."""

import itertools
import json
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

import citestream
from citecore.kafka.reading import read
from tests.stored.restoring import adopt_states, commit_ends, send_plainly, unpack
from tests.support import articles
from tests.support.broker import results
from tests.support.cli import eventually, run
from tests.support.data import dataset, text, work, write_jsonl
from tests.support.orcid import X, Y, credited, write_index
from tests.support.outputs import citers, differing, embedded, output_flags

FORMAT_1 = Path(__file__).parents[2] / "stored" / "format-1"
T, MOVED, C, D, E, F = (f"10.5555/{name}1" for name in ("t", "moved", "c", "d", "e", "f"))
DATA, DAY = "10.5556/data", 86_400_000
MARCH = 20_513 * DAY


def landing(number, updated):
    return dataset(DATA, url=articles.address(number), titles=[{"title": "A"}], updated=updated)


SNAPSHOT = [
    articles.article(T, 1),
    articles.article(MOVED, 2),
    landing(3, 1),
    work(C, text(articles.in_text(1))),
    work(D, text("A book, 1999.")),
    work(E, articles.in_fields(2)),
    work(F, text(articles.address(3))),
]
UPDATE = [
    work(C, text("A book, 1999."), indexed=MARCH),
    work(D, text(articles.in_text(1)), indexed=MARCH + DAY),
    articles.article(MOVED, 2, page=900, volume="77", indexed=MARCH + DAY),
    landing(4, MARCH + 2 * DAY),
]


def replay(state, records, *flags):
    name = f"input-{len(list(state.parent.iterdir()))}"
    run("replay", write_jsonl(state.parent / name, records), "--state", state, *flags)


def status(state, *flags):
    return json.loads(run("status", "--state", state, "--json", *flags).stdout)


def exported(state):
    run("export", "--state", state, *output_flags(folder := state.parent / "out"))
    return folder


@pytest.mark.slow
def test_matching_that_is_turned_on_late_waits_for_the_newest_versions(tmp_path):
    state = tmp_path / "state"
    for records, flags in ((SNAPSHOT, []), (UPDATE, []), (SNAPSHOT, ["--match"])):
        replay(state, records, *flags)
    out = exported(state)
    assert citers(out / "crossref.jsonl") == citers(out / "datacite.jsonl") == {}
    found = status(state)
    assert found["lacking"] == {"descriptions": 0, "matching": 4, "contributors": 0}
    (note,) = found["caveats"]
    assert "follow crossref --from 2026-03-01" in note and "datacite --from 2026-03-03" in note
    assert "4 works have not been matched" in run("lookup", T, "--state", state).stderr
    with citestream.open(state) as index:
        assert [index.work(doi).cites_count for doi in (D, E)] == [None, 0]
    replay(state, UPDATE)
    assert citers(exported(state) / "crossref.jsonl") == {T: {D: "mined"}}
    assert differing(out, embedded(tmp_path / "fresh", SNAPSHOT + UPDATE, "--match")) == []
    assert (status(state)["lacking"]["matching"], status(state)["caveats"]) == (0, [])


def test_the_last_list_is_matched_even_if_a_newer_version_withholds_its_own(pipeline, tmp_path):
    old, listed = work(C, articles.in_fields(2)), work(C, articles.in_fields(1), indexed=2)
    withheld, options = work(C, indexed=3) | {"reference-count": 1}, {"state": tmp_path / "state"}
    pipeline([*SNAPSHOT[:2], old, listed, withheld], **options)
    out = pipeline([*SNAPSHOT[:2], old, withheld], match=True, **options)
    assert citers(out / "crossref.jsonl") == {}
    assert citers(pipeline([listed], **options) / "crossref.jsonl") == {T: {C: "mined"}}


def test_a_list_that_extraction_refuses_is_not_matched(pipeline):
    flood = text(" ".join(f"10.5555/x{number}" for number in range(1700)))
    out = pipeline([SNAPSHOT[0], work(C, articles.in_fields(1), flood, flood)], match=True)
    assert (pipeline.summary.dead_letters, citers(out / "crossref.jsonl")) == (1, {})


@pytest.mark.parametrize("order", [1, -1])
def test_a_newer_version_that_says_nothing_takes_description_and_target_back(
    pipeline, tmp_path, order
):
    records = [articles.article(T, 1), work(T, indexed=2), SNAPSHOT[3]][::order]
    out = pipeline(records, match=True, state=tmp_path / "state")
    assert citers(out / "crossref.jsonl") == {}
    with citestream.open(tmp_path / "state") as index:
        assert index.description(T) is None


def test_in_a_tie_all_that_is_known_of_a_work_comes_from_one_record(pipeline, tmp_path):
    def version(doi, n):
        return work(doi, f"10.5555/cited{n}", title=[str(n)], aliases=[f"{doi}.alias{n}"])

    dois = [f"10.5555/w{number}" for number in range(12)]
    pairs = list(zip(dois, itertools.combinations(range(6), 2), strict=False))
    pipeline([version(doi, n) for doi, pair in pairs for n in pair], state=tmp_path / "state")
    with citestream.open(tmp_path / "state") as index:
        for doi in dois:
            n = index.description(doi).title
            assert [each.cited for each in index.references(doi)] == [f"10.5555/cited{n}"]
            assert index.work(f"{doi}.alias{n}").doi == doi


@pytest.mark.slow
def test_a_stored_work_is_not_described_by_an_older_version(tmp_path):
    """The stored versions have the time 1, and an undated one loses to them."""
    unpack(FORMAT_1 / "embedded.tar.xz", tmp_path)
    state, doi = tmp_path / "state", "10.5555/a1"
    assert status(state)["lacking"] is None
    replay(state, [{"DOI": doi, "title": ["Sound"]}])
    assert run("lookup", doi, "--counts", "--state", state).stdout.count("Sound") == 0
    assert status(state)["lacking"]["descriptions"] == 4
    replay(state, [work(doi, title=["Sound"], **{"updated-by": [{"type": "retraction"}]})])
    with citestream.open(state) as index:
        assert index.description(doi).retracted
    assert status(state)["lacking"]["descriptions"] == 3


def test_on_kafka_a_stored_work_is_not_described_by_an_older_version(deployment, tmp_path):
    unpack(FORMAT_1 / "services.tar.xz", tmp_path)
    send_plainly(deployment, json.loads((tmp_path / "topics.json").read_text()))
    commit_ends(deployment, "extract", "validate", "sink")
    adopt_states(deployment)
    deployment.start_all()
    deployment.replay(
        [{"DOI": "10.5555/a1", "title": ["Old"]}, work("10.5555/p.2010", title=["A"])]
    )
    deployment.settle()
    with citestream.open(tmp_path / "sink") as index:
        assert index.description("10.5555/a1") is None
        assert index.description("10.5555/p.2010").title == "A"
    eventually(lambda: deployment.status()["lacking"]["descriptions"] == 6)


@pytest.mark.slow
def test_authors_follow_the_newest_version_also_through_runs_that_do_not_validate(tmp_path):
    def citer(doi, orcid, updated):
        record = credited("crossref", doi, ("Doe, J.", orcid))
        return record | work(doi, T, indexed=updated)

    def flagged():
        (line,) = map(json.loads, run("lookup", T, "--state", state).stdout.splitlines())
        return [entry["doi"] for entry in line["cited_by"] if entry.get("author_self_citation")]

    state, listed = tmp_path / "state", [("10.5555/other", "Roe, R.", orcid) for orcid in (X, Y)]
    flags = [
        "--contributors",
        "--no-orcid-api",
        "--orcid-index",
        write_index(tmp_path / "i", *listed),
    ]
    snapshot = [credited("crossref", T, ("Doe, J.", X)), *(citer(doi, X, 1) for doi in (C, D, E))]
    replay(state, [*snapshot, first_update := citer(C, Y, 2)])
    replay(state, snapshot, *flags)
    assert flagged() == [D, E]
    replay(state, second_update := [citer(D, Y, 2), citer(E, X, 2)])
    assert (flagged(), status(state)["lacking"]["contributors"]) == ([E], 2)
    replay(state, [first_update, *second_update], *flags)
    assert (flagged(), status(state)["lacking"]["contributors"]) == ([E], 0)


def test_on_kafka_a_late_stage_never_sends_what_a_loser_says(deployment, tmp_path):
    """Each version comes in a batch of its own, as a long history would."""
    deployment.start_all()
    padding = [work(f"10.5555/p{n}", text("x" * 400_000)) for n in range(60)]
    for records in (SNAPSHOT, padding, UPDATE):
        deployment.replay(records)
    deployment.settle()
    deployment.start("match")
    eventually(deployment.topics.has_matching_begun)
    assert citers(deployment.export() / "crossref.jsonl") == {T: {D: "mined"}}
    ever = {m.key().decode() for n in range(4) for m in read(deployment.kafka, "citations", n, 0)}
    assert ever == {f"{T}\tdoi\t{D}"}


def test_on_kafka_matching_begins_on_expired_works_and_waits_for_their_winners(
    deployment, tmp_path
):
    deployment.start_all()
    for records in (SNAPSHOT, UPDATE):
        deployment.replay(records)
    deployment.settle()
    admin = AdminClient({"bootstrap.servers": deployment.kafka.broker})
    ends = deployment.topics.ends("works").items()
    places = [TopicPartition(deployment.kafka.name(name), n, end) for (name, n), end in ends]
    results(admin.delete_records(places))
    deployment.replay(SNAPSHOT, "--match")
    deployment.start("match")
    assert citers(deployment.export() / "crossref.jsonl") == {}
    found = deployment.status()
    assert (found["lacking"]["matching"], "--from 2026-03-01" in found["caveats"][0]) == (4, True)
    verified = run("verify", "--state", tmp_path / "sink", *deployment.flags)
    assert verified.stdout.split() == sorted([C, D, MOVED, DATA])
    deployment.replay(UPDATE)
    fresh = embedded(tmp_path / "fresh", SNAPSHOT + UPDATE, "--match")
    assert differing(deployment.export(), fresh) == []
    assert deployment.status()["lacking"]["matching"] == 0


def test_both_runners_know_that_a_late_list_cites_nothing(deployment, tmp_path):
    withheld = {"reference-count": 2, "title": ["A"]}
    steps = [
        [work(doi, indexed=9) | withheld for doi in (C, D, E, F)],
        [work(C, text("A book."), title=["A"]), work(D, title=["A"]), work(E, T, title=["A"])],
    ]
    deployment.start_all()
    for records in steps:
        deployment.replay(records)
        deployment.settle()
        replay(tmp_path / "state", records)
    for state in ("state", "sink"):
        with citestream.open(tmp_path / state) as index:
            assert [index.work(doi).cites_count for doi in (C, D, E, F)] == [0, 0, 1, None]
