"""Putting what a release has stored back in place: on a disk, and on a broker's new topics."""

import base64
import json
import tarfile
from itertools import groupby, zip_longest

from confluent_kafka import Consumer, Producer, TopicPartition

from citecore.kafka.layout import INPUTS


def unpack(archive, folder):
    with tarfile.open(archive) as opened:
        opened.extraction_filter = getattr(tarfile, "data_filter", None)  # since Python 3.11.4
        opened.extractall(folder)


def adopt_states(deployment):
    """Tell the states in the deployment's folder that its new topics are theirs."""
    for manifest in deployment.folder.glob("*/state.json"):
        adopted = json.loads(manifest.read_text()) | {"topics": deployment.topics.identity()}
        manifest.write_text(json.dumps(adopted))


def send_plainly(deployment, messages):
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    _send(producer, deployment, messages)


def send_at_their_offsets(deployment, partitions):
    """Each gap in a partition's offsets is the marker of a commit, so commit at the same places.

    Where two transactions ended together, an aborted message and its marker fill the two gaps.
    """
    settings = {"transactional.id": deployment.kafka.name("restorer")}
    producer = Producer({"bootstrap.servers": deployment.kafka.broker, **settings})
    producer.init_transactions(60)
    for runs in zip_longest(*map(_runs, partitions), fillvalue=([], 0)):
        if plain := [message for run, gaps in runs if gaps != 1 for message in run]:
            send_plainly(deployment, plain)
        committed = [message for run, gaps in runs if gaps == 1 for message in run]
        aborted = [run[0] for run, gaps in runs if gaps == 2]
        ends = (committed, producer.commit_transaction), (aborted, producer.abort_transaction)
        for messages, end in ends:
            producer.begin_transaction()
            _send(producer, deployment, messages)
            end(60)


def _runs(partition):
    """Return each run of messages at consecutive offsets, with the number of gaps after it."""
    place, runs = {name: partition[name] for name in ("topic", "partition")}, []
    by_offset = {message["offset"]: message | place for message in partition["messages"]}
    for is_filled, offsets in groupby(range(partition["end"]), by_offset.__contains__):
        if is_filled:
            runs.append(([by_offset[offset] for offset in offsets], 0))
        else:
            runs[-1] = runs[-1][0], len(list(offsets))
    return runs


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
