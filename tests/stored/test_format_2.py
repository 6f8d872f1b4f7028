"""What the release of format 2 stored opens in every later one.

The archives were written from `before.jsonl`, with `--match` and `--contributors`. Never write them
again: they stand for what users have. A match key holds a copy of each target in `embedded`, and a
digest in `embedded-digests`. Those named `crowded` also have `crowded.jsonl`, in which keys of both
joins have too many holders for one row.
"""

import base64
import json
import shutil
import signal
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

import citestream
from citecore.kafka import control
from citecore.kafka.topics import Topics
from sinks import unstated
from sinks.store.locate import locate
from sinks.store.view import View
from tests.stored.restoring import (
    adopt_states,
    commit_ends,
    send_at_their_offsets,
    send_plainly,
    unpack,
)
from tests.support.cli import eventually, run
from tests.support.data import read_jsonl, work, write_jsonl
from tests.support.library import MAIN, NEWEST, REFERENCE, TITLE
from tests.support.outputs import (
    assert_feed_folds_to_export,
    citers,
    differing,
    embedded,
    feed_lines,
    fold,
    output_flags,
)

pytestmark = pytest.mark.slow

STORED = Path(__file__).parent / "format-2"
ORCIDS = ["--no-orcid-api", "--orcid-index", STORED / "orcids.csv"]
STAGES = ("extract", "validate", "match", "contributors", "sink")
KILLED_AFTER_SOME_PAGES = """
import itertools, os, pathlib, sys
from citecore.settings import FeedSettings
from citecore.storage import passes
from citestream.runners.embedded.index import EmbeddedIndex

passes.ROWS_A_PAGE, pages = 7, itertools.count(1)
beat = lambda: next(pages) == 15 and os.kill(os.getpid(), 9)
EmbeddedIndex(pathlib.Path(sys.argv[1]), feed=FeedSettings(), heartbeat=beat).close()
"""
SCORES = rb'"score":\d+,'
"""A match of that release has none until its work is replayed."""


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """The exports of fresh loads: `before`, and `after` with both files."""
    folder, records = tmp_path_factory.mktemp("fresh"), []
    for name in ("before", "after"):
        records += read_jsonl(STORED / f"{name}.jsonl")
        embedded(folder / name, records, "--match", "--contributors", *ORCIDS)
    return folder


def restore_topics(deployment, archive="services"):
    """All but the ids of the topics, which are new. Unpacks the services' states too."""
    unpack(STORED / f"{archive}.tar.xz", deployment.folder)
    deployment.topics = Topics(deployment.kafka, matching=True)
    partitions = json.loads((deployment.folder / "topics.json").read_text())["partitions"]
    (facts,) = (each for each in partitions if each["topic"] == "control")
    partitions.remove(facts)
    send_at_their_offsets(deployment, partitions)
    place, origin = {"topic": "control", "partition": 0}, control.ORIGIN.encode()
    kept = [m | place for m in facts["messages"] if base64.b64decode(m["key"]) != origin]
    send_plainly(deployment, kept)
    ends = {(each["topic"], each["partition"]): each["end"] for each in partitions}
    names = {name for name, _ in ends}
    eventually(lambda: ends.items() <= deployment.topics.ends(*names).items())
    commit_ends(deployment, *STAGES)


def start_services(deployment):
    for stage in STAGES:
        deployment.start(stage, *ORCIDS if stage == "contributors" else ())


def pairs(cited_by):
    return {(cited, citing) for cited, each in cited_by.items() for citing in each}


def assert_is_whole(state, folder, expected):
    run("export", "--state", state, *output_flags(folder))
    assert differing(folder, expected, SCORES) == []
    folded, exported = fold(feed_lines(state))["crossref"], citers(folder / "crossref.jsonl")
    assert pairs(folded) == pairs(exported)
    with citestream.open(state) as index:
        assert [index.description(doi).title for doi in (MAIN, NEWEST)] == [TITLE, "Newest"]


def test_the_update_needs_what_each_table_holds(fresh):
    before, after = (citers(fresh / name / "crossref.jsonl") for name in ("before", "after"))
    changed = {doi.removeprefix("10.5555/"): len(after.get(doi, ())) for doi in before | after}
    assert len(before["10.5555/art.1"]) == 2
    assert changed == {
        **{"art.1": 1, "art.2": 18},  # a twin has come, and a target that many waited for
        **{"p.2010": 1, "prime": 1, "late.9": 1},  # a better reading that is an alias; a skeleton
        **{"main.1": 4, "sequel": 1, "own.1": 2, "10.5599/absent": 2},
    }
    assert (fresh / "after" / "crossref.jsonl").read_text().count("author_self_citation") == 2


