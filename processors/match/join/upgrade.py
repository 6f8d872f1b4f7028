"""Bringing the match stage's table of format 2 up to date, a page at a time."""

from collections.abc import Iterable

import msgspec

from citecore.join import KeyJoin, Role
from citecore.storage.passes import OldRows
from citecore.storage.tables import Table
from processors.match.join.events import KEY_ROWS

NUMBERED_MEMBERS = OldRows(b"a", b"i")
"""The askers (`a`) and holders (`h`) of large sets. After that letter comes a key with a number,
whose row has a member and its value; or a key with a member, whose row has that number."""


def move_members(table: Table, rows: Iterable[tuple[bytes, bytes]]) -> None:
    """Write a row of `citecore.join` for each member among these rows of `NUMBERED_MEMBERS`."""
    join = KeyJoin(table, KEY_ROWS)
    for name, row in rows:
        key, number = msgspec.msgpack.decode(name[1:])
        if isinstance(number, int):
            role: Role = "askers" if name.startswith(b"a") else "holders"
            join.set_in_large(key, role, *msgspec.msgpack.decode(row))
