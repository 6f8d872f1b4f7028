"""Retractions and sets of works, from the records to the readers, in both runners."""

import csv
import gzip
import json
import random
from collections import defaultdict

import pyarrow.parquet
import pytest

import citestream
from citecore.notices import Notice
from citecore.settings import FeedSettings
from citecore.storage.rocks import Database
from citestream.operations.verify.run import verified
from citestream.runners.embedded import batches
from citestream.runners.embedded.index import EmbeddedIndex
from processors.extract.statements import ROW_PREFIX
from producers.files import chunks
from producers.files.chunks import Part
from sinks.store.locate import locate
from sinks.store.statements import TABLES
from sinks.store.view import View
from tests.support.cli import run
from tests.support.data import work, write_jsonl
from tests.support.outputs import feed_lines
from tests.support.stating import (
    ABSENT,
    DATA,
    FIRST,
    NOTICE,
    ONLINE,
    ORCID,
    OTHER,
    PAPER,
    PRINT,
    SECOND,
    link,
    titled,
)

BOTH, MOVED, LATER = "10.5555/both", "10.5555/moved", "10.55551/later"


def load(state, *loads, notices=None):
    with EmbeddedIndex(state, repair=True, feed=FeedSettings(notices=notices)) as index:
        for records in loads:
            lines = "".join(json.dumps(record) + "\n" for record in records).encode()
            index.deliver(index.preparer()([Part("test", "lines", 1, lines)]))
            index.commit()
    return state


def stored(state):
    with View(locate([state])) as view:
        return [sorted(row for db in view.databases() for row in db.scan(name)) for name in TABLES]


def faults(state, repair=False):
    with verified([state], None, None, repair=repair, wait=0, workers=1) as findings:
        return dict(findings.counts)


def rows(*arguments):
    return list(csv.DictReader(run(*arguments).stdout.splitlines()))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return load(tmp_path_factory.mktemp("stating") / "state", FIRST)


def test_a_notice_marks_its_works_and_their_later_citers(first):
    with citestream.open(first) as index:
        assert list(index.retracted()) == [ABSENT, PAPER]
        said = index.description(PAPER)
        assert (said.retracted, said.retracted_on, said.notice.doi) == (True, "2020-06-05", NOTICE)
        assert (index.description(ABSENT), index.work(ABSENT).notice) == (None, said.notice)
        marks = {each.citing: each.after_retraction for each in index.citers(PAPER)}
        assert marks == {BOTH: False, MOVED: None, LATER: True}
        assert [each.citing for each in index.citers(PAPER, after_retraction=True)] == [LATER]
        assert [each.after_retraction for each in index.references(LATER)] == [True, True]


def test_works_are_chosen_by_journal_author_and_prefix(first):
    with citestream.open(first) as index:
        for issn in (PRINT, "ISSN 00000027"):
            assert list(index.dois(issn=issn)) == [BOTH, MOVED, PAPER]
        assert list(index.dois(orcid=f"https://orcid.org/{ORCID}")) == [MOVED, PAPER, DATA]
        assert list(index.dois(prefix="10.5555")) == [BOTH, MOVED, NOTICE, PAPER]
        assert list(index.dois(issn=[OTHER], prefix=["10.5555/n", "10.55551"])) == [NOTICE, LATER]
        assert list(index.dois(issn="1234-5679")) == []
        for bad, why in (("1234-5670", "check digit"), ("Nature", "not an ISSN"), ((), "give")):
            with pytest.raises(citestream.SettingsError, match=why):
                index.dois(issn=bad)


def test_a_stray_record_joins_no_journals_and_an_alias_is_no_work(tmp_path):
    works = [titled(f"10.5555/{i}.{n}", ISSN=[i]) for i in (PRINT, OTHER) for n in range(12)]
    stray = titled("10.5555/stray", ISSN=[PRINT, OTHER], aliases=[works[0]["DOI"]])
    with citestream.open(load(tmp_path, [*works, stray])) as index:
        assert set(index.dois(issn=PRINT)) == {each["DOI"] for each in [*works[1:12], stray]}


def test_a_new_version_takes_back_what_it_no_longer_states_in_any_order(tmp_path):
    state = load(tmp_path / "state", FIRST, SECOND, notices=True)
    with citestream.open(state) as index:
        assert (list(index.retracted()), index.description(PAPER).retracted) == ([ABSENT], False)
        assert list(index.dois(issn=ONLINE)) == [BOTH, PAPER]
        assert list(index.dois(orcid=ORCID)) == [PAPER]
    told = [(n["cited"], n["retracted"]) for n in feed_lines(state) if n["op"] == "notice"]
    assert told == [(ABSENT, True), (PAPER, True), (PAPER, False)]
    for seed in range(3):
        records = random.Random(seed).sample((FIRST + SECOND) * 2, 18)
        other = load(tmp_path / str(seed), records[:5], records[5:])
        assert (stored(other), faults(other)) == (stored(state), {})
        assert "notice" not in {line["op"] for line in feed_lines(other)}


def test_a_statement_stands_while_one_record_makes_it(tmp_path):
    second = titled("10.5555/second", to=[link(PAPER, date=(2021, 1, 1))])
    with citestream.open(load(tmp_path, [*FIRST, second], SECOND)) as index:
        assert index.work(PAPER).notice == Notice("retraction", "2021-01-01", "10.5555/second")