@pytest.mark.parametrize("archive", ["embedded", "embedded-digests"])
def test_an_embedded_state_opens_whole_and_takes_updates(tmp_path, fresh, archive):
    unpack(STORED / f"{archive}.tar.xz", tmp_path)
    state = tmp_path / "state"
    assert_is_whole(state, tmp_path / "before", fresh / "before")
    assert MAIN in run("match", "-", "--state", state, input=REFERENCE).stdout
    assert "no DOI" in run("dead-letters", "list", "--state", state).stdout
    run("replay", STORED / "after.jsonl", "--state", state, "--contributors", *ORCIDS)
    assert_is_whole(state, tmp_path / "after", fresh / "after")
    assert "no fault" in run("verify", "--state", state).stderr
    assert differing(tmp_path / "after", fresh / "after")
    run("replay", STORED / "before.jsonl", "--state", state, "--contributors", *ORCIDS)
    run("export", "--state", state, *output_flags(tmp_path / "replayed"))
    assert differing(tmp_path / "replayed", fresh / "after") == []
    assert "no fault" in run("verify", "--state", state).stderr


def test_its_works_lack_the_newer_fields_and_say_so_until_they_are_replayed(tmp_path, caplog):
    unpack(STORED / "embedded.tar.xz", tmp_path)
    state = tmp_path / "state"
    run("replay", write_jsonl(tmp_path / "one", [work("10.5555/one")]), "--state", state)
    assert MAIN in run("verify", "--state", state).stdout.split()
    with citestream.open(state) as index:
        assert (index.description(MAIN).retracted, index.description(MAIN).all_authors) == (
            True,
            None,
        )
        assert MAIN in index.retracted() and not any(index.dois(issn="1234-5679"))
    assert "until they are replayed" in caplog.text
    assert "may lack a retraction" in caplog.text
    of_crossref = [record for record in read_jsonl(STORED / "before.jsonl") if "DOI" in record]
    run("replay", write_jsonl(tmp_path / "crossref", of_crossref), "--state", state)
    assert "2 works have no description, or one" in run("status", "--state", state).stdout
    run("replay", STORED / "before.jsonl", "--state", state)
    caplog.clear()
    with citestream.open(state) as index:
        assert len(index.description(MAIN).all_authors) == 4
        assert MAIN in index.dois(issn="1234-5678")
    assert not caplog.text


def test_on_kafka_a_reader_warns_until_the_last_work_is_replayed(deployment, tmp_path):
    def count():
        with View(locate([tmp_path / "sink"])) as view:
            return unstated.count_in(view)

    def warnings():
        return run("lookup", "--orcid=0000-0002-1825-0097", "--state", tmp_path / "sink").stderr

    restore_topics(deployment)
    adopt_states(deployment)
    assert "any works that an earlier release has read" in warnings()
    records = read_jsonl(STORED / "before.jsonl")
    of_crossref = [record for record in records if "DOI" in record]
    start_services(deployment)
    deployment.replay(of_crossref)
    deployment.settle()
    eventually(lambda: count() == 2)
    assert "2 works that an earlier release has read" in warnings()
    assert "follow datacite --from" in run("status", *deployment.flags).stdout
    deployment.replay(records)
    eventually(lambda: count() == 0)
    assert "earlier release" not in warnings()


@pytest.mark.parametrize("has_states", [True, False], ids=["states and topics", "topics alone"])
def test_services_go_on_where_they_were(deployment, tmp_path, fresh, has_states):
    restore_topics(deployment)
    if has_states:
        adopt_states(deployment)
        run("export", "--state", tmp_path / "sink", *output_flags(tmp_path / "as-stored"))
        assert differing(tmp_path / "as-stored", fresh / "before", SCORES) == []
    else:
        for stage in STAGES:
            shutil.rmtree(tmp_path / stage)
    start_services(deployment)
    deployment.replay(read_jsonl(STORED / "after.jsonl"))
    deployment.settle()
    assert_is_whole(tmp_path / "sink", tmp_path / "after", fresh / "after")
    assert "no fault" in run("verify", "--state", tmp_path / "sink", *deployment.flags).stderr


