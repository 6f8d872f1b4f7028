"""The changes of a store that are not in its feed yet.

A store commits a batch's changes to its *outbox* together with the data, and only then appends them
to the feed. After a crash it appends the outbox again. So the feed never holds a change that the
store lost, nor lacks one. The outbox leaves the entries out: the same commit has stored them.
"""

from array import array
from collections.abc import Iterable

import msgspec
from xxhash import xxh3_64, xxh3_64_intdigest

from citecore.storage.rocks import Database
from sinks.feed.changes import NO_ENTRY, Change, decoder, encode_changes
from sinks.feed.write import Feed

_OUTBOX = b"outbox"


class Unpublished:
    """`add` changes, at most one for a citation; `save` them; commit the database; `publish`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.changes: list[Change] = []
        """Without their entries and their `seq`."""
        self._entries: list[bytes | None] = []

    def add(self, changes: Iterable[Change], entries: Iterable[bytes | None]) -> None:
        """`entries` has an item for each change."""
        self.changes += changes
        self._entries += entries

    def digest(self) -> str:
        """Differs between any two batches that give different lines."""
        digest = xxh3_64(msgspec.msgpack.encode(self.changes))
        digest.update(array("Q", map(xxh3_64_intdigest, filter(None, self._entries))).tobytes())
        return digest.hexdigest()

    def save(self, last_seq: int) -> int:
        """Number the changes on from `last_seq`, and fill the outbox. Returns the last number."""
        for seq, change in enumerate(self.changes, last_seq + 1):
            change.seq = seq
        self._database.meta.put(_OUTBOX, encode_changes(self.changes))
        return last_seq + len(self.changes)

    def publish(self, feed: Feed) -> None:
        """Append any changes to the feed, durably, and empty the outbox."""
        if self.changes:
            feed.append(self._take())
            self._database.meta.delete(_OUTBOX)
            self._database.commit(sync=False)

    def recover(self, feed: Feed | None) -> None:
        """On opening: publish what a crash has left in the outbox.

        Without a feed it stays there, with its entries, since the stored ones may now change.
        """
        if not (outbox := self._database.meta.get(_OUTBOX)):
            return
        changes = decoder.decode_lines(outbox)
        keys = [c.key if c.op != "retract" and c.entry == NO_ENTRY else None for c in changes]
        wanted = list(filter(None, keys))
        stored = dict(zip(wanted, self._database.table("citations").get_many(wanted), strict=True))
        self.add(changes, (key and stored[key] for key in keys))
        if feed:
            self.publish(feed)
        else:
            self._database.meta.put(_OUTBOX, encode_changes(self._take()))

    def _take(self) -> list[Change]:
        """Hand the changes over, with their entries."""
        changes, entries, self.changes, self._entries = self.changes, self._entries, [], []
        for change, entry in zip(changes, entries, strict=True):
            if entry:
                change.entry = msgspec.Raw(entry)
        return changes
