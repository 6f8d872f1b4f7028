"""The control topic: small, compacted facts that must outlive every container's disk."""

from collections.abc import Mapping

BOOKMARK = "bookmark "
"""A producer's place in an input, or its watermark."""
PRODUCING = "producing "
"""A load or API window that has begun and not finished. The value is when it was last active.

A load's name is followed by a tab and its id: see `producers/unfinished.py`."""
RESOLVED = "resolved "
"""For one partition: the citations offset up to which doi.org has been asked."""
ORIGIN = "topics"
"""The number of partitions that the topics were made with, and their ids."""
REPAIR = "setting repair"
"""Whether the extractors repair DOIs, on which all must agree."""
RELATIONS = "setting relations"
"""It is there once the extractors have been told to read relations."""

_FORGOTTEN_SECONDS = 7 * 86400


def under(table: Mapping[bytes, bytes], prefix: str) -> dict[str, bytes]:
    """The facts of one kind, by the rest of their name."""
    named = ((key.decode(errors="replace"), value) for key, value in table.items())
    return {name.removeprefix(prefix): value for name, value in named if name.startswith(prefix)}


def is_replay(producer: str) -> bool:
    """Whether the producer of this name reads files. A follower is unfinished in every round."""
    return producer.startswith("replay")


def unfinished_replays(table: Mapping[bytes, bytes], now: float) -> list[str]:
    return list(filter(is_replay, unfinished(table, now)))


def unfinished(table: Mapping[bytes, bytes], now: float) -> list[str]:
    """Return the names of the producers that have more to send."""
    return list(map(name_of, last_active(table, now)))


def last_active(table: Mapping[bytes, bytes], now: float) -> dict[str, float]:
    """Return when each producer that has more to send was last active.

    A replay counts until it is finished or abandoned. A follower's watermark says how far it has
    come, so one that has been silent for a week is left out.
    """
    return {
        producer: float(time)
        for producer, time in under(table, PRODUCING).items()
        if is_replay(producer) or now - float(time) < _FORGOTTEN_SECONDS
    }


def name_of(producer: str) -> str:
    """Return a producer's name without a load's id."""
    return producer.partition("\t")[0]
