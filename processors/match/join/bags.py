"""Under each key a set of members of any size, in a table that can only be read by key.

A small set is one row. A large one is a row with its size, and two rows for each member: one by a
slot number, and one that gives the slot. So adding or removing a member costs the same in any set.
"""

from collections.abc import Iterable, Iterator

import msgspec

from citecore.storage.tables import Table

SMALL = 16
"""The most members that a small set has."""

Members = dict[str, bytes]
"""Each with a value."""

_SLOTS_AT_ONCE = 10_000
_encode = msgspec.msgpack.Encoder().encode
_decode_row = msgspec.msgpack.Decoder(Members | int).decode
_decode_slot = msgspec.msgpack.Decoder(tuple[str, bytes]).decode


class Bags:
    """For one batch: `load` the keys first, and `save` at the end."""

    def __init__(self, table: Table, name: str) -> None:
        """Sets' rows start with the capital letter `name`, and members' with the small one."""
        self._table, self._name = table, name
        self._rows: dict[str, Members | int] = {}
        self._changed: set[str] = set()

    def load(self, keys: Iterable[str]) -> None:
        new = list(set(keys).difference(self._rows))
        rows = self._table.get_many([(self._name + key).encode() for key in new])
        self._rows.update(zip(new, [_decode_row(row) if row else {} for row in rows], strict=True))

    def save(self) -> None:
        for key in self._changed:
            row = self._rows[key]
            self._table.changes[(self._name + key).encode()] = _encode(row) if row else None
        self._changed.clear()

    def is_small(self, key: str) -> bool:
        return not isinstance(self._rows[key], int)

    def few(self, key: str) -> Members:
        """The members of a small set, which the caller must not change. None of a large one."""
        return {} if isinstance(row := self._rows[key], int) else row

    def members(self, key: str) -> Iterable[str]:
        row = self._rows[key]
        return (member for member, _ in self._slots(key, row)) if isinstance(row, int) else row

    def put(self, key: str, member: str, value: bytes) -> None:
        self._changed.add(key)
        if isinstance(row := self._rows[key], int):
            slot = self._table.get(self._place(key, member))
            self._fill(key, int(slot or row), member, value)
            self._rows[key] = row + (slot is None)
            return
        row[member] = value
        if len(row) > SMALL:
            for number, each in enumerate(row.items()):
                self._fill(key, number, *each)
            self._rows[key] = len(row)

    def remove(self, key: str, member: str) -> None:
        self._changed.add(key)
        if not isinstance(size := self._rows[key], int):
            size.pop(member, None)
            return
        if (slot := self._table.get(self._place(key, member))) is None:
            return
        last = self._place(key, size - 1)
        self._fill(key, int(slot), *_decode_slot(self._table.get(last) or b""))
        self._table.delete(last)
        self._table.delete(self._place(key, member))
        self._rows[key] = size - 1
        if size - 1 == SMALL:
            self._rows[key] = few = dict(self._slots(key, SMALL))
            for each in (*few, *range(SMALL)):
                self._table.delete(self._place(key, each))

    def _fill(self, key: str, slot: int, member: str, value: bytes) -> None:
        self._table.put(self._place(key, slot), _encode((member, value)))
        self._table.put(self._place(key, member), b"%d" % slot)

    def _slots(self, key: str, size: int) -> Iterator[tuple[str, bytes]]:
        for start in range(0, size, _SLOTS_AT_ONCE):
            slots = range(start, min(start + _SLOTS_AT_ONCE, size))
            for row in self._table.get_many([self._place(key, slot) for slot in slots]):
                yield _decode_slot(row or b"")

    def _place(self, key: str, slot_or_member: object) -> bytes:
        return self._name.lower().encode() + _encode((key, slot_or_member))