@pytest.mark.parametrize(
    ("table", "key", "value", "fault"),
    [
        ("statements", f"issn:{PRINT}\thas\t{PAPER}", None, "untold"),
        ("statements", f"orcid:{ORCID}\thas\t{DATA}", b"wrong", "untold"),
        ("statements", f"issn:{OTHER}\thas\t{PAPER}", b"", "stray-statement"),
        ("statements", f"{BOTH}\tupdate\t10.5555/nobody", b"not JSON", "stray-statement"),
        ("notices", PAPER, None, "stray-statement"),
        ("notices", BOTH, b"\x81\xa4kind\xaaretraction", "stray-statement"),
        ("works", ROW_PREFIX.decode() + "10.5555/both", None, "incomplete"),
    ],
)
def test_verify_finds_and_mends_damage(first, tmp_path, table, key, value, fault):
    with Database(load(tmp_path, FIRST) / "partitions" / "0", scanned="citations") as database:
        database.table(table).changes[key.encode()] = value
        database.commit()
    assert fault in faults(tmp_path, repair=True)
    if fault == "incomplete":
        load(tmp_path, FIRST)
    assert (faults(tmp_path), stored(tmp_path)) == ({}, stored(first))


@pytest.mark.slow
def test_the_commands(tmp_path):
    state = ["--state", load(tmp_path / "state", FIRST, notices=True)]
    counts = rows("lookup", "--issn", ONLINE, "--orcid", ORCID, "--counts", *state)
    assert [row["doi"] for row in counts] == [BOTH, MOVED, PAPER, DATA]
    said = {"retracted_on": "2020-06-05", "notice_doi": NOTICE, "orcids": ORCID}
    assert said.items() <= counts[2].items()
    later = rows("lookup", "--retracted", "--after-retraction", "--format=csv", *state)
    assert [(row["cited"], row["citing"], row["after_retraction"]) for row in later] == [
        (ABSENT, LATER, "true"),
        (PAPER, LATER, "true"),
    ]
    alerts = rows("tail", "--op=notice", "--format=csv", "--no-follow", *state)
    assert [(row["cited"], row["retracted_on"]) for row in alerts] == [
        (doi, "2020-06-05") for doi in (ABSENT, PAPER)
    ]
    run("export", "--output-works", tmp_path / "works.parquet", *state)
    works = {
        w["doi"]: w for w in pyarrow.parquet.read_table(tmp_path / "works.parquet").to_pylist()
    }
    assert works[PAPER]["all_authors"] == [{"name": "Carberry, J.", "orcid": ORCID}]
    assert [works[doi]["retracted"] for doi in (PAPER, ABSENT, NOTICE)] == [True, True, False]


@pytest.mark.slow
def test_shards_agree_on_a_record_with_very_many_statements(pipeline, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(batches, "_WEIGHT_A_SHARD", 800)
    many = [link(f"10.5555/many.{n}") for n in range(3000)]
    records = [*FIRST, titled("10.5555/mass", to=many), *SECOND]
    records.append(titled("10.5555/mass", to=many[1000:], indexed=2))
    pipeline(records, workers=2, state=tmp_path / "sharded")
    assert stored(tmp_path / "sharded") == stored(load(tmp_path / "one", records[::-1]))
    assert len(stored(tmp_path / "sharded")[1]) == 2001


def test_kafka_stores_what_the_embedded_runner_does(deployment, first, tmp_path):
    sink = tmp_path / "sink"
    deployment.start("extract")
    deployment.start("validate")
    deployment.start("sink", "--feed-notices")
    deployment.replay(FIRST)
    deployment.settle()
    assert stored(sink) == stored(first)
    deployment.replay([*SECOND, work(PAPER, indexed=0)])
    deployment.settle()
    assert stored(sink) == stored(load(tmp_path / "expected", FIRST, SECOND))
    told = [n["retracted"] for n in feed_lines(sink) if (n["op"], n["cited"]) == ("notice", PAPER)]
    assert told == [True, False]
    assert "no fault" in run("verify", "--state", sink, *deployment.flags).stderr


@pytest.mark.slow
def test_journals_and_authors_have_the_works_that_the_real_json_gives(samples, tmp_path):
    with gzip.open(samples / "crossref-works.jsonl.gz") as lines:
        works = [json.loads(line) for number, line in enumerate(lines) if number % 8 == 0]
    run("replay", write_jsonl(tmp_path / "in", works), "--state", tmp_path / "s", "--workers=1")
    journals, people = defaultdict(set), defaultdict(set)
    for each in works:
        for issn in each.get("ISSN", ()):
            journals[issn].add(each["DOI"].lower())
        for person in each.get("author") or each.get("editor", ()):
            people[person.get("ORCID")].add(each["DOI"].lower())
    del people[None]
    with citestream.open(tmp_path / "s") as index:
        assert len(people) > 100
        assert {orcid: set(index.dois(orcid=orcid)) for orcid in people} == people
        for issn, own in journals.items():
            editions = [other for other in journals.values() if other & own]
            assert set(index.dois(issn=issn)) == set().union(*editions), issn
