"""`verify` finds and mends what an extractor did that wrote after it had lost its partition."""

import shutil

from confluent_kafka import Producer

from citecore.kafka.reading import read
from citecore.runtime.workers import Pool
from citecore.storage.rocks import Database
from citestream.operations.verify.changelogs import rebuild_tables
from tests.support import corpus
from tests.support.cli import run
from tests.support.outputs import differing, embedded

OLD, NEW = corpus.works(200), corpus.works(200, seed=2, indexed=5000)


def messages_of(deployment, *topics):
    found = (m for topic in topics for n in range(4) for m in read(deployment.kafka, topic, n, 0))
    return [message for message in found if not message.key().startswith(b"\0")]


def send_again(deployment, messages):
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    for message in messages:
        producer.produce(message.topic(), message.value(), message.key(), message.partition())
    assert producer.flush(30) == 0


def test_stale_events_and_stale_changelog_rows(deployment, tmp_path):
    verify = ["verify", "--state", tmp_path / "sink", *deployment.flags]
    deployment.start_all()
    deployment.replay(OLD)
    deployment.settle()
    stale = messages_of(deployment, "citations", "extract-changelog")
    newer = deployment.saved(NEW)
    run("replay", newer, *deployment.flags)
    assert "no fault" in run(*verify).stderr
    send_again(deployment, stale)
    deployment.stop("extract")
    shutil.rmtree(tmp_path / "extract")
    deployment.start("extract")
    found = run(*verify, "--workers", 5, status=1)  # each partition is read in two ranges
    assert "stored citations that their work does not make" in found.stderr
    assert found.stdout.split() == sorted(record["DOI"] for record in NEW)
    run(*verify, "--repair", status=1)
    run("replay", newer, *deployment.flags)
    assert "no fault" in run(*verify).stderr
    assert differing(deployment.export(), embedded(tmp_path / "expected", NEW)) == []


def test_a_rebuilt_table_is_one_sorted_run(deployment, tmp_path):
    deployment.start("extract")
    deployment.replay(OLD)
    deployment.settle()
    ends = deployment.topics.ends("works", "extract-changelog")
    with Database(tmp_path / "scratch", ["extract"], scanned="queued") as scratch, Pool(1) as pool:
        rebuild_tables(deployment.topics, ["extract"], ends, scratch, pool)
        assert len(list(scratch.scan("extract", b"10", b"11"))) >= len(OLD)
        assert len(list(scratch.path.glob("*.sst"))) <= 2  # not one for each of four partitions


def test_it_needs_the_broker_and_a_flow_at_rest(deployment, tmp_path):
    deployment.start("sink")
    deployment.replay(OLD)
    deployment.settle()
    verify = ["verify", "--state", tmp_path / "sink", "--wait", 0]
    assert "add --broker" in run(*verify, status=2).stderr
    assert "extract is behind" in run(*verify, *deployment.flags, status=1).stderr
