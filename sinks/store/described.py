"""What a store knows of works themselves, in the partition of each one's DOI.

| table          | value                                                                      |
|----------------|----------------------------------------------------------------------------|
| `descriptions` | the newest `Description`, with its rank                                    |
| `cites`        | lines of `cited TAB kind`. Only a sink has it: an embedded state has `works` |
"""

from collections.abc import Iterable, Sequence

import msgspec

from citecore.descriptions import Citing, Described, Description, Rank
from citecore.storage.tables import Table

TABLES = DESCRIPTIONS, CITES = "descriptions", "cites"

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[Rank, Description]).decode


def describe(table: Table, events: Sequence[Described]) -> None:
    keys = [event.doi.encode() for event in events]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    for key, event in zip(keys, events, strict=True):
        if not (row := stored[key]) or event.rank > _decode(row)[0]:
            stored[key] = table.changes[key] = _encode((event.rank, event.description))


def list_cited(table: Table, events: Iterable[Citing]) -> None:
    for event in events:
        table.changes[event.doi.encode()] = "\n".join(event.cited).encode() or None


def description_in(row: bytes) -> Description:
    return _decode(row)[1]
