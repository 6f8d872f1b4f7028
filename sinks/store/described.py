"""What a store knows of works themselves, in the partition of each one's DOI.

| table          | value                                                                      |
|----------------|----------------------------------------------------------------------------|
| `descriptions` | the newest `Description`, with its rank                                    |
| `cites`        | lines of `cited TAB kind`. Only a sink has it: an embedded state has `works` |
"""

from collections.abc import Iterable, Sequence

import msgspec

from citecore.descriptions import Citing, Described, Description, Rank
from citecore.notices import Notice
from citecore.storage.tables import Table

TABLES = DESCRIPTIONS, CITES = "descriptions", "cites"
WITHHELD = b"-"
"""In `cites`, in place of a list."""

Newest = dict[str, int]
"""By registry: the time of the latest record that was described, in milliseconds."""
_NEWEST = b"newest described"

_EMPTY = Description()
_encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(tuple[Rank, Description]).decode


def describe(table: Table, events: Sequence[Described]) -> None:
    keys = [event.doi.encode() for event in events]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    for key, event in zip(keys, events, strict=True):
        if not (row := stored[key]) or event.rank >= decode_row(row)[0]:
            stored[key] = table.changes[key] = _encode((event.rank, event.description))


def list_cited(table: Table, events: Iterable[Citing]) -> None:
    for event in events:
        listed = WITHHELD if event.cited is None else "\n".join(event.cited).encode()
        table.put(event.doi.encode(), listed)


def description_in(row: bytes | None) -> Description | None:
    """Return None also for the empty description that takes an earlier one back."""
    return None if not row or (said := decode_row(row)[1]) == _EMPTY else said


def with_notice(said: Description, notice: Notice | None) -> Description:
    """Return a stored description as readers see it: retracted or not by all records.

    One of an earlier release has made no statements, so its mark stands until a reinstatement.
    """
    if not (notice or said.retracted):
        return said
    is_earlier_mark = said.retracted and said.more_authors is None
    if is_earlier_mark and not (notice and (notice.retracts or notice.kind == "reinstatement")):
        return said
    return msgspec.structs.replace(said, retracted=bool(notice and notice.retracts), notice=notice)


def newest_among(events: Sequence[Described]) -> Newest:
    ranks = [event.rank for event in events]
    return {
        registry: max((r.updated for r in ranks if r.is_crossref == is_crossref), default=0)
        for registry, is_crossref in (("crossref", True), ("datacite", False))
    }


def read_newest(meta: Table) -> Newest:
    return msgspec.json.decode(meta.get(_NEWEST) or b"{}", type=Newest)


def later(one: Newest, other: Newest) -> Newest:
    """Return the later time of each registry."""
    return one | {of: time for of, time in other.items() if time > one.get(of, 0)}


def note_newest(meta: Table, times: Newest) -> None:
    if (newest := later(stored := read_newest(meta), times)) != stored:
        meta.put(_NEWEST, msgspec.json.encode(newest))
