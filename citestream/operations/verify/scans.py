"""Running checks in workers. Each table is scanned once, for all the checks that are about it.

The parent only reads pages of rows, and stores what the workers have found in them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from math import ceil
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import msgspec

from citecore.errors import StateError
from citecore.runtime.progress import Progress
from citecore.runtime.workers import Pool
from citecore.storage.rocks import Row
from citestream.operations.verify.findings import Discrepancy, Findings
from citestream.operations.verify.tables import ChangedError, Tables, TablesHandle

Decoded = TypeVar("Decoded")

_BYTES_A_PAGE = 512 << 10


class Scan(NamedTuple):
    """A range of a table's keys: by default, those that start with a DOI."""

    table: str
    """One of `Tables.of_stages`, or else a table of the stores."""
    start: bytes = b"10"
    stop: bytes = b"11"

    @classmethod
    def under(cls, table: str, prefix: bytes) -> "Scan":
        return cls(table, prefix, prefix + b"\xff")


@dataclass
class ScannedPage:
    """Neighbouring rows of one table."""

    rows: list[Row]
    partition: int | None
    """Of the store that has them. None for a stage's table."""
    _decoded: dict[object, dict[str, Any]] = field(default_factory=dict)

    @property
    def keys(self) -> list[bytes]:
        return [key for key, _ in self.rows]

    def decoded(self, decode: Callable[[bytes], Decoded]) -> dict[str, Decoded]:
        """Return the values by key. All checks share them, so do not change them."""
        if decode not in self._decoded:
            self._decoded[decode] = {key.decode(): decode(value) for key, value in self.rows}
        return self._decoded[decode]


WORKS = Scan("works")

Totals = Counter[object]
"""Sums over all pages, under names that the checks choose."""
Check = Callable[[Tables, ScannedPage], Iterable[Discrepancy | Totals]]
"""Yields the faults of a page, and what the page adds to the totals."""


class _Task(NamedTuple):
    checks: dict[int, Check]
    page: ScannedPage


def run_checks(
    checks: Mapping[int, tuple[Scan, Check]], handle: TablesHandle, pool: Pool, findings: Findings
) -> Totals:
    """Run the checks, and queue each one's faults in `findings` under the check's number."""
    by_scan: dict[Scan, dict[int, Check]] = defaultdict(dict)
    for number, (scan, check) in checks.items():
        by_scan[scan][number] = check
    tables, totals, done = handle.open(), Totals(), 0
    tasks = (_Task(own, page) for scan, own in by_scan.items() for page in _pages(tables, scan))
    with Progress("Verifying", None) as progress:
        for rows, faults, more in pool.map(partial(_check_page, handle), tasks):
            findings.queue(faults)
            totals.update(more)
            progress.show(done := done + rows, f"{done:,} rows")
    return totals


def _pages(tables: Tables, scan: Scan) -> Iterator[ScannedPage]:
    if table := tables.of_stages.get(scan.table):
        yield from _cut(table.pages(scan.start, scan.stop), None)
        return
    for number in tables.view.partitions.paths:
        yield from _cut(tables.view.database(number).scan_pages(*scan), number)


def _cut(pages: Iterable[list[Row]], partition: int | None) -> Iterator[ScannedPage]:
    """Cut pages of long rows, such as works with many references, which take long to check."""
    for rows in filter(None, pages):
        pieces = 1 + sum(map(len, map(itemgetter(1), rows))) // _BYTES_A_PAGE
        length = ceil(len(rows) / pieces)
        for start in range(0, len(rows), length):
            yield ScannedPage(rows[start : start + length], partition)


def _check_page(
    handle: TablesHandle, task: _Task
) -> tuple[int, list[tuple[int, Discrepancy]], Totals]:
    """Return the number of rows, each fault with its check's number, and the totals."""
    tables, rows, faults, totals = handle.open(), task.page.rows, [], Totals()
    try:
        for number, check in task.checks.items():
            for found in _apply(check, tables, task.page):
                if isinstance(found, Discrepancy):
                    faults.append((number, found))
                else:
                    totals.update(found)
    except msgspec.DecodeError as error:
        raise StateError(
            f"a row of {rows[0][0]!r} to {rows[-1][0]!r} is damaged ({error}): restore the"
            " state from a backup, or build it anew"
        ) from None
    return len(rows), faults, totals


def _apply(check: Check, tables: Tables, page: ScannedPage) -> list[Discrepancy | Totals]:
    """Check all rows, but for those whose verdict needs a row that has changed."""
    with suppress(ChangedError):
        return list(check(tables, page))
    found: list[Discrepancy | Totals] = []
    for row in page.rows:
        with suppress(ChangedError):
            found += list(check(tables, ScannedPage([row], page.partition)))
    return found
