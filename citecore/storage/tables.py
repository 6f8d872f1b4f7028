"""`Table`: what a stage sees of RocksDB. Writes collect in memory until the runner commits."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter

ReadMany = Callable[[list[bytes]], list[bytes | None]]
Scan = Callable[[bytes, bytes], Iterator[tuple[bytes, bytes]]]
"""Gives a table's committed rows from one key up to another."""


def _nothing_stored(keys: list[bytes]) -> list[bytes | None]:
    return [None] * len(keys)


def _no_rows(start: bytes, stop: bytes) -> Iterator[tuple[bytes, bytes]]:
    return iter(())


class Table:
    """Stored rows, overlaid with `changes`, in which None deletes."""

    def __init__(self, read_stored: ReadMany | None = None, scan: Scan = _no_rows) -> None:
        """Without `read_stored`, no row is stored."""
        self._may_have_stored_rows = read_stored is not None
        self.stored = read_stored or _nothing_stored
        """Reads rows as they are without `changes`."""
        self.scan_stored = scan
        self.changes: dict[bytes, bytes | None] = {}
        self._changed_under: dict[bytes, set[bytes]] = defaultdict(set)

    def may_have_rows(self) -> bool:
        """False if the table is known to be empty, so that no key need be made to ask it."""
        return bool(self.changes) or self._may_have_stored_rows

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        if not keys:
            return []
        stored, changes = self.stored(keys), self.changes
        return list(map(changes.get, keys, stored)) if changes else stored

    def get(self, key: bytes) -> bytes | None:
        return self.get_many([key])[0]

    def put(self, key: bytes, value: bytes) -> None:
        self.changes[key] = value

    def delete(self, key: bytes) -> None:
        self.changes[key] = None

    def set_under(self, prefix: bytes, suffix: bytes, value: bytes | None) -> None:
        """Put or delete the row `prefix + suffix`, so that `scan_under` sees it before a commit."""
        self.changes[key := prefix + suffix] = value
        self._changed_under[prefix].add(key)

    def scan_under(self, prefix: bytes, start: bytes, stop: bytes) -> Iterator[tuple[bytes, bytes]]:
        """Return, in order, each suffix from `start` up to `stop` with its row's value."""
        start, stop = prefix + start, prefix + stop
        changed = sorted(key for key in self._changed_under.get(prefix, ()) if start <= key < stop)
        changes = [(key, self.changes[key]) for key in changed]
        rows = heapq.merge(changes, self.scan_stored(start, stop), key=itemgetter(0))
        for key, versions in groupby(rows, itemgetter(0)):
            if (value := next(versions)[1]) is not None:
                yield key[len(prefix) :], value

    def forget_changes(self) -> None:
        self.changes.clear()
        self._changed_under.clear()
