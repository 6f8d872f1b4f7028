"""A line of the change feed, and what it becomes in the asserted and mined views."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from citecore.citations import Kind, MatchType, Provenance, Registry, citation_key
from citecore.entries import match_type_of, provenance_of
from citecore.events import FORMAT
from citecore.notices import Notice
from citecore.registry import News

NO_ENTRY = msgspec.Raw(b"null")
ASSERTED = frozenset({"publisher", "crossref", "datacite"})
MINED = frozenset({"mined"})


class Change(msgspec.Struct, gc=False):
    """A citation was added, changed or retracted; a DOI turned `valid`, or got a `notice`."""

    format: int
    seq: int
    time: str
    op: Literal["add", "change", "retract", "valid", "notice"]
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
    retracted: bool | UnsetType = UNSET
    """With the op `notice`: whether `cited` is now retracted, withdrawn or removed."""
    notice: Notice | UnsetType | None = UNSET
    """With that op: what now stands against it. None: nothing does any longer."""

    @property
    def key(self) -> bytes | None:
        """The key of its citation. None for `valid` and `notice`."""
        return citation_key(self.cited, self.kind, self.citing or "") if self.kind else None


encode_changes = msgspec.json.Encoder().encode_lines
decoder = msgspec.json.Decoder(Change)


def changes_to_valid(news: Iterable[News], time: str) -> list[Change]:
    """Return the lines, without their `seq`, that say that cited DOIs have been registered."""
    return [Change(FORMAT, 0, time, "valid", new.doi, new.registry) for new in news]


def changes_of_notices(
    notices: Mapping[str, Notice | None], registries: Mapping[str, Registry | None], time: str
) -> list[Change]:
    """Return the lines, without their `seq`, that give these works' new notices."""
    return [
        Change(
            FORMAT,
            0,
            time,
            "notice",
            doi,
            registries[doi],
            retracted=bool(notice and notice.retracts),
            notice=notice,
        )
        for doi, notice in notices.items()
    ]


def changes_of_citations(
    keys: list[bytes],
    old: list[bytes | None],
    new: list[bytes | None],
    registries: Mapping[str, Registry | None],
    time: str,
) -> list[Change]:
    """Return the lines, without their `seq`, that lead from the `old` entries to the `new` ones.

    Lines of one provenance come together, so that the feed's views can take them in long spans.
    """
    if not keys:
        return []
    fields: list[Any] = b"\t".join(keys).decode().split("\t")
    cited, kinds, citing = fields[::3], fields[1::3], fields[2::3]
    changes = [
        Change(
            FORMAT, 0, time, "add", doi, registries[doi], kind, by,
            provenance_of(entry), None, msgspec.Raw(entry),
        )
        if entry
        else Change(FORMAT, 0, time, "retract", doi, registries[doi], kind, by)
        for doi, kind, by, entry in zip(cited, kinds, citing, new, strict=True)
    ]  # fmt: skip
    by_provenance = defaultdict(list)
    for change, before, after in zip(changes, old, new, strict=True):
        if before and after:
            change.op, change.previous = "change", provenance_of(before)
            change.previous_match_type = match_type_of(before) or UNSET
        elif before:
            change.provenance = provenance_of(before)
        if change.provenance == "mined":
            change.match_type = match_type_of(after or before or b"") or UNSET
        by_provenance[change.provenance].append(change)
    return list(chain.from_iterable(by_provenance.values()))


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
    """Return what a reader sees, given whether it follows each citation now, and did before."""
    seen = []
    for change, is_in, was_in in changes:
        if not change.kind or (is_in and (was_in or change.op != "change")):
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
