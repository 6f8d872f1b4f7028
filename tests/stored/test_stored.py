"""What a release has stored opens in every later one.

The files here were written from `before.jsonl` by the release that introduced their format.
Never write them again: they stand for what users have.
"""

import base64
import json
import tarfile
from pathlib import Path

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from tests.support.cli import run
from tests.support.data import read_jsonl
from tests.support.outputs import assert_feed_folds_to_export, differing, embedded, output_flags

STORED = Path(__file__).parent / "format-1"


@pytest.fixture
def expected(tmp_path):
    """`after` retracts a citation, and registers a better reading of a doubtful match."""
    records = read_jsonl(STORED / "before.jsonl") + read_jsonl(STORED / "after.jsonl")
    return embedded(tmp_path / "expected", records)


def test_an_embedded_state_opens_and_takes_updates(tmp_path, expected):
    with tarfile.open(STORED / "embedded.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    run("replay", STORED / "after.jsonl", "--state", tmp_path / "state")
    run("export", "--state", tmp_path / "state", *output_flags(tmp_path / "out"))
    assert differing(tmp_path / "out", expected) == []
    assert_feed_folds_to_export(tmp_path / "state", tmp_path / "out")


def test_topics_rebuild_every_table_and_take_updates(deployment, expected):
    name, settings = deployment.kafka.name, {"bootstrap.servers": deployment.kafka.broker}
    producer = Producer(settings)
    for message in json.loads((STORED / "topics.json").read_text()):
        key, value = (
            text and base64.b64decode(text) for text in (message["key"], message["value"])
        )
        producer.produce(
            name(message["topic"]), value, key, message["partition"], headers=message["headers"]
        )
    assert producer.flush(30) == 0
    for stage, topics in (("extract", ["works"]), ("validate", ["registry", "questions"])):
        ends = deployment.topics.ends(*topics).items()
        group = Consumer(settings | {"group.id": name(stage)})
        group.commit(
            offsets=[TopicPartition(name(t), n, end) for (t, n), end in ends], asynchronous=False
        )
        group.close()
    deployment.start_all()
    deployment.replay(read_jsonl(STORED / "after.jsonl"))
    assert differing(deployment.export(), expected) == []
