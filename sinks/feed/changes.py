"""A line of the change feed, and what it becomes in the asserted and mined views."""

from collections.abc import Iterable
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from citecore.citations import Kind, MatchType, Provenance, Registry, citation_key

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
    match_type: MatchType | UnsetType = UNSET
    """If the citation rests on no identifier."""
    previous_match_type: MatchType | UnsetType = UNSET
    """The same before a `change`."""

    @property
    def key(self) -> bytes | None:
        """Of its citation. None for `valid`."""
        return citation_key(self.cited, self.kind, self.citing or "") if self.kind else None


encode_changes = msgspec.json.Encoder().encode_lines
decoder = msgspec.json.Decoder(Change)


def seen_by(changes: Iterable[Change], wanted: frozenset[str]) -> list[Change]:
    """The changes as they look to someone who follows only the provenances `wanted`."""
    return _narrowed((c, c.provenance in wanted, c.previous in wanted) for c in changes)


def without_matched(changes: Iterable[Change]) -> list[Change]:
    """The changes as they look to someone who follows only citations by an identifier."""
    return _narrowed(
        (c, c.match_type is UNSET, c.op == "change" and c.previous_match_type is UNSET)
        for c in changes
    )


def _narrowed(changes: Iterable[tuple[Change, bool, bool]]) -> list[Change]:
    """Given each with whether its citation is of interest, and whether it was before a `change`."""
    seen = []
    for change, is_in, was_in in changes:
        if change.op == "valid" or (is_in and (was_in or change.op != "change")):
            seen.append(change)
        elif is_in:
            seen.append(replace(change, op="add", previous=None, previous_match_type=UNSET))
        elif change.restated or was_in:
            gone = replace(change, op="retract", previous=None, previous_match_type=UNSET)
            gone.entry = NO_ENTRY
            if not change.restated:
                gone.provenance, gone.match_type = change.previous, change.previous_match_type
            seen.append(gone)
    return seen
