"""Topics that have lost messages, or would, stop every service."""

import re
import shutil
import time

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
)

from tests.support import corpus
from tests.support.cli import eventually, run
from tests.support.data import work

PARTITIONED = ("works", "citations", "registry", "questions")
PARTITIONED += tuple(f"{stage}-changelog" for stage in ("extract", "validate", "contributors"))


@pytest.fixture
def admin(deployment):
    return AdminClient({"bootstrap.servers": deployment.kafka.broker})


def done(futures):
    for future in futures.values():
        future.result()


def alter(admin, topic, settings):
    entries = [
        ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        for name, value in settings.items()
    ]
    done(
        admin.incremental_alter_configs(
            [ConfigResource("topic", topic, incremental_configs=entries)]
        )
    )

    def has_spread():
        (found,) = admin.describe_configs([ConfigResource("topic", topic)]).values()
        return all(found.result()[name].value == value for name, value in settings.items())

    eventually(has_spread)


def grow(deployment, admin, topics):
    names = [*map(deployment.kafka.name, topics)]
    done(admin.create_partitions([NewPartitions(name, 8) for name in names]))
    eventually(lambda: all(len(admin.list_topics().topics[n].partitions) == 8 for n in names))


def refusal(deployment, name):
    deployment.start(name)
    assert deployment.running.pop(name).wait(30) == 1
    assert "Traceback" not in deployment.log(name)
    return deployment.log(name)


def replay_refusal(deployment):
    """Without --partitions, as most commands are given."""
    where = ["--broker", deployment.kafka.broker, "--topic-prefix", deployment.kafka.prefix]
    return run("replay", deployment.saved([work("10.5555/a1")]), *where, status=1).stderr


@pytest.mark.parametrize(
    ("topic", "settings"),
    [
        ("registry", {"retention.bytes": "1073741824"}),
        ("registry", {"retention.ms": "604800000"}),
        ("citations", {"cleanup.policy": "delete"}),
        ("extract-changelog", {"cleanup.policy": "compact,delete"}),
        ("works", {"cleanup.policy": "compact"}),
    ],
)
def test_a_setting_that_loses_messages_is_refused_with_its_remedy(
    deployment, admin, topic, settings
):
    name = deployment.kafka.name(topic)
    alter(admin, name, settings)
    remedy = re.search(rf"--alter --topic {name} --add-config (\S+)", replay_refusal(deployment))
    alter(admin, name, dict(setting.split("=") for setting in remedy[1].split(",")))
    deployment.replay([work("10.5555/a1")])


def test_works_may_expire_with_a_warning(deployment, admin):
    alter(admin, deployment.kafka.name("works"), {"retention.ms": "604800000"})
    warned = run("replay", deployment.saved([work("10.5555/a1")]), *deployment.flags).stderr
    assert "retention.ms=604800000" in warned


@pytest.mark.parametrize(
    ("topic", "reader"), [("registry", "sink"), ("registry", "validate"), ("works", "contributors")]
)
def test_a_message_that_is_gone_before_it_was_read_stops_its_reader(
    deployment, admin, topic, reader
):
    deployment.start("extract")
    deployment.replay(corpus.works(50))
    deployment.settle()
    name = deployment.kafka.name(topic)
    done(admin.delete_records([TopicPartition(name, 2, 1)]))
    said = refusal(deployment, reader)
    assert f"topic {name}, partition 2 no longer holds offset 0" in said
    assert "replay the inputs" in said


def test_a_table_is_not_recovered_from_a_changelog_that_lacks_its_start(
    deployment, admin, tmp_path
):
    deployment.start("extract")
    deployment.replay(corpus.works(50))
    deployment.settle()
    deployment.stop("extract")
    shutil.rmtree(tmp_path / "extract")
    name = deployment.kafka.name("extract-changelog")
    alter(admin, name, {"cleanup.policy": "compact,delete", "retention.ms": "-1"})
    done(admin.delete_records([TopicPartition(name, 1, 3)]))
    assert f"topic {name}, partition 1 no longer holds offset 0" in refusal(deployment, "extract")


@pytest.mark.parametrize("grown", [("works",), PARTITIONED])
def test_added_partitions_are_refused_by_name(deployment, admin, grown):
    grow(deployment, admin, grown)
    expected = (
        f"{deployment.kafka.name('works')} has 8 partitions, but these topics were made with 4"
    )
    assert expected in replay_refusal(deployment)


def test_partitions_added_under_running_services_stop_them(deployment, admin):
    with (deployment.folder / "kafka.properties").open("a") as properties:
        properties.write("topic.metadata.refresh.interval.ms=1000\n")
    deployment.start_all()
    deployment.replay(corpus.works(50))
    deployment.settle()
    grow(deployment, admin, PARTITIONED)
    for name, process in deployment.running.items():
        assert process.wait(60) == 1
        assert "has 8 partitions, but these topics were made with 4" in deployment.log(name)


def test_topics_with_no_recorded_count_are_judged_by_where_their_citations_are(deployment, admin):
    deployment.start("extract")
    deployment.replay(corpus.works(50))
    deployment.settle()
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    producer.produce(deployment.kafka.name("control"), None, b"topics")
    assert producer.flush(30) == 0
    grow(deployment, admin, PARTITIONED)
    assert "was written with fewer" in replay_refusal(deployment)


def test_a_deleted_topic_is_not_made_again_as_an_empty_one(deployment, admin):
    name = deployment.kafka.name("extract-changelog")
    done(admin.delete_topics([name]))
    eventually(lambda: name not in admin.list_topics().topics)
    assert f"topic {name} was deleted" in replay_refusal(deployment)


def test_a_compaction_lag_that_is_lowered_later_is_noticed_for_good(deployment, admin):
    lags = [deployment.topics.compaction_lag("citations")]
    for milliseconds in ("2000", "9000"):
        alter(admin, deployment.kafka.name("citations"), {"min.compaction.lag.ms": milliseconds})
        lags.append(deployment.topics.compaction_lag("citations"))
    assert lags == [3600, 2, 2]


def test_status_names_a_transaction_that_has_hung_and_not_one_that_is_under_way(deployment):
    settings = {"bootstrap.servers": deployment.kafka.broker, "transaction.timeout.ms": 600_000}
    producer = Producer(settings | {"transactional.id": deployment.kafka.name("stuck")})
    producer.init_transactions(30)
    producer.begin_transaction()
    producer.produce(deployment.kafka.name("registry"), b"", partition=1)
    producer.flush()
    assert deployment.topics.hanging_transaction(time.time()) is None
    long_ago = int((time.time() - 600) * 1000)
    producer.produce(deployment.kafka.name("registry"), b"", partition=2, timestamp=long_ago)
    producer.flush()
    status = deployment.status()
    assert not status["settled"]
    assert "registry, partition 2 has had a transaction open" in " ".join(status["caveats"])
    producer.abort_transaction(30)
