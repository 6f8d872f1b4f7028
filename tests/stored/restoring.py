"""Putting what a release has stored back in place: on a disk, and on a broker's new topics."""

import base64
import json
import tarfile
from itertools import zip_longest

from confluent_kafka import Consumer, Producer, TopicPartition

from citecore.kafka.layout import INPUTS


def unpack(archive, folder):
    with tarfile.open(archive) as opened:
        opened.extractall(folder, filter="data")


def adopt_states(deployment):
    """Tell the states in the deployment's folder that its new topics are theirs."""
    for manifest in deployment.folder.glob("*/state.json"):
        adopted = json.loads(manifest.read_text()) | {"topics": deployment.topics.identity()}
        manifest.write_text(json.dumps(adopted))


def send_plainly(deployment, messages):
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    _send(producer, deployment, messages)


def send_at_their_offsets(deployment, partitions):
    """Each gap in a partition's offsets is the marker of a commit, so commit at the same places."""
    committed, rest = [], []
    for partition in partitions:
        place = {name: partition[name] for name in ("topic", "partition")}
        by_offset = {message["offset"]: message | place for message in partition["messages"]}
        runs = [[]]
        for offset in range(partition["end"]):
            if offset in by_offset:
                runs[-1].append(by_offset[offset])
            else:
                runs.append([])
        committed.append(runs[:-1])
        rest += runs[-1]
    settings = {"transactional.id": deployment.kafka.name("restorer")}
    producer = Producer({"bootstrap.servers": deployment.kafka.broker, **settings})
    producer.init_transactions(60)
    for runs in zip_longest(*committed, fillvalue=[]):
        producer.begin_transaction()
        _send(producer, deployment, [message for run in runs for message in run])
        producer.commit_transaction(60)
    send_plainly(deployment, rest)


def commit_ends(deployment, *stages):
    name = deployment.kafka.name
    for each in stages:
        ends = deployment.topics.ends(*INPUTS[each]).items()
        group = Consumer({"bootstrap.servers": deployment.kafka.broker, "group.id": name(each)})
        group.commit(
            offsets=[TopicPartition(name(t), n, end) for (t, n), end in ends], asynchronous=False
        )
        group.close()


def _send(producer, deployment, messages):
    for message in messages:
        key, value = (
            part and base64.b64decode(part) for part in (message["key"], message["value"])
        )
        topic = deployment.kafka.name(message["topic"])
        producer.produce(topic, value, key, message["partition"], headers=message["headers"])
    assert producer.flush(30) == 0
