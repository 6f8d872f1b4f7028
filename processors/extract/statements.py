"""The extract stage's part in statements (see `citecore.statements`): what each owner has said.

The row `\\0stated <DOI>` holds the rank and the statements of a record's newest version, from
either registry. It is kept also if there are none, so that no older version can bring any back.
"""

from collections.abc import Iterable, Iterator, Sequence

import msgspec

from citecore.descriptions import Rank
from citecore.statements import Stated, Statement, Statements
from citecore.storage.tables import Table

ROW_PREFIX = b"\0stated "

_encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(tuple[Rank, Statements]).decode


def update(table: Table, versions: Sequence[Stated]) -> list[Statement]:
    """Keep the newest version of each owner. Returns, in order, what is now said or taken back."""
    keys = [ROW_PREFIX + version.doi.encode() for version in versions]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    events: list[Statement] = []
    for key, version in zip(keys, versions, strict=True):
        new, changed = _encode((version.rank, version.statements)), version.statements.items()
        if row := stored[key]:
            rank, old = decode_row(row)
            if (version.rank, new) <= (rank, row):
                continue
            events += _events(version.doi, ((h, None) for h in old if h not in version.statements))
            changed = {head: said for head, said in changed if old.get(head) != said}.items()
        events += _events(version.doi, changed)
        stored[key] = table.changes[key] = new
    return events


def restate(table: Table, owner: str, strays: Iterable[str]) -> list[Statement]:
    """Return all that `owner` states, and take back any other `subject TAB kind` in `strays`."""
    said: Statements = {}
    if row := table.get(key := ROW_PREFIX + owner.encode()):
        said = decode_row(row)[1]
        table.put(key, row)  # a changelog's may be older
    return list(_events(owner, (dict.fromkeys(strays) | said).items()))


def _events(owner: str, values: Iterable[tuple[str, str | None]]) -> Iterator[Statement]:
    for head, value in values:
        subject, _, kind = head.partition("\t")
        yield Statement(subject, kind, owner, value)
