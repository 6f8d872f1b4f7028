"""Whatever happens on the way, Kafka gives the bytes that the embedded runner gives."""

import itertools
import re
import shutil
import subprocess
import time
from functools import partial

import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support import corpus
from tests.support.broker import LocalBroker
from tests.support.cli import eventually, run, start
from tests.support.data import work
from tests.support.disk import small_disk
from tests.support.kafka import Deployment
from tests.support.outputs import (
    assert_feed_folds_to_export,
    citers,
    differing,
    embedded,
)
from tests.support.tools import require_tools

SNAPSHOT = corpus.works(2000)
UPDATES = corpus.works(2200, seed=2, indexed=1500, share=0.5) + corpus.datasets()
FULL_SIZE = {"abstract": "x" * 9000}  # with --full, such works make many messages


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return embedded(tmp_path_factory.mktemp("expected") / "out", SNAPSHOT + UPDATES)


def progress(deployment, group, topic):
    return sum(max(offset, 0) for offset in deployment.topics.committed(group, topic).values())


def has_moved_on(deployment, stage, topic, before):
    return (
        progress(deployment, stage, topic) > before
        or not deployment.topics.lags({stage: stage})[0][stage]
    )


def test_targets_before_their_citers_and_everything_twice(deployment, expected):
    deployment.start_all()
    deployment.replay([work(record["DOI"], indexed=0) for record in SNAPSHOT] + UPDATES[::-1])
    deployment.settle()
    deployment.replay(SNAPSHOT)
    assert differing(deployment.export(), expected) == []
    sent = deployment.topics.ends("citations")
    deployment.replay(SNAPSHOT)
    deployment.replay(UPDATES, "--full")
    assert differing(deployment.export(), expected) == []
    assert deployment.topics.ends("citations") == sent


def test_kill_9_of_producer_processors_and_sink_in_mid_flow(deployment, expected):
    path = deployment.saved(record | FULL_SIZE for record in SNAPSHOT + UPDATES)
    replay = ["replay", path, "--full", "--workers", 1, *deployment.flags]
    with start(*replay, stderr=subprocess.DEVNULL):
        eventually(lambda: any(deployment.topics.ends("works").values()))
    assert deployment.status()["unfinished"]
    run(*replay)
    was_in_mid_flow = False
    for name, topic in [("extract", "works"), ("validate", "registry"), ("sink", "citations")] * 2:
        before = progress(deployment, name, topic)
        deployment.start(name)
        eventually(partial(has_moved_on, deployment, name, topic, before))
        deployment.kill(name)
        was_in_mid_flow = was_in_mid_flow or deployment.topics.lags({name: name})[0][name] > 0
    assert was_in_mid_flow
    deployment.start_all()
    assert differing(deployment.export(), expected) == []
    assert_feed_folds_to_export(deployment.folder / "sink", deployment.folder / "out")
    assert deployment.status()["settled"]


def test_a_broker_restart_in_mid_flow(tmp_path_factory, tmp_path, expected):
    require_tools("java", "mvn")
    broker = LocalBroker(tmp_path_factory.mktemp("kafka"))
    with broker, Deployment(broker.address, tmp_path) as deployment:
        deployment.replay((record | FULL_SIZE for record in SNAPSHOT), "--full")
        deployment.start_all()
        eventually(lambda: progress(deployment, "extract", "works"))
        broker.kill()
        broker.start()
        deployment.replay(UPDATES)
        assert differing(deployment.export(), expected) == []


def test_second_processors_and_a_second_sink_joining_and_leaving(deployment, expected):
    records = SNAPSHOT + UPDATES
    parts = iter([records[at : at + 500] for at in range(0, len(records), 500)])
    seconds = ("extract-2", "validate-2", "sink-2")
    deployment.start_all()
    deployment.replay(next(parts))
    for name in seconds:
        deployment.start(name)
        deployment.replay(next(parts))
    for name in seconds:
        eventually(lambda name=name: re.search(r"has partitions \[\d, \d\]", deployment.log(name)))
    deployment.settle()
    half = run("export", "--state", deployment.folder / "sink-2", "--output-edges", "e", status=1)
    assert "give the --state of every sink" in half.stderr
    for name, part in itertools.zip_longest(seconds, parts):
        deployment.replay(part)
        if name:
            deployment.stop(name)
    assert differing(deployment.export(), expected) == []


def test_lost_state_directories_then_updates_that_retract(deployment, expected):
    deployment.start_all()
    deployment.replay(SNAPSHOT)
    deployment.settle()
    for name in ("extract", "validate", "sink"):
        deployment.stop(name)
        shutil.rmtree(deployment.folder / name)
    deployment.replay(UPDATES)
    deployment.start_all()
    assert differing(deployment.export(), expected) == []


def messages_in(kafka, topic):
    settings = {
        "bootstrap.servers": kafka.broker,
        "group.id": "count",
        "enable.partition.eof": True,
    }
    consumer, count, ends = Consumer(settings), 0, 0
    consumer.assign([TopicPartition(kafka.name(topic), n, 0) for n in range(4)])
    while ends < 4:
        for message in consumer.consume(10_000, 0.1):
            ends, count = (ends + 1, count) if message.error() else (ends, count + 1)
    consumer.close()
    return count


def test_rebuilding_from_compacted_topics(local_broker, tmp_path, expected):
    with Deployment(local_broker.address, tmp_path) as deployment:
        eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0"}
        entries = [
            ConfigEntry(k, v, incremental_operation=AlterConfigOpType.SET) for k, v in eager.items()
        ]
        compacted = ("citations", "extract-changelog", "validate-changelog")
        resources = [
            ConfigResource("topic", deployment.kafka.name(topic), incremental_configs=entries)
            for topic in compacted
        ]
        admin = AdminClient({"bootstrap.servers": local_broker.address})
        for future in admin.incremental_alter_configs(resources).values():
            future.result()
        deployment.start("extract")
        deployment.start("validate")
        for part in (SNAPSHOT, UPDATES[:500], UPDATES[500:700]):
            deployment.replay(part)
            deployment.settle()
            time.sleep(0.2)
        for topic in compacted:
            sent = sum(deployment.topics.ends(topic).values())
            eventually(lambda topic=topic, sent=sent: messages_in(deployment.kafka, topic) < sent)
        for name in ("extract", "validate"):
            deployment.stop(name)
            shutil.rmtree(tmp_path / name)
        deployment.replay(UPDATES[700:])
        deployment.start_all()
        assert differing(deployment.export(), expected) == []


@pytest.mark.parametrize("full", ["sink", "extract"])
def test_a_service_whose_disk_fills_says_so_and_loses_nothing(deployment, expected, full):
    deployment.replay(SNAPSHOT + UPDATES)
    with small_disk(deployment.folder / full, megabytes=1) as remount:
        deployment.start_all()
        assert deployment.running[full].wait(90) == 1
        assert "is full" in deployment.log(full)
        assert "Traceback" not in deployment.log(full)
        remount("size=1g")
        deployment.start(full)
        assert differing(deployment.export(), expected) == []
        assert_feed_folds_to_export(deployment.folder / "sink", deployment.folder / "out")


def test_a_work_with_26000_references_gets_through(deployment):
    references = [
        {"DOI": f"10.5555/t{n}", "unstructured": f"Title {n} " * 40} for n in range(26_000)
    ]
    deployment.start_all()
    deployment.replay(
        [work("10.5555/long1", *references), work("10.5555/same1", *[references[0]] * 26_000)]
    )
    failed = citers(deployment.export() / "crossref_failed.jsonl")
    assert (len(failed), len(failed["10.5555/t0"])) == (26_000, 2)
