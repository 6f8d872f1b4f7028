"""Putting records on the works topic, as any Kafka client may."""

import json
import random
import threading
import zlib
from collections import defaultdict
from contextlib import contextmanager

from confluent_kafka import Producer

from tests.chaos.product import PARTITIONS
from tests.chaos.records import Author

_RECORDS_A_MESSAGE = 500
_MISPLACED_SHARE = 0.05


class Flow:
    """Any thread may use it. `truth` learns of each record before the broker does."""

    def __init__(self, seed, product, truth):
        self._author, self._rng = Author(seed), random.Random(f"flow {seed}")
        self._topic, self._truth = f"{product.prefix}.works", truth
        self._lock, self._is_held, self._errors = threading.Lock(), False, []
        self.delivered = 0
        """The moment up to which the broker has acknowledged every record."""
        settings = {"bootstrap.servers": product.address, "enable.idempotence": True}
        self._producer = Producer(settings | {"reconnect.backoff.max.ms": 500, "log_level": 0})

    def lay_foundation(self):
        with self._lock:
            self._send(self._author.foundation())

    def burst(self):
        with self._lock:
            self._send(self._author.burst())

    def trickle(self):
        """Send a few records, some to a partition from which the extractor must forward them."""
        with self._lock:
            if not self._is_held:
                self._send(self._author.trickle(), _MISPLACED_SHARE)

    @contextmanager
    def held(self):
        """Within the block, all that was sent is delivered, and `trickle` sends nothing."""
        with self._lock:
            was_held, self._is_held = self._is_held, True
        try:
            yield
        finally:
            self._is_held = was_held

    def _send(self, records, misplaced_share=0):
        self._truth.add(records)
        lines = defaultdict(list)
        for record in records:
            shift = self._rng.random() < misplaced_share
            partition = (zlib.crc32(record.doi.encode()) + shift) % PARTITIONS
            lines[partition].append(json.dumps(record.json))
        for partition, placed in lines.items():
            for at in range(0, len(placed), _RECORDS_A_MESSAGE):
                value = "\n".join(placed[at : at + _RECORDS_A_MESSAGE])
                self._producer.produce(
                    self._topic, value, partition=partition, on_delivery=self._on_delivery
                )
        if self._producer.flush(240) or self._errors:
            raise RuntimeError(f"the broker did not take the records: {self._errors}")
        self.delivered = len(self._truth.records)

    def _on_delivery(self, error, _):
        if error:
            self._errors.append(error)
