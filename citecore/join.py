"""The join behind validation and matching: works *hold* keys, and references *ask* for them.

The two may come in any order. The table that owns a key keeps both sets, so that each asker can be
told who holds the key, now and whenever that changes.

| row                       | value                                                          |
|---------------------------|----------------------------------------------------------------|
| `<key>`                   | a `KeyRow`                                                     |
| `+<key> FE h <holder>`    | `=` and the holder's value, if the key has over `SMALL` holders |
| `+<key> FE a <asker>`     | `=`, if the key has over `SMALL` askers                         |

So a usual key costs one read, and adding or removing a member costs the same in any set.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from operator import itemgetter
from typing import Literal, NamedTuple

import msgspec

from citecore.events import Event
from citecore.storage.tables import Table

SMALL = 16
"""The most members that a key's own row lists. A key with more holders tells nothing apart."""
ASKERS_A_COMMIT = 50_000
"""The most members of large sets that one commit tells of a change."""
FORMAT = 3
LAST = "\U0010ffff"
"""Sorts after every member."""

Members = dict[str, bytes]
Role = Literal["holders", "askers"]
Pair = tuple[str, str]
"""A key and a member."""
Change = tuple[str, str, bytes | None]
"""A key, a member, and the member's value. None removes the member."""

_ARRAY_OF_TWO = b"\x92"
_MANY, _MANY_FOR_GOOD = 1, -1
"""In place of a set's members. The second is for holders that an earlier release did not keep."""


class Retell(Event, tag="retell", kw_only=True):
    """From the owner of `key` to itself: tell who holds it to the askers in this range."""

    key: str
    start: str
    stop: str
    format: int = FORMAT


class KeyRow(msgspec.Struct, array_like=True, gc=False):
    """A key's two sets. Each is its members if they are few, or else a number other than 0."""

    holders: Members | int = {}
    askers: Members | int = {}

    @property
    def few_holders(self) -> Members | None:
        """The holders with their values, or None if they are too many."""
        return None if isinstance(self.holders, int) else self.holders


class ChangedKey(NamedTuple):
    key: str
    row: KeyRow
    before: Members | None
    """Its `few_holders` before the change."""


_key_of = itemgetter(0)
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(KeyRow).decode


def decode_row(encoded: bytes) -> KeyRow:
    """Decode a key's row. In formats 1 and 2, a skeleton's has holders one a line, or `*`."""
    if encoded.startswith(_ARRAY_OF_TWO):
        return _decode(encoded)
    return KeyRow(
        _MANY_FOR_GOOD if encoded == b"*" else dict.fromkeys(encoded.decode().split("\n"), b"")
    )


