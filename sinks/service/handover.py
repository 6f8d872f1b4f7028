"""How the sinks of a group agree on one numbered stream of changes for each partition.

Before a sink commits a batch, it *announces* the batch to the group, in the metadata of an offset
commit, which the group takes only from the partition's owner. So all but the last announced batch
are in some sink's feed. The next owner builds its copy up to where that batch starts, without
numbering the changes. It then repeats that batch with the same numbers, and goes on from there.

If compaction has changed the batch meanwhile, the owner *restates* what is left of it under new
numbers. What compaction took has a later event, which is restated in its turn.
"""

import secrets
from collections.abc import Sequence

import msgspec
from xxhash import xxh3_64_hexdigest

from sinks.feed.changes import Change


class Announcement(msgspec.Struct, frozen=True, kw_only=True):
    stream: str
    """The partition's number, a hyphen, and a token that is new if the group lost its place."""
    start: dict[str, int]
    end: dict[str, int]
    """The batch's offsets, by topic. They are made equal once it is known to be in a feed."""
    first: int = 1
    count: int = 0
    """The number of its first change, and how many it has."""
    digest: str = ""
    """Of the changes. Compaction can make a repetition come out differently."""
    time: str = ""
    inherited: bool = False
    """The sink had built its copy from the topics, and not yet reached their end."""
    restated: bool = False
    """Compaction may have left that copy unlike the earlier owner's, so every event has a line."""
    replaces: int | None = None
    """The first number of an earlier batch that could not be repeated."""

    def encode(self) -> str:
        return msgspec.json.encode(self).decode()


def resumed(metadata: str | None, partition: int, stored: dict[str, int]) -> Announcement:
    """The group's last announcement; or a new stream, if there is none that `stored` can join."""
    try:
        last = msgspec.json.decode(metadata or "", type=Announcement)
        if all(stored[topic] <= last.end[topic] for topic in stored):
            return last
    except (ValueError, KeyError):
        pass
    stream = f"{partition}-{secrets.token_hex(4)}"
    return Announcement(stream=stream, start=dict(stored), end=dict(stored))


def digest_of(changes: Sequence[Change]) -> str:
    """Return a digest that differs between any two batches that give different lines."""
    return xxh3_64_hexdigest(msgspec.msgpack.encode(changes))
