"""What a producer feeds: Kafka topics, or an embedded state."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import msgspec

from citecore.events import DeadLetter, Registration
from citecore.records import Record
from producers.files.chunks import Chunk, PassedOver

_NAMED_FILES = 10


class Tally(msgspec.Struct):
    """What was read."""

    works: int = 0
    datacite_records: int = 0
    dead_letters: int = 0
    newest: dict[str, int] = {}
    """The latest update time in milliseconds, for `crossref` and for `datacite`."""
    unreadable_dates: int = 0
    lost_versions: int = 0
    """Versions that lost to a stored one. A destination that knows adds them in `deliver`."""
    lost_undated: int = 0
    """Those of `lost_versions` that have no readable date."""
    passed_over: int = 0
    """Files with no records that we can read, housekeeping aside."""
    first_passed_over: list[str] = []
    """Some of those, each with its reason."""

    def counting(
        self, found: Iterable[Record | DeadLetter | PassedOver]
    ) -> Iterator[Record | DeadLetter]:
        """Pass the records and dead letters of `found` through, counting its records and files."""
        for record in found:
            if isinstance(record, PassedOver):
                self.add(Tally(passed_over=1, first_passed_over=[str(record)]))
                continue
            if isinstance(record, Record):
                self.works += record.schema == "crossref"
                self.datacite_records += record.schema == "datacite"
                self.unreadable_dates += record.has_unreadable_date
                if record.updated > self.newest.get(record.schema, 0):
                    self.newest[record.schema] = record.updated
            yield record

    def report(self) -> None:
        """Count this in the process's metrics."""
        from citecore.runtime import metrics

        metrics.RECORDS.labels("crossref").inc(self.works)
        metrics.RECORDS.labels("datacite").inc(self.datacite_records)
        metrics.count_lost_versions(self.lost_versions, self.lost_undated)

    def add(self, other: "Tally") -> None:
        self.works += other.works
        self.datacite_records += other.datacite_records
        self.dead_letters += other.dead_letters
        self.unreadable_dates += other.unreadable_dates
        self.lost_versions += other.lost_versions
        self.lost_undated += other.lost_undated
        self.passed_over += other.passed_over
        self.first_passed_over = [*self.first_passed_over, *other.first_passed_over][:_NAMED_FILES]
        for schema, time in other.newest.items():
            self.newest[schema] = max(time, self.newest.get(schema, 0))


Payload = TypeVar("Payload")


class Prepared(NamedTuple, Generic[Payload]):
    """A chunk in the form that its receiver takes."""

    tally: Tally
    dead_letters: list[DeadLetter]
    payload: Payload


class Receiver(Protocol):
    """What a replay needs. A bookmark is never durable before what was delivered ahead of it."""

    variant: str
    """Differs between settings under which the same input must be read again."""
    passed_over: Sequence[str] = ()
    """Files that it was given to look things up in and could not use, each with its reason."""

    @abstractmethod
    def preparer(self) -> Callable[[Chunk], Prepared[Any]]:
        """The costly half of delivery. Picklable, so that workers can run it."""

    def deliver(self, prepared: Prepared[Any]) -> None:
        """Take a prepared chunk. It may block, commit, and add to `prepared.tally`."""

    def finish_input(self) -> Tally:
        """Deal with whatever `deliver` has put off. Returns what that adds to the tallies."""
        return Tally()

    def commit(self) -> None:
        """Make everything that has been delivered and marked durable."""

    def register(self, events: Sequence[Registration | DeadLetter]) -> None:
        """Deliver rows of an index file."""

    def bookmark(self, name: str) -> bytes | None:
        """The latest value given to `mark`, in this run or an earlier one."""

    def mark(self, name: str, value: bytes | None) -> None:
        """Set or delete a bookmark, as of the next commit."""


class Destination(Receiver, Protocol):
    """An index that producers share: Kafka's topics, or an embedded state."""

    has_relations: bool = False
    """Whether the stages read the relations of what is delivered."""

    def producing(self, name: str) -> AbstractContextManager[None]:
        """A delivery that commits at its end. Until then doi.org is asked nothing, even if this
        process is killed: the DOIs that seem to be missing may yet come."""

    def announcing(
        self, producer: str, bookmarks: Callable[[], Iterable[tuple[str, bytes]]]
    ) -> AbstractContextManager[object]:
        """Commit, and mark a load as unfinished until `end_loads`. It runs for the `with` block.

        `bookmarks` gives those that describe the load, the two that change first. Any thread may
        call it, to mark the load again after someone else has taken it for dead.
        """

    def end_loads(self, producers: Sequence[str]) -> None:
        """Commit, and then delete the marks of these producers."""

    def facts(self) -> Mapping[bytes, bytes]:
        """Return the committed facts of `citecore.kafka.control`, as of now."""

    def dead_letters(self) -> Iterator[bytes]:
        """Return the committed dead letters, as JSON."""

    def forget_dead_letters(self, letters: Sequence[DeadLetter]) -> None:
        """Delete dead letters, but not before what was delivered ahead is durable."""
