"""Which topics there are, who reads them, and the settings under which they lose nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

MAX_MESSAGE_BYTES = 72 << 20
"""Room for the largest record."""

Offsets = dict[tuple[str, int], int]
"""By short topic name and partition."""

_FOR_GOOD = {"retention.ms": "-1", "retention.bytes": "-1"}


@dataclass(frozen=True)
class Topic:
    compacted: bool
    """Only the last message of each key counts. Otherwise all of them do."""
    partitioned: bool = True
    """Partition n of every such topic holds the same DOIs. The others have one partition."""
    may_expire: bool = False
    """Nothing is rebuilt from it, so a message may go once it has been read."""
    segment_ms: int | None = None
    for_matching: bool = False
    """Only `--match` makes it. That it is there says that matching is on."""

    @property
    def required(self) -> dict[str, str]:
        """The settings that keep its messages."""
        if self.compacted:
            return {"cleanup.policy": "compact"}
        return {"cleanup.policy": "delete", **_FOR_GOOD}

    @property
    def preferred(self) -> dict[str, str]:
        """Settings that help, and that a broker is free to refuse."""
        settings = {"max.message.bytes": str(MAX_MESSAGE_BYTES)}
        if self.compacted:
            settings |= {"segment.bytes": str(256 << 20), "min.compaction.lag.ms": "3600000"}
        if self.segment_ms:
            settings["segment.ms"] = str(self.segment_ms)
        return settings

    def unsafe(self, found: Mapping[str, str]) -> dict[str, str]:
        """Those of a topic's actual settings that can lose a message."""
        policy = {word.strip() for word in found.get("cleanup.policy", "delete").split(",")}
        if ("compact" in policy) != self.compacted:
            return {"cleanup.policy": found.get("cleanup.policy", "delete")}
        limits = {name: found.get(name, "-1") for name in _FOR_GOOD if "delete" in policy}
        return {name: limit for name, limit in limits.items() if not limit.startswith("-")}


TOPICS = {
    "works": Topic(compacted=False, may_expire=True),  # no key fits a message of many records
    "citations": Topic(compacted=True),
    "registry": Topic(compacted=False),
    "questions": Topic(compacted=False, may_expire=True),
    "extract-changelog": Topic(compacted=True),
    "validate-changelog": Topic(compacted=True),
    "contributors-changelog": Topic(compacted=True),
    "control": Topic(compacted=True, partitioned=False, segment_ms=3_600_000),
    "dead-letters": Topic(compacted=True, partitioned=False),
    "parts": Topic(compacted=False, partitioned=False),
    "match-keys": Topic(compacted=False, may_expire=True, for_matching=True),
    "match-changelog": Topic(compacted=True, for_matching=True),
}

INPUTS = {
    "extract": ("works",),
    "validate": ("registry", "questions"),
    "contributors": ("works",),
    "match": ("works", "registry", "match-keys"),
    "sink": ("citations", "registry"),
}
"""What each stage consumes."""
