"""Putting records on the works topic, as any Kafka client may."""

import json
import random
import threading
import zlib
from collections import defaultdict
from contextlib import contextmanager

from confluent_kafka import Producer

from tests.chaos import circles
from tests.chaos.product import PARTITIONS
from tests.chaos.records import Author
from tests.chaos.relations import Relater

_MESSAGE_BYTES = 900_000
_MISPLACED_SHARE = 0.05


class Flow:
    """Any thread may use it. `truth` learns of each record before the broker does."""

    def __init__(self, seed, product, truth):
        self._author, self._rng = Author(seed), random.Random(f"flow {seed}")
        self._relater = Relater(random.Random(f"relations {seed}"))
        self._has_relations = product.has_relations
        self._topic, self._truth = f"{product.prefix}.works", truth
        self._lock, self._is_held, self._errors = threading.Lock(), False, []
        self.delivered = 0
        """The moment up to which the broker has acknowledged every record."""
        settings = {"bootstrap.servers": product.address, "enable.idempotence": True}
        self._producer = Producer(settings | {"reconnect.backoff.max.ms": 500, "log_level": 0})

    def lay_foundation(self):
        self.send(lambda author: author.foundation() + circles.foundation())
        if self._has_relations:
            self.send(lambda _: self._relater.burst())

    def burst(self):
        self.send(Author.burst)

    def send(self, make, padding=0):
        """Send what `make` returns for the `Author`, each record with so many spaces after it."""
        with self._lock:
            self._send(make(self._author), padding=padding)

    def write(self, make):
        """As `send`, but return the records. The caller delivers them while the flow is held."""
        with self._lock:
            self._truth.add(records := make(self._author))
            return records

    def trickle(self):
        """Send a few records, some to a partition from which the extractor must forward them."""
        with self._lock:
            if not self._is_held:
                related = self._relater.trickle() if self._has_relations else []
                self._send(self._author.trickle() + related, _MISPLACED_SHARE)

    @contextmanager
    def held(self):
        """Within the block, all that was sent is delivered, and `trickle` sends nothing."""
        with self._lock:
            was_held, self._is_held = self._is_held, True
        try:
            yield
            with self._lock:
                self.delivered = len(self._truth.records)
        finally:
            self._is_held = was_held

    def _send(self, records, misplaced_share=0, padding=0):
        self._truth.add(records)
        lines = defaultdict(list)
        for record in records:
            shift = self._rng.random() < misplaced_share
            partition = (zlib.crc32(record.doi.encode()) + shift) % PARTITIONS
            lines[partition].append(json.dumps(record.json) + " " * padding)
        for partition, placed in lines.items():
            count = _MESSAGE_BYTES // max(map(len, placed))
            for at in range(0, len(placed), count):
                value = "\n".join(placed[at : at + count])
                self._producer.produce(
                    self._topic, value, partition=partition, on_delivery=self._on_delivery
                )
        if self._producer.flush(240) or self._errors:
            raise RuntimeError(f"the broker did not take the records: {self._errors}")
        self.delivered = len(self._truth.records)

    def _on_delivery(self, error, _):
        if error:
            self._errors.append(error)
