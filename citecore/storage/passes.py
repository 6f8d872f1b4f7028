"""Passes over the rows of a table that commit page by page, and go on after a kill."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from citecore.storage.tables import Scan, Table

_START, _END = b"10", b"11"
"""Every DOI is between these."""
ROWS_A_PAGE = 20_000


@dataclass(frozen=True)
class Pass:
    """A pass over the rows whose keys are DOIs."""

    place: bytes
    """The key of the row that holds the first DOI that has not been gone over."""

    def has_begun(self, meta: Table) -> bool:
        return meta.get(self.place) is not None

    def is_done(self, meta: Table) -> bool:
        return meta.get(self.place) == _END

    def next_page(self, meta: Table, scan: Scan) -> list[tuple[bytes, bytes]]:
        """Return the next rows. Commit what comes of them together with `meta`."""
        rows = list(islice(scan(meta.get(self.place) or _START, _END), ROWS_A_PAGE))
        meta.put(self.place, rows[-1][0] + b"\0" if len(rows) == ROWS_A_PAGE else _END)
        return rows


@dataclass(frozen=True)
class OldRows:
    """A range of keys that only an earlier format writes. It is converted until it is empty."""

    start: bytes
    stop: bytes

    def are_in(self, table: Table) -> bool:
        return any(table.scan_stored(self.start, self.stop))

    def take_pages(self, table: Table) -> Iterator[list[tuple[bytes, bytes]]]:
        """Return and delete the rows, page by page. Commit each with the rows that replace it."""
        start = self.start
        while rows := list(islice(table.scan_stored(start, self.stop), ROWS_A_PAGE)):
            table.changes.update(dict.fromkeys(key for key, _ in rows))
            start = rows[-1][0] + b"\0"
            yield rows
