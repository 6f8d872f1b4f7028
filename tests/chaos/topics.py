"""What an operator does to a seed's topics with plain Kafka clients."""

from contextlib import closing

from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import ConfigResource

from tests.chaos.product import PARTITIONS
from tests.support import cleaner
from tests.support.broker import delete_topics, results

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
        compacted = [
            t.name for t, each in found.items() if "compact" in each["cleanup.policy"].value
        ]
        # A tombstone's first cleaning fixes its end, which `forget_tombstones` could not shorten.
        cleaner.configure(self._broker, self._changelogs(), {"delete.retention.ms": "10000"})
        cleaner.configure(self._broker, compacted, _EAGER)

    def forget_tombstones(self):
        """From now on, the changelogs keep a tombstone for a second or two."""
        settings = cleaner.FORGETFUL | {"segment.ms": "500"}
        cleaner.configure(self._broker, self._changelogs(), settings)

    def _changelogs(self):
        return [name for name in self.names() if name.endswith("-changelog")]

    def tombstones(self, stage):
        topic = f"{self._prefix}.{stage}-changelog"
        return cleaner.tombstones(self._broker, topic, range(PARTITIONS))

    def has_matching(self):
        return f"{self._prefix}.match-changelog" in self.names()

    def expire_extracted_works(self):
        """Delete what the extractors have read of the works topic, as a retention would."""
        places = [TopicPartition(f"{self._prefix}.works", number) for number in range(PARTITIONS)]
        settings = {"bootstrap.servers": self._broker.address, "log_level": 0}
        with closing(Consumer(settings | {"group.id": f"{self._prefix}.extract"})) as group:
            places = group.committed(places, 60)
        admin = self._broker.admin()
        results(admin.delete_records(places))

    def first_citation_offsets(self):
        """Of the first events that are still in one partition. Compaction changes them."""
        settings = {"bootstrap.servers": self._broker.address, "group.id": "chaos", "log_level": 0}
        with closing(Consumer(settings | {"enable.auto.commit": False})) as consumer:
            consumer.assign([TopicPartition(f"{self._prefix}.citations", 0, 0)])
            return [message.offset() for message in consumer.consume(500, 10)]

    def delete(self):
        delete_topics(self._broker.address, self._prefix)
