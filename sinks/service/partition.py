"""One partition of the sink: messages in, a store with its offsets out."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import msgspec
from confluent_kafka import Message

from citecore.aliases import Alias, Recall
from citecore.descriptions import Citing, Described
from citecore.events import Contributors, DeadLetter, Recount, Registration, Verdict
from citecore.kafka.layout import INPUTS
from citecore.kafka.settings import Kafka
from citecore.relations import SWITCH, RelationsOn
from citecore.statements import Statement
from sinks.feed.changes import Change
from sinks.feed.skipped import SkippedFeed
from sinks.feed.write import Feed
from sinks.service import handover
from sinks.service.batch import EventBatch
from sinks.service.handover import Announcement, digest_of
from sinks.store.update import StoreUpdate
from sinks.store.write import OFFSETS, CitationStore, read_offsets

_INHERITED = b"inherited"
"""The meta row that keeps `is_inherited`. The group hears of it only with a numbered batch."""


class SinkPartition:
    """Call `resume` first. Then `take` messages, and `prepare`, announce and `commit` them."""

    def __init__(
        self, kafka: Kafka, path: Path, number: int, feed: Feed | SkippedFeed | None
    ) -> None:
        self._kafka, self._number, self._has_feed = kafka, number, isinstance(feed, Feed)
        self.store = CitationStore(path, feed)
        self.stored = dict.fromkeys(INPUTS["sink"], 0) | read_offsets(self.store.database)
        """By topic, the offset up to which the store is committed."""
        self.offsets = dict(self.stored)
        """The same, counting what has been taken since."""
        self.batch = EventBatch(kafka)
        self._update = StoreUpdate(self.store.database, self.store.settings)
        self._changes: list[Change] = []
        """The feed's lines of the batch that has been prepared."""
        self.announced: Announcement = handover.resumed(None, number, self.stored)
        self.is_inherited = False
        """This copy was built from the topics, and has not yet reached their end."""

    def resume(self, metadata: str | None) -> None:
        """Go on from what the group's offset commit for this partition says."""
        if self._has_feed:
            self.announced = handover.resumed(metadata, self._number, self.stored)
            self.is_inherited = (
                self.announced.inherited
                or self._is_before(self.announced.start)
                or self.store.database.meta.get(_INHERITED) is not None
            )

    @property
    def limit(self) -> dict[str, int] | None:
        """Where a batch must end, until this copy is as far as the group has been."""
        bounds = (self.announced.start, self.announced.end) if self._has_feed else ()
        return next(filter(self._is_before, bounds), None)

    def is_at_limit(self, topic: str | None = None) -> bool:
        """Whether this topic, or else every one, has been taken up to `limit`."""
        limit, topics = self.limit, [topic] if topic else self.offsets
        return limit is not None and all(self.offsets[name] >= limit[name] for name in topics)

    @property
    def can_commit(self) -> bool:
        """A batch that the group has heard of is repeated as a whole."""
        is_repeat = self.limit is self.announced.end
        return self.offsets != self.stored and (not is_repeat or self.is_at_limit())

    def take(self, topic: str, messages: Sequence[Message]) -> list[DeadLetter]:
        """Take those before `limit`. The bad ones are returned, to be sent before `commit`."""
        self.pass_over(topic, (messages[-1].offset() or 0) + 1)
        if self.limit:
            messages = messages[: bisect_left(messages, self.offsets[topic], key=_offset)]
        return self.batch.add(topic, messages)

    def pass_over(self, topic: str, end: int) -> None:
        """Note that the topic has no more messages before `end`, as after a transaction."""
        self.offsets[topic] = max(self.offsets[topic], min(end, (self.limit or {}).get(topic, end)))

    def prepare(self, time: str, compacted_before: float, is_at_end: bool) -> bool:
        """Apply the batch in memory. True if `announced` is new, and must reach the group first.

        Compaction may have touched messages that were written before `compacted_before`.
        """
        last, limit, changes = self.announced, self.limit, self._changes
        if limit is last.start:
            self._apply(time, restated=False)
            for change in changes:
                change.stream, change.number = last.stream, None
            return False
        replaces = None if last.count else last.replaces  # no line has carried it yet
        if limit is last.end:
            self._apply(time := last.time, last.restated)
            if digest_of(changes) == last.digest:
                _number(changes, last)
                return False
            self._restate(time)
            restated, self.is_inherited, replaces = True, True, last.replaces or last.first
        else:
            self._apply(
                time, restated := self.is_inherited and self.batch.oldest < compacted_before
            )
            self.is_inherited &= not is_at_end
        self.announced = Announcement(
            stream=last.stream,
            start=self.stored,
            end=dict(self.offsets),
            first=last.first + last.count,
            count=len(changes),
            digest=digest_of(changes),
            time=time,
            inherited=self.is_inherited,
            restated=restated,
            replaces=replaces,
        )
        _number(changes, self.announced)
        return self._has_feed

    def commit(self) -> None:
        """The offsets are in the same write as the data."""
        self.store.database.meta.put(OFFSETS, msgspec.json.encode(self.offsets))
        self.store.database.meta.changes[_INHERITED] = b"" if self.is_inherited else None
        self.store.add(self._update.finish([self._changes], self.store.next_seq))
        self.store.commit()
        self._update, self._changes = StoreUpdate(self.store.database, self.store.settings), []
        self.stored, self.batch = dict(self.offsets), EventBatch(self._kafka)
        if not self.limit:
            self.announced = msgspec.structs.replace(self.announced, start=dict(self.stored))

    @property
    def metadata(self) -> str:
        """The text for the group's offset commit. Without a feed there is no stream to go on."""
        return self.announced.encode() if self._has_feed else ""

    def _is_before(self, offsets: dict[str, int]) -> bool:
        return any(self.stored[topic] < offset for topic, offset in offsets.items())

    def _apply(self, time: str, restated: bool) -> None:
        update, events = self._update, self.batch.events
        if events(Recount):
            self.store.kept.forget()
        for event in events(RelationsOn):
            self.store.database.meta.put(SWITCH, b"%d" % event.unread)
        self.store.set_contributors(events(Contributors))
        update.register([*events(Registration), *events(Verdict)])
        update.note_recalls([*events(Alias), *events(Recall)])
        update.describe(events(Described))
        update.list_cited(events(Citing))
        update.file_statements(events(Statement))
        update.cite([self.batch.first], [self.batch.revised])
        update.compare()
        update.add_count_changes(update.count_changes())
        self._changes += chain.from_iterable(update.lines(time))
        if restated:
            self._restate(time)

    def _restate(self, time: str) -> None:
        """Give each of the batch's citations a line, even if it changed nothing here."""
        if self._changes and self._changes[0].restated:
            return
        self._changes += self._update.restatements(self.batch.citations, time)
        for change in self._changes:
            change.restated = True


def _offset(message: Message) -> int:
    return message.offset() or 0


def _number(changes: Sequence[Change], batch: Announcement) -> None:
    for number, change in enumerate(changes, batch.first):
        change.stream, change.number = batch.stream, number
    if changes and batch.replaces:
        changes[0].replaces = batch.replaces
