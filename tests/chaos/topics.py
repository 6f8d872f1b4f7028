"""What an operator does to a seed's topics with plain Kafka clients."""

from contextlib import closing

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.broker import results

_EAGER = {"segment.ms": "1000", "min.cleanable.dirty.ratio": "0", "min.compaction.lag.ms": "1000"}


class Topics:
    def __init__(self, broker, prefix):
        self._broker, self._prefix = broker, prefix

    def names(self):
        admin = self._broker.admin()
        return [n for n in admin.list_topics(timeout=60).topics if n.startswith(f"{self._prefix}.")]

    def compact_eagerly(self):
        """From now on, the compacted topics are cleaned within seconds."""
        admin = self._broker.admin()
        found = results(admin.describe_configs([ConfigResource("topic", n) for n in self.names()]))
        entries = [
            ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
            for name, value in _EAGER.items()
        ]
        compacted = [
            ConfigResource("topic", topic.name, incremental_configs=entries)
            for topic, settings in found.items()
            if "compact" in settings["cleanup.policy"].value
        ]
        results(admin.incremental_alter_configs(compacted))

    def first_citation_offsets(self):
        """Of the first events that are still in one partition. Compaction changes them."""
        settings = {"bootstrap.servers": self._broker.address, "group.id": "chaos", "log_level": 0}
        with closing(Consumer(settings | {"enable.auto.commit": False})) as consumer:
            consumer.assign([TopicPartition(f"{self._prefix}.citations", 0, 0)])
            return [message.offset() for message in consumer.consume(500, 10)]

    def delete(self):
        admin = self._broker.admin()
        if names := self.names():
            results(admin.delete_topics(names))
