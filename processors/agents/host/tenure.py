"""One processor's hold on one partition, from taking it over to losing it.

Taking over, in this order:

1. Earlier holders are fenced off: none of them can commit a transaction any more.
2. The local table is brought up to the end of the changelog.
3. The group confirms that the partition is still ours, so any successor's step 1 comes after ours.

Committing a batch, in this order:

1. Its events, the table's changes and the offsets after it are committed in one transaction.
2. The changes are written to the local table.
3. The offsets are committed to the group, where they show the lag.

A crash before step 1 has ended leaves no trace. After it, the changelog has all that is needed.
"""

from collections.abc import Callable
from pathlib import Path

import msgspec

from citecore.kafka.layout import INPUTS
from citecore.kafka.outbox import Outbox
from citecore.kafka.sender import FencedSender
from citecore.kafka.topics import Topics
from processors.agents.host.changelog import NEXT_OFFSETS, LocalTable
from processors.agents.host.intake import Intake


class Tenure:
    """Its methods block. After a `BrokerError` from any of them, close it and begin another."""

    def __init__(self, topics: Topics, stage: str, partition: int, state: Path) -> None:
        self._topics, self._stage, self.partition = topics, stage, partition
        self._sender = FencedSender(topics.kafka, topics.message_bytes, f"{stage}.{partition}")
        self._local = LocalTable(state, stage, partition)
        self.table, self.outbox = self._local.rows, Outbox(topics, self._sender)
        """What a stage puts into these takes effect at `commit`."""
        self.scan = self._local.scan
        self.offsets: dict[str, int] = {}
        """By topic: where the next batch starts."""
        self.intakes: dict[str, Intake] = {}

    def recover(self, is_wanted: Callable[[], bool]) -> bool:
        """Read the changelog, and find where to go on. False if `is_wanted` cut that short."""
        if not self._local.recover(self._topics, is_wanted):
            return False
        # The group is ahead after batches with no effect, and forgets after a week with no member.
        recorded = self._local.next_offsets()
        committed = self._topics.committed(self._stage, *INPUTS[self._stage])
        for name in INPUTS[self._stage]:
            topic = self._topics.kafka.name(name)
            self.offsets[topic] = max(recorded.get(topic, 0), committed[name, self.partition])
            self.intakes[topic] = Intake(topic, self.partition, self.offsets[topic])
        return True

    def commit(self) -> None:
        """Steps 1 and 2 of a commit. Raises `BrokerError` if another processor has taken over."""
        changes, sender = self.table.changes, self._sender
        if not (changes or sender.is_open):
            return
        changelog = self._topics.kafka.name(f"{self._stage}-changelog")
        sender.send_keyed(changelog, ((self.partition, *row) for row in changes.items()))
        changes[NEXT_OFFSETS] = offsets = msgspec.json.encode(self.offsets)
        last: list[int] = []
        sender.send(changelog, self.partition, offsets, NEXT_OFFSETS, on_stored=last.append)
        sender.commit()
        self._local.store(last[0])

    def close(self) -> None:
        """What has not been committed is dropped."""
        self._sender.abandon()
        self._local.close()
