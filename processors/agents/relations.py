"""Turning relations on in an extractor's partition, and telling its sink of the works it awaits.

A producer sends each partition of `works` a message that turns them on. The extractor then goes
through its table, a page a batch, to await the works that came before. Until the end it sends
itself that message again, so nothing is settled meanwhile. The row `SWITCH` has its place.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from citecore.awaited import Winner
from citecore.relations import SWITCH, RelationsOn, count_unread
from processors.agents.host.lease import PartitionLease
from processors.extract import statements
from processors.extract.winners import winners_in

_ROWS_A_PAGE = 10_000
_RANGES = (statements.ROW_PREFIX, statements.ROW_PREFIX + b"\xff"), (b"10", b"11")
_DONE = b"\xff"


def turn_on(lease: PartitionLease) -> None:
    if lease.table.get(SWITCH) is None:
        lease.table.put(SWITCH, b"")


@contextmanager
def awaiting_relations(lease: PartitionLease) -> Iterator[None]:
    """Around each batch of the extract stage."""
    table, place = lease.table, lease.table.get(SWITCH)
    before = None if place is None else count_unread(table)
    if place is not None and place != _DONE:
        table.put(SWITCH, _await_page(lease, place))
    yield
    if (place := table.get(SWITCH)) is not None:
        if place != _DONE:
            lease.outbox.turn_relations_on([lease.partition])
        if (count := count_unread(table)) != before:
            lease.outbox.to_sink(lease.partition, RelationsOn(count))


def _await_page(lease: PartitionLease, place: bytes) -> bytes:
    """Await the works of the next committed rows. Returns the place after them."""
    ahead = (row for start, stop in _RANGES for row in lease.scan(max(start, place), stop))
    rows, prefix = list(islice(ahead, _ROWS_A_PAGE)), statements.ROW_PREFIX
    winners = [
        Winner.of(key.removeprefix(prefix).decode(), statements.decode_row(row).rank)
        for key, row in rows
        if key.startswith(prefix)
    ]
    winners += winners_in((row for row in rows if not row[0].startswith(prefix)), time.time())
    statements.await_relations(lease.table, winners)
    return rows[-1][0] + b"\0" if len(rows) == _ROWS_A_PAGE else _DONE
