"""The match stage's totals, which each of its tables keeps in one row."""

import msgspec

from citecore.storage.tables import Table

ROW = b"\0counts"


class MatchCounts(msgspec.Struct):
    unidentified: int = 0
    """References with no valid identifier."""
    matched: int = 0
    """Those of them that match a work."""


def read_counts(table: Table) -> MatchCounts:
    return _decode(table.get(ROW))


def write_counts(table: Table, counts: MatchCounts) -> None:
    if counts != read_counts(table):
        table.put(ROW, msgspec.json.encode(counts))


def rebase(row: bytes | None, base: bytes | None, onto: bytes | None) -> bytes:
    """Return the row `onto`, changed by as much as `row` has changed from `base`."""
    columns = zip(*(msgspec.structs.astuple(_decode(r)) for r in (row, base, onto)), strict=True)
    return msgspec.json.encode(MatchCounts(*(total + new - old for new, old, total in columns)))


def _decode(row: bytes | None) -> MatchCounts:
    return msgspec.json.decode(row or b"{}", type=MatchCounts)
