"""A work as a target: its newest description is listed under its keys, unless it is an alias."""

from collections.abc import Iterator, Sequence

import msgspec

from citecore.aliases import Alias
from citecore.storage.tables import Table
from processors.match.join.events import Listing
from processors.match.join.subjects import Holder


class _Row(msgspec.Struct, array_like=True, gc=False):
    newest: Holder | None = None
    is_alias: bool = False

    def listed(self) -> dict[str, bytes]:
        newest = self.newest
        return dict.fromkeys(newest.keys, newest.target) if newest and not self.is_alias else {}


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Row).decode


def update(table: Table, news: Sequence[Holder | Alias]) -> Iterator[Listing]:
    keys = [f"T{each.doi}".encode() for each in news]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    for key, each in zip(keys, news, strict=True):
        row = _decode(encoded) if (encoded := stored[key]) else _Row()
        old = row.listed()
        if isinstance(each, Alias):
            row.is_alias = each.prime is not None
        elif not row.newest or each.rank > row.newest.rank:
            row.newest = each
        else:
            continue
        stored[key] = table.changes[key] = _encode(row)
        new = row.listed()
        for held in old | new:
            if old.get(held) != new.get(held):
                yield Listing(key=held, doi=each.doi, target=new.get(held))
