"""Seeing every message of a partition once and in order, whatever Faust hands over.

Around a rebalance Faust empties its queues, and a race there can drop messages that it has already
fetched. So we keep the next offset ourselves, and read what was skipped straight from the broker.
"""

import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

from citecore.kafka.topics import INPUTS, Offsets, Topics

log = logging.getLogger(__name__)


class Message(NamedTuple):
    topic: str
    partition: int
    offset: int
    value: bytes
    kind: str | None
    """Its `citestream` header."""

    @property
    def position(self) -> str:
        return f"partition {self.partition}, offset {self.offset}"


def message(topic: str, partition: int, offset: int, value: bytes | None, headers: Any) -> Message:
    kind = dict(headers or ()).get("citestream")
    return Message(topic, partition, offset, value or b"", kind and kind.decode(errors="replace"))


class Intake:
    """Holds for one generation of a stage's consumer group."""

    def __init__(self, topics: Topics, stage: str) -> None:
        self._topics = topics
        self._short = {topics.kafka.name(name): name for name in INPUTS[stage]}
        committed = topics.committed(stage, *INPUTS[stage])
        self._next: Offsets = {place: max(offset, 0) for place, offset in committed.items()}

    def next_offset(self, topic: str, partition: int) -> int:
        return self._next[self._short[topic], partition]

    def in_order(self, messages: Iterable[Message]) -> list[Message]:
        """`messages` without those seen before, and with those missing before each."""
        complete = []
        for new in messages:
            if new.offset >= self.next_offset(new.topic, new.partition):
                complete += [*self.up_to(new.topic, new.partition, new.offset), new]
                self._next[self._short[new.topic], new.partition] = new.offset + 1
        return complete

    def up_to(self, topic: str, partition: int, end: int) -> list[Message]:
        """The unseen messages before the offset `end`."""
        name, start = self._short[topic], self.next_offset(topic, partition)
        if start >= end:
            return []
        log.debug("Reading %s, partition %d, offsets %d to %d", topic, partition, start, end - 1)
        missing = [
            message(topic, partition, found.offset() or 0, found.value(), found.headers())
            for found in self._topics.read(name, partition, start, end)
        ]
        self._next[name, partition] = end
        return missing
