"""From a record of either registry to the description of its work."""

import msgspec
from xxhash import xxh32_intdigest

from citecore.describing import crossref, datacite
from citecore.descriptions import Described, Description, Details, Rank
from citecore.events import RULES
from citecore.records import Record

_encode = msgspec.msgpack.Encoder().encode


def details_of(record: Record) -> Details | None:
    """None for a draft, and for a record that says nothing of its work."""
    if not record.registry:
        return None
    found = crossref.details(record) if record.schema == "crossref" else datacite.details(record)
    return found if _says_anything(found.description) or found.url else None


def described(record: Record) -> Described | None:
    """As `details_of`, for the description alone."""
    if not record.registry:
        return None
    is_crossref = record.schema == "crossref"
    said = crossref.description(record) if is_crossref else datacite.details(record).description
    if not _says_anything(said):
        return None
    return Described(doi=record.doi, rank=rank_of(record, _encode(said)), description=said)


def rank_of(record: Record, content: bytes) -> Rank:
    """Of what was made of a record. `content` decides between versions with the same time."""
    return Rank(record.schema == "crossref", record.updated, RULES, xxh32_intdigest(content))


def describing_fields(record: Record) -> dict[str, object]:
    """The fields that `details_of` reads, apart from authors and editors."""
    fields = crossref.fields(record) if record.schema == "crossref" else datacite.fields(record)
    values = zip(fields.__struct_encode_fields__, msgspec.structs.astuple(fields), strict=True)
    return {name: value for name, value in values if value}


def _says_anything(said: Description) -> bool:
    return bool(said.title or said.venue or said.date)
