"""Records dated in the future, and versions that lose, on Kafka."""

import json
import time

import httpx
from confluent_kafka import Producer

from tests.support.cli import run
from tests.support.data import work
from tests.support.loopback import free_port
from tests.support.outputs import citers

A, B, C = (f"10.5555/{letter}1" for letter in "abc")


def test_future_records_are_dead_letters_and_the_extractor_reports_losses(deployment):
    port, future = free_port(), int(time.time() + 9 * 86_400) * 1000
    deployment.start("extract", "--metrics-port", port)
    deployment.start("sink")
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    foreign = json.dumps(work(B, C, indexed=future))
    producer.produce(deployment.kafka.name("works"), foreign, partition=0)
    assert producer.flush(30) == 0
    deployment.replay([work(A), work(A, C, indexed=future), *[work(B, A, indexed=5)] * 2])
    deployment.replay([work(B, C, indexed=4), work(B, C) | {"indexed": "last Tuesday"}])
    out = deployment.export()
    assert citers(out / "crossref.jsonl") == {A: {B: "publisher"}}
    assert citers(out / "crossref_failed.jsonl") == {}
    assert run("dead-letters", "list", *deployment.flags).stdout.count("in the future") == 2
    metrics = httpx.get(f"http://127.0.0.1:{port}/metrics").text
    for dated in ("yes", "no"):
        assert f'citestream_lost_versions_total{{dated="{dated}"}} 1.0' in metrics
    assert f"{B}: a version with no readable `indexed` date lost" in deployment.log("extract")
