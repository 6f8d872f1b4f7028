"""A work as a target: its newest description is listed under its keys, unless it is an alias.

A key's partition needs a copy of the target. But a table that has all partitions has the work's own
row at hand. There a key holds only a digest, which shows when the target changes.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
from xxhash import xxh3_64_digest

from citecore.aliases import Alias
from citecore.descriptions import Rank
from citecore.events import Correction
from citecore.keys import ALIAS, SKELETON
from citecore.storage.tables import Table
from processors.match.join.events import Holder, Listing
from processors.match.rules.targets import decode_target

digest_of = xxh3_64_digest
_DIGEST_BYTES = 8
"""Any encoded target is longer."""


class TargetRow(msgspec.Struct, array_like=True, gc=False):
    newest: Holder | None = None
    is_alias: bool = False
    prime: str | None = None
    """None also for an alias in a row from before this field."""

    def listed(self) -> dict[str, bytes]:
        """Return the target by each key that it is listed under."""
        newest = self.newest
        return dict.fromkeys(newest.keys, newest.target) if newest and not self.is_alias else {}


_encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(TargetRow).decode


def update(table: Table, news: Sequence[Holder | Alias]) -> Iterator[Listing]:
    keys = [f"T{each.doi}".encode() for each in news]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    for key, each in zip(keys, news, strict=True):
        row = decode_row(encoded) if (encoded := stored[key]) else TargetRow()
        old = row.listed()
        if isinstance(each, Alias):
            row.is_alias, row.prime = each.prime is not None, each.prime
        elif not row.newest or each.rank > row.newest.rank:
            row.newest = each
        else:
            continue
        stored[key] = table.changes[key] = _encode(row)
        new = row.listed()
        only_issns = bool(old) and old.keys() == new.keys() and _differ_in_issns_alone(old, new)
        for held in old | new:
            if old.get(held) != new.get(held):
                yield Listing(key=held, doi=each.doi, target=new.get(held), only_issns=only_issns)


def _differ_in_issns_alone(*listed: dict[str, bytes]) -> bool:
    targets = {target for by_key in listed for target in by_key.values()}
    rests = [msgspec.structs.replace(decode_target(target), issns=[]) for target in targets]
    return len(rests) == 2 and rests[0] == rests[1]


def correct(table: Table, correction: Correction) -> Iterator[Listing]:
    """List a work under its keys again, and take it off those that `verify` has found stray."""
    encoded = table.get(f"T{correction.citing}".encode())
    listed = decode_row(encoded).listed() if encoded else {}
    strays = (key for key in correction.stray_keys if not key.startswith((SKELETON, ALIAS)))
    for key, target in (dict.fromkeys(strays) | listed).items():
        yield Listing(key=key, doi=correction.citing, target=target)


def ranks(table: Table, dois: Sequence[str]) -> list[Rank | None]:
    """Return the rank of each work's stored target, or None if it has none."""
    rows = table.get_many([f"T{doi}".encode() for doi in dois])
    targets = (decode_row(row).newest if row else None for row in rows)
    return [target.rank if target else None for target in targets]


def alias_of(table: Table, doi: str) -> tuple[bool, str | None]:
    """Return whether `doi` is an alias, and its prime if the row has that."""
    row = decode_row(encoded) if (encoded := table.get(f"T{doi}".encode())) else TargetRow()
    return row.is_alias, row.prime


def fill_in(table: Table, listed: Iterable[dict[str, Any]]) -> None:
    """In these targets by DOI, replace each digest with its work's newest target, if it has any."""
    places = [
        (targets, doi)
        for targets in listed
        for doi, value in targets.items()
        if value and len(value) == _DIGEST_BYTES
    ]
    dois = {doi for _, doi in places}
    rows = map(decode_row, filter(None, table.get_many([f"T{doi}".encode() for doi in dois])))
    newest = {row.newest.doi: row.newest.target for row in rows if row.newest}
    for targets, doi in places:
        targets[doi] = newest.get(doi)
