"""From a record of either registry to the description of its work."""

import msgspec
from xxhash import xxh32_intdigest

from citecore.describing import crossref, datacite
from citecore.descriptions import Described, Description, Details, Rank
from citecore.events import RULES, Version
from citecore.records import Record
from citecore.relations import NOT_SENT
from citecore.statements import Stated

_encode = msgspec.msgpack.Encoder().encode


def details_of(record: Record, said: Description | None = None) -> Details | None:
    """Return None for a draft, and for a record that says nothing of its work.

    `said` is the description that `read` has made of the record, if any, and spares making another.
    """
    if not record.registry:
        return None
    reader = crossref if record.schema == "crossref" else datacite
    if not (said and _says_anything(said)):
        said, _ = reader.description(record)
    found = reader.details(record, said)
    return found if _says_anything(found.description) or found.url else None


def read(
    record: Record, version: Version, with_relations: bool = False
) -> tuple[Described, Stated] | None:
    """Return what a record of this version says of its work and states; None if it has no say.

    Every Crossref record has, even if it says nothing. DataCite's drafts and list rows have not.
    The caller adds the relations, but `with_relations` they are enough for a say.
    """
    if not record.registry:
        return None
    is_crossref = record.schema == "crossref"
    said, statements = (crossref if is_crossref else datacite).description(record)
    if _says_anything(said):
        rank = rank_of(record, version, _encode(said))
    elif is_crossref or statements or (with_relations and _has_relations(record)):
        said, rank = Description(), rank_of(record, version)
    else:
        return None
    stated = Stated(record.doi, rank, statements)
    return Described(doi=record.doi, rank=rank, description=said), stated


def rank_of(record: Record, version: Version, content: bytes = b"") -> Rank:
    """Return the rank of `content`, which was made from a record of this version.

    Any content outranks none: a record can come first without its describing fields.
    """
    return Rank.of(record.schema, Version(record.updated, version.digest), _digest(content))


def is_intact(rank: Rank, description: Description) -> bool:
    """Whether a stored description is the one that got this rank. True if of other rules."""
    content = _encode(description) if _says_anything(description) else b""
    return rank.rules != RULES or rank.content == _digest(content)


def describing_fields(record: Record) -> dict[str, object]:
    """The fields that `read` and `details_of` need, apart from authors and editors."""
    fields = crossref.fields(record) if record.schema == "crossref" else datacite.fields(record)
    values = zip(fields.__struct_encode_fields__, msgspec.structs.astuple(fields), strict=True)
    return {name: value for name, value in values if value}


def _has_relations(record: Record) -> bool:
    return bool(record.relations) and record.relations != NOT_SENT


def _digest(content: bytes) -> int:
    return xxh32_intdigest(content) | 1 if content else 0


def _says_anything(said: Description) -> bool:
    return bool(said.title or said.venue or said.date)
