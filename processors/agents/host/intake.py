"""What a processor takes in: stretches of a partition, which show any message that went missing.

Offsets alone cannot show that, since transactions leave gaps between them. So whatever is fetched
travels with the offsets that it starts and ends at, and the next stretch must start at that end.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    partition: int
    offset: int
    value: bytes
    kind: str | None
    """Its `citestream` header."""
    is_pointer: bool = False
    """Its value is on the parts topic, and has not been fetched yet."""

    @property
    def position(self) -> str:
        return f"partition {self.partition}, offset {self.offset}"


@dataclass(eq=False)
class Cursor:
    """A request to fetch a partition from `offset` on. The consumer moves it forward."""

    topic: str
    partition: int
    offset: int


class Stretch(NamedTuple):
    """All committed messages with `start <= offset < end`. There may be none."""

    cursor: Cursor
    start: int
    end: int
    messages: list[Message]
    unfetched: int
    """How many offsets the partition has after `end`."""


class Intake:
    """Lets through each message of one partition of one topic once, and in order."""

    def __init__(self, topic: str, partition: int, offset: int) -> None:
        self.cursor, self._next = Cursor(topic, partition, offset), offset

    def admits(self, stretch: Stretch) -> bool:
        """Whether `stretch` is the next one. If one was dropped, a new `cursor` asks for it again.

        Faust empties its queues around a rebalance, also of what it has already fetched.
        """
        if stretch.cursor is not self.cursor:
            return False
        if stretch.start != self._next:
            self.cursor = Cursor(self.cursor.topic, self.cursor.partition, self._next)
            return False
        self._next = stretch.end
        return True
