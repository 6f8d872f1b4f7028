"""A store's part in statements (see `citecore.statements`), in the partition of each subject.

| table        | key                          | value                                        |
|--------------|------------------------------|----------------------------------------------|
| `statements` | `subject TAB kind TAB owner` | what the owner says                          |
| `notices`    | DOI                          | the `Notice` that its `update` statements come to |
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec

from citecore.notices import Notice, Update, decode_updates, notice_of
from citecore.statements import UPDATE, Statement
from citecore.storage.rocks import Database, Row
from citecore.storage.tables import Table

TABLES = STATEMENTS, NOTICES = "statements", "notices"

_encode = msgspec.msgpack.Encoder().encode
decode_notice = msgspec.msgpack.Decoder(Notice).decode


def file(table: Table, events: Iterable[Statement]) -> set[str]:
    """Store or take back statements, in order. Returns the works whose notice may have changed."""
    updated = set()
    for event in events:
        value = None if event.value is None else event.value.encode()
        if event.kind == UPDATE:
            updated.add(event.subject)
            table.set_under(_start(event.subject, UPDATE), event.owner.encode(), value)
        else:
            table.changes[event.key] = value
    return updated


def about(table: Table, subject: str, kind: str, after: str = "") -> Iterator[Row]:
    """Return, in order, each owner of such a statement that comes `after` a DOI, with its value."""
    return table.scan_under(_start(subject, kind), after.encode() + b"\0", b"\xff")


def notice_row(table: Table, doi: str) -> bytes | None:
    """Return the row of `notices` that the statements about a work call for."""
    updates: list[Update] = []
    for _, value in about(table, doi, UPDATE):
        with suppress(msgspec.DecodeError):  # not of an extractor, so `verify` reports it
            updates += decode_updates(value)
    return _encode(notice) if (notice := notice_of(updates)) else None


def settle_notices(database: Database, dois: Iterable[str]) -> dict[str, Notice | None]:
    """Work out these works' notices anew. Returns those that have changed."""
    notices, changed = database.table(NOTICES), {}
    for doi in sorted(dois):
        if (row := notice_row(database.table(STATEMENTS), doi)) != notices.get(doi.encode()):
            notices.changes[doi.encode()] = row
            changed[doi] = decode_notice(row) if row else None
    return changed


def _start(subject: str, kind: str) -> bytes:
    return f"{subject}\t{kind}\t".encode()