def test_a_writer_drops_what_came_from_losing_versions_and_opens_a_circle_of_aliases(tmp_path):
    """This state is that of format 1 after `snapshot`, `update`, and `snapshot` with `--match`."""
    unpack(STORED / "embedded-losers.tar.xz", tmp_path)
    state, out, first = (
        tmp_path / "state",
        tmp_path / "out",
        STORED.parent / "format-1/before.jsonl",
    )
    to_replay = {f"10.5555/{name}1" for name in ("a", "c", "d", "moved")} | {"10.5556/data"}
    assert set(run("verify", "--state", state, status=1).stdout.split()) >= to_replay
    run("replay", write_jsonl(tmp_path / "one", [work("10.5555/one")]), "--state", state)
    run("export", "--state", state, *output_flags(out))
    assert '"match_type"' not in (out / "crossref.jsonl").read_text()
    assert len(citers(out / "crossref_failed.jsonl")["10.5555/target1"]) == 3
    with citestream.open(state) as index:
        assert index.description("10.5555/a1") is None
        assert index.work("10.5555/ring1").doi == "10.5555/ring1"
    assert set(run("verify", "--state", state).stdout.split()) >= to_replay
    inputs = [first, STORED / "snapshot.jsonl", STORED / "update.jsonl", tmp_path / "one"]
    run("replay", *inputs, "--state", state)
    assert run("verify", "--state", state).stdout == ""
    run("export", "--state", state, *output_flags(out))
    records = [record for path in inputs for record in read_jsonl(path)]
    assert differing(out, embedded(tmp_path / "expected", records, "--match")) == []
    assert_feed_folds_to_export(state, out)


@pytest.fixture(scope="module")
def thinned(tmp_path_factory):
    """The export of a fresh load of all that the `crowded` archives hold, and of their updates."""
    names = ("before", "crowded", "after", "thinned")
    records = [record for name in names for record in read_jsonl(STORED / f"{name}.jsonl")]
    folder = tmp_path_factory.mktemp("thinned") / "out"
    found = citers(
        embedded(folder, records, "--match", "--contributors", *ORCIDS) / "crossref.jsonl"
    )
    waited = {"of-same", "of-crowd", "wrong-doi", "right-doi"}
    assert {doi.removeprefix("10.5555/") for each in found.values() for doi in each} >= waited
    return folder


def test_references_that_wait_at_crowded_keys_find_their_targets(tmp_path, thinned):
    unpack(STORED / "embedded-crowded.tar.xz", tmp_path)
    state, updates = tmp_path / "state", [STORED / "after.jsonl", STORED / "thinned.jsonl"]
    assert "no fault.\nWaiting references were not" in run("verify", "--state", state).stderr
    run("replay", *updates, "--state", state, "--contributors", *ORCIDS)
    assert_is_whole(state, tmp_path / "out", thinned)
    report = run("verify", "--state", state).stderr
    assert "no fault" in report and "not checked" not in report


def test_an_upgrade_that_is_killed_again_and_again_loses_no_waiting_reference(tmp_path, thinned):
    unpack(STORED / "embedded-crowded.tar.xz", tmp_path)
    state, updates = tmp_path / "state", [STORED / "after.jsonl", STORED / "thinned.jsonl"]
    command = [sys.executable, "-c", KILLED_AFTER_SOME_PAGES, state]
    statuses = iter(lambda: subprocess.run(command, timeout=120).returncode, 0)
    assert set(killed := list(islice(statuses, 20))) == {-signal.SIGKILL} and len(killed) > 2
    run("replay", *updates, "--state", state, "--contributors", *ORCIDS)
    assert_is_whole(state, tmp_path / "out", thinned)
    assert "no fault" in run("verify", "--state", state).stderr


def test_on_kafka_references_that_wait_at_crowded_keys_find_their_targets(
    deployment, tmp_path, thinned
):
    restore_topics(deployment, "services-crowded")
    adopt_states(deployment)
    start_services(deployment)
    deployment.replay(read_jsonl(STORED / "after.jsonl") + read_jsonl(STORED / "thinned.jsonl"))
    deployment.settle()
    assert_is_whole(tmp_path / "sink", tmp_path / "out", thinned)
    assert "no fault" in run("verify", "--state", tmp_path / "sink", *deployment.flags).stderr
