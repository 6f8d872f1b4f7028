"""A line of the change feed, and what it becomes in the asserted and mined views."""

from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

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


def seen_by(changes: Iterable[Change], wanted: frozenset[str]) -> Iterator[Change]:
    """The changes as they look to someone who follows only the provenances `wanted`."""
    for change in changes:
        is_in = change.provenance in wanted
        if change.restated and not is_in and change.op != "valid":
            yield msgspec.structs.replace(change, op="retract", previous=None, entry=NO_ENTRY)
        elif change.op == "change" and is_in != (change.previous in wanted):
            seen = msgspec.structs.replace(change, op="add", previous=None)
            if not is_in:
                seen.op, seen.provenance, seen.entry = "retract", change.previous, NO_ENTRY
            yield seen
        elif is_in or change.op == "valid":
            yield change
