"""`Table`: what a stage sees of RocksDB. Writes collect in memory until the runner commits."""

from collections.abc import Callable

ReadMany = Callable[[list[bytes]], list[bytes | None]]


def _nothing_stored(keys: list[bytes]) -> list[bytes | None]:
    return [None] * len(keys)


class Table:
    """Stored rows, overlaid with `changes`, in which None deletes."""

    def __init__(self, read_stored: ReadMany = _nothing_stored) -> None:
        self.stored = read_stored
        """Reads rows as they are without `changes`."""
        self.changes: dict[bytes, bytes | None] = {}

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
