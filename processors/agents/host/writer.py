"""A processor's one transactional producer, through which all its partitions commit together.

A transaction costs the broker a marker in each partition that it wrote to. With one for each input
partition, that cost would grow with the square of their number.
"""

import secrets
import threading

from citecore.kafka.outbox import Outbox
from citecore.kafka.sender import FencedSender
from citecore.kafka.topics import Topics


class Writer:
    """Its name is never used again, so once fenced it is fenced for good. Its methods block."""

    sender: FencedSender
    outbox: Outbox

    def __init__(self, topics: Topics, stage: str) -> None:
        self._topics = topics
        self.name = f"{stage}.writer-{secrets.token_hex(8)}"
        self._lock, self._is_started = threading.Lock(), False
        self._fenced = {self.name}

    def start(self) -> None:
        """Connect, if no other thread has. Must come before the name is put in a changelog."""
        with self._lock:
            if not self._is_started:
                self.sender = self._sender_named(self.name)
                self.outbox, self._is_started = Outbox(self._topics, self.sender), True

    def fence(self, other: str) -> None:
        """On return, the writer of that name has no open transaction, and can commit no other."""
        with self._lock:
            if other not in self._fenced:
                self._sender_named(other)
                self._fenced.add(other)

    def close(self) -> None:
        """What has not been committed is dropped."""
        if self._is_started:
            self.sender.abandon()

    def _sender_named(self, name: str) -> FencedSender:
        return FencedSender(self._topics.kafka, self._topics.message_bytes, name)
