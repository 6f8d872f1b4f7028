"""Turning relations on in an extractor's partition, and telling its sink of the works it awaits.

A producer sends each partition of `works` a message that turns them on. The extractor then goes
through its table, a page a batch, to await the works that came before. Until the end it sends
itself that message again, so nothing is settled meanwhile. The row `SWITCH` has its place.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, starmap

from citecore import awaited
from citecore.awaited import Winner
from citecore.relations import SWITCH, RelationsOn, count_unread
from citecore.storage.tables import Table
from processors.agents.host.lease import PartitionLease
from processors.extract import statements, work_rows
from processors.extract.winners import winner_of

_ROWS_A_PAGE = 10_000
_STARTS = (awaited.ROW_PREFIX, statements.ROW_PREFIX, b"10")
"""Of the rows that tell of a work, in order."""
_DONE = b"\xff"


def turn_on(lease: PartitionLease) -> None:
    if lease.table.get(SWITCH) is None:
        lease.table.put(SWITCH, b"")


@contextmanager
def awaiting_relations(lease: PartitionLease) -> Iterator[None]:
    """Around each batch of the extract stage."""
    table, before = lease.table, _unread(lease.table)
    if (place := table.get(SWITCH)) is not None and place != _DONE:
        table.put(SWITCH, _await_page(lease, place))
    yield
    if table.get(SWITCH) not in (None, _DONE):
        lease.outbox.turn_relations_on([lease.partition])
    if (count := _unread(table)) is not None and count != before:
        lease.outbox.to_sink(lease.partition, RelationsOn(count))


def _unread(table: Table) -> int | None:
    """Return how many works are awaited, which is not 0 until all are known. None if it is off."""
    place = table.get(SWITCH)
    return None if place is None else max(count_unread(table), int(place != _DONE))


def _await_page(lease: PartitionLease, place: bytes) -> bytes:
    """Await the works of the next committed rows. Returns the place after them."""
    ahead = (row for start in _STARTS for row in lease.scan(max(start, place), start + b"\xff"))
    rows = list(islice(ahead, _ROWS_A_PAGE))
    statements.await_relations(lease.table, list(filter(None, starmap(_winner_in, rows))))
    return rows[-1][0] + b"\0" if len(rows) == _ROWS_A_PAGE else _DONE


def _winner_in(key: bytes, row: bytes) -> Winner | None:
    if key.startswith(awaited.ROW_PREFIX):
        return awaited.decode_row(row)
    if key.startswith(statements.ROW_PREFIX):
        doi = key.removeprefix(statements.ROW_PREFIX).decode()
        return Winner.of(doi, statements.decode_row(row).rank)
    return winner_of(key.decode(), work_rows.decode_row(row), time.time())
