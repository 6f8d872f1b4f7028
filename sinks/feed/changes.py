"""A line of the change feed, and what it becomes in the asserted and mined views."""

from collections.abc import Iterable
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from citecore.citations import Kind, Provenance, Registry

NO_ENTRY = msgspec.Raw(b"null")


class Change(msgspec.Struct, gc=False):
    """A citation was added, changed or retracted; or a cited DOI turned `valid`."""

    format: int
    seq: int
    time: str
    op: Literal["add", "change", "retract", "valid"]
    cited: str
    registry: Registry | None
    """Of `cited` at this moment. None: it is in no index, so its citations count as failed."""
    kind: Kind | None = None
    citing: str | None = None
    provenance: Provenance | None = None
    previous: Provenance | None = None
    """The provenance before a `change`."""
    entry: msgspec.Raw = NO_ENTRY
    stream: str | UnsetType = UNSET
    """In a sink's feed: names the changes of one partition, through all sinks of a group."""
    number: int | UnsetType | None = UNSET
    """Counts the stream's changes from 1. None: the sink was building its own copy."""
    restated: bool | UnsetType = UNSET
    """The sink cannot know what the stream's readers have of this citation."""
    replaces: int | UnsetType = UNSET
    """Restated lines from here on stand in for those from this number on, which may be lost."""


encode_changes = msgspec.json.Encoder().encode_lines
decoder = msgspec.json.Decoder(Change)


def seen_by(changes: Iterable[Change], wanted: frozenset[str]) -> list[Change]:
    """The changes as they look to someone who follows only the provenances `wanted`."""
    seen = []
    for change in changes:
        is_in, op = change.provenance in wanted, change.op
        if op == "valid" or (is_in and (op != "change" or change.previous in wanted)):
            seen.append(change)
        elif is_in:
            seen.append(replace(change, op="add", previous=None))
        elif change.restated or change.previous in wanted:
            had = change.provenance if change.restated else change.previous
            seen.append(
                replace(change, op="retract", provenance=had, previous=None, entry=NO_ENTRY)
            )
    return seen
