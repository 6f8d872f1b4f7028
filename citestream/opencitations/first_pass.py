"""The first pass: reads the inputs, and keeps the newest version of each work."""

from collections.abc import Iterator, Sequence

from citecore.events import DeadLetter, Registration, encode
from citecore.storage.rocks import Database
from citecore.storage.tables import Table
from citestream.opencitations.entities import Stored, Translator
from processors.contributors.chain import OrcidChain
from producers.destinations.protocol import Prepared, Receiver

_BOOKMARK = b"bookmark "
_BYTES_A_COMMIT = 16 << 20


class Collector(Receiver):
    """A `Receiver` that is a conversion's work database."""

    def __init__(
        self, work: Database, verdicts: Database, chain: OrcidChain, translator: Translator
    ) -> None:
        self._translator = translator
        self.variant, self.passed_over = "", chain.passed_over
        self._work, self._verdicts, self._chain = work, verdicts, chain
        self._held_bytes = 0

    def preparer(self) -> Translator:
        return self._translator

    def deliver(self, prepared: Prepared[list[Stored]]) -> None:
        if self._held_bytes >= _BYTES_A_COMMIT:  # now that the chunk before has its bookmark
            self.commit()
        rows = prepared.payload
        dois = [row.doi for row in rows]
        self._keep_newest(self._work.table("entities"), dois, [row.entity for row in rows])
        self._keep_newest(self._work.table("links"), dois, [row.links for row in rows])
        self._chain.confirm_listed(self._verdicts.meta, [doi.decode() for doi in dois])
        self.register(prepared.dead_letters)

    def register(self, events: Sequence[Registration | DeadLetter]) -> None:
        for event in events:
            if isinstance(event, DeadLetter):
                letter = encode(event)
                self._work.table("dead-letters").put(event.key(), letter)
                self._held_bytes += len(letter)

    def dead_letters(self) -> Iterator[bytes]:
        return (letter for _, letter in self._work.scan("dead-letters"))

    def bookmark(self, name: str) -> bytes | None:
        return self._work.meta.get(_BOOKMARK + name.encode())

    def mark(self, name: str, value: bytes | None) -> None:
        self._work.meta.changes[_BOOKMARK + name.encode()] = value

    def commit(self) -> None:
        self._verdicts.commit()
        self._work.commit()
        self._held_bytes = 0

    def _keep_newest(self, table: Table, keys: list[bytes], values: list[bytes]) -> None:
        for key, value, stored in zip(keys, values, table.get_many(keys), strict=True):
            if value > (table.changes.get(key) or stored or b""):
                table.put(key, value)
                self._held_bytes += len(key) + len(value)
