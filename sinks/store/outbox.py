"""The lines of a store that are not in its feed yet.

A store's commit names the pieces that hold its lines, and only then are they appended to the feed.
After a crash they are appended again. So the feed never holds a change that the store lost, nor
lacks one. A writer without a feed leaves the pieces for the next one that has it.
"""

import msgspec

from citecore.storage.rocks import Database
from sinks.feed.changes import NO_ENTRY, decoder
from sinks.feed.pieces import SUFFIX, Piece, write_piece
from sinks.feed.write import Feed

_PIECES = b"pieces"
_LINES = b"outbox"
"""The meta row in which formats 1 and 2 keep the lines themselves, mostly without their entries."""


class FeedOutbox:
    """`add` pieces, commit the database, and `publish`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        named = msgspec.msgpack.decode(database.meta.get(_PIECES) or b"\x90", type=list[Piece])
        # One that is gone was published just before a power cut, which undid the row's deletion.
        self.pieces = [piece for piece in named if (database.path / piece.name).exists()]
        for path in database.path.glob(f"*{SUFFIX}"):
            if all(piece.name != path.name for piece in named):  # it was never committed
                path.unlink()
        if lines := database.meta.get(_LINES):
            self._convert(lines)

    def add(self, piece: Piece) -> None:
        self.pieces.append(piece)
        self._database.meta.put(_PIECES, msgspec.msgpack.encode(self.pieces))

    def publish(self, feed: Feed) -> None:
        """Append the committed pieces to the feed, durably, and delete them."""
        if not self.pieces:
            return
        feed.append(self._database.path, self.pieces)
        self._database.meta.delete(_PIECES)
        self._database.commit(sync=False)
        while self.pieces:
            (self._database.path / self.pieces.pop().name).unlink(missing_ok=True)

    def _convert(self, lines: bytes) -> None:
        changes, citations = decoder.decode_lines(lines), self._database.table("citations")
        for change in changes:
            if change.key and change.op != "retract" and change.entry == NO_ENTRY:
                change.entry = msgspec.Raw(citations.get(change.key) or NO_ENTRY)
        if piece := write_piece(self._database.path, [changes], changes[0].seq):
            self.add(piece)
        self._database.meta.delete(_LINES)
        self._database.commit()