class KeyJoin:
    """The keys of one table, for one commit. Their rows start with `prefix`."""

    def __init__(self, table: Table, prefix: str = "") -> None:
        self._table, self._prefix = table, prefix
        self._allowance = ASKERS_A_COMMIT
        self.postponed: list[Retell] = []
        """For the caller to take away, and to give to `askers` in a later commit."""

    def read(self, keys: Iterable[str]) -> dict[str, KeyRow]:
        """Return the rows of those of these keys that have a holder or an asker."""
        names = list(dict.fromkeys(keys)) if self._table.may_have_rows() else []
        rows = self._table.get_many(self._row_keys(names))
        return {key: decode_row(row) for key, row in zip(names, rows, strict=True) if row}

    def hold(self, changes: Sequence[Change]) -> list[ChangedKey]:
        """Add and remove holders. Returns the keys whose askers must be told."""
        rows = self.read(map(_key_of, changes))
        asked = [(key, row) for key, row in rows.items() if row.askers]
        before = [None if row.few_holders is None else dict(row.few_holders) for _, row in asked]
        self._change("holders", rows, changes)
        return [
            ChangedKey(key, row, old)
            for (key, row), old in zip(asked, before, strict=True)
            if row.few_holders != old
        ]

    def ask(self, changes: Sequence[Change]) -> dict[str, KeyRow]:
        """Add and remove askers. Returns the row of each of their keys."""
        self._change("askers", rows := self.read(map(_key_of, changes)), changes)
        return rows

    def askers(self, key: str, row: KeyRow, start: str = "", stop: str = LAST) -> list[str]:
        """Return the askers from `start` up to `stop`, to be told now. Others are `postponed`."""
        if not isinstance(row.askers, int):
            return [asker for asker in row.askers if start <= asker < stop]
        members = islice(self._scan(key, "askers", start, stop), self._allowance + 1)
        askers = [asker for asker, _ in members]
        if len(askers) > self._allowance:
            self.postponed.append(Retell(key=key, start=askers.pop(), stop=stop))
        self._allowance -= len(askers)
        return askers

    def remove_askers(self, keys: Iterable[str]) -> list[Pair]:
        """Remove and return each key with each of its `askers`: for a key that is answered once."""
        rows = self.read(keys)
        pairs = [(key, asker) for key, row in rows.items() for asker in self.askers(key, row)]
        self._change("askers", rows, [(key, asker, None) for key, asker in pairs])
        return pairs

    def values_of(
        self, rows: Mapping[str, KeyRow], role: Role, pairs: Iterable[Pair]
    ) -> dict[Pair, bytes]:
        """Return the value of each pair whose member is in its key's set. `rows` is from `read`."""
        values, in_large = {}, []
        for key, member in pairs:
            members = getattr(rows[key], role) if key in rows else {}
            if isinstance(members, int):
                in_large.append((key, member))
            elif member in members:
                values[key, member] = members[member]
        member_rows = [self._member_prefix(key, role) + member.encode() for key, member in in_large]
        stored = zip(in_large, self._table.get_many(member_rows), strict=True)
        return values | {pair: value[1:] for pair, value in stored if value}

    def members(self, key: str, row: KeyRow, role: Role) -> Iterator[str]:
        """Return all members, however many they are."""
        members = getattr(row, role)
        return iter(members) if isinstance(members, dict) else (m for m, _ in self._scan(key, role))

    def set_in_large(self, key: str, role: Role, member: str, value: bytes | None) -> None:
        """Write or delete the row of a member of a large set."""
        stored = None if value is None else b"=" + value  # `verify` gives an empty row a meaning
        self._table.set_under(self._member_prefix(key, role), member.encode(), stored)

    def _change(self, role: Role, rows: dict[str, KeyRow], changes: Sequence[Change]) -> None:
        """Apply the changes to `rows`, to which it adds those that are lacking, and store them."""
        shrunk = set()
        for key, member, value in changes:
            row = rows.get(key) or rows.setdefault(key, KeyRow())
            members = getattr(row, role)
            if isinstance(members, int):
                self.set_in_large(key, role, member, value)
                if value is None and members != _MANY_FOR_GOOD:
                    shrunk.add(key)
            elif value is None:
                members.pop(member, None)
            else:
                members[member] = value
                if len(members) > SMALL:
                    for each in members.items():
                        self.set_in_large(key, role, *each)
                    setattr(row, role, _MANY)
        for key in shrunk:
            if len(few := dict(islice(self._scan(key, role), SMALL + 1))) <= SMALL:
                for member in few:
                    self.set_in_large(key, role, member, None)
                setattr(rows[key], role, few)
        encoded = [_encode(row) if row.holders or row.askers else None for row in rows.values()]
        self._table.changes.update(zip(self._row_keys(rows), encoded, strict=True))

    def _row_keys(self, keys: Iterable[str]) -> list[bytes]:
        return list(map(self._prefix.encode().__add__, map(str.encode, keys)))

    def _scan(
        self, key: str, role: Role, start: str = "", stop: str = LAST
    ) -> Iterator[tuple[str, bytes]]:
        rows = self._table.scan_under(self._member_prefix(key, role), start.encode(), stop.encode())
        return ((member.decode(), value[1:]) for member, value in rows)

    def _member_prefix(self, key: str, role: Role) -> bytes:
        """Return how a large set's rows start. A key may have a tab, but never the byte FE."""
        return f"+{self._prefix}{key}".encode() + b"\xfe" + role[0].encode()
