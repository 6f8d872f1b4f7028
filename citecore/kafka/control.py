"""The control topic: small, compacted facts that must outlive every container's disk."""

from collections.abc import Mapping

BOOKMARK = "bookmark "
"""A producer's place in an input, or its watermark."""
PRODUCING = "producing "
"""A replay or API window that has begun and not finished. The value is when it last spoke."""
RESOLVED = "resolved "
"""For one partition: the citations offset up to which doi.org has been asked."""
ORIGIN = "topics"
"""The number of partitions that the topics were made with, and their ids."""
REPAIR = "setting repair"
"""Whether the extractors repair DOIs, on which all must agree."""

_ABANDONED_SECONDS = 7 * 86400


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
    """The producers that have more to send. One that has been silent for a week is given up."""
    producing = under(table, PRODUCING).items()
    return [name for name, spoke in producing if now - float(spoke) < _ABANDONED_SECONDS]
