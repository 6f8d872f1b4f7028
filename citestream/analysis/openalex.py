"""Reading the works and sources of an OpenAlex dump, and its log of deleted works."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec

from citecore.errors import InputError
from citecore.reading import kinds, tables
from citecore.reading.streams import Stream
from citestream.analysis.identifiers import canonical, last_segment, pmcid_in
from citestream.analysis.staging import FLAG, TEXT, TEXTS, Format, Reject, Row
from citestream.analysis.tables import sound_rows

DELETION_LOG = "deleted_ids.csv"

_DELETED = [("work_id",)]


class _Ids(msgspec.Struct, gc=False):
    doi: str | None = None
    pmid: str | int | None = None
    pmcid: str | int | None = None
    issn: list[str | None] | str | None = None
    issn_l: str | None = None
    wikidata: str | None = None


class _Location(msgspec.Struct, gc=False):
    version: str | None = None
    id: Any = None
    landing_page_url: Any = None
    pdf_url: Any = None


class _Record(_Ids, kw_only=True, gc=False):
    """Some ids are also fields of the record itself, which count where `ids` lacks them."""

    id: str
    ids: _Ids | None = None
    type: str | None = None
    primary_location: _Location | None = None
    locations: list[_Location | None] | None = None


_decode = msgspec.json.Decoder(_Record).decode


def _work_ids(record: _Record, ids: _Ids) -> list[str]:
    written = (("doi", ids.doi or record.doi), ("pmid", ids.pmid), ("pmcid", ids.pmcid))
    found = [canonical(scheme, str(value)) for scheme, value in written if value]
    return found if ids.pmcid else [*found, *dict.fromkeys(_located_pmcids(record))]


def _located_pmcids(record: _Record) -> Iterator[str]:
    """Recent dumps leave `ids.pmcid` empty, and have it only in the address of a copy."""
    for place in filter(None, record.locations or [record.primary_location]):
        for address in (place.landing_page_url, place.pdf_url, place.id):
            if (
                isinstance(address, str)
                and ("pmc" in address or "nih.gov" in address)
                and (id_ := pmcid_in(address))
            ):
                yield id_


def _source_ids(record: _Record, ids: _Ids) -> list[str]:
    issns = ids.issn or record.issn or ids.issn_l or record.issn_l or []
    written = [("issn", issn) for issn in ([issns] if isinstance(issns, str) else issns)]
    written.append(("wikidata", ids.wikidata))
    return list(dict.fromkeys(canonical(scheme, value) for scheme, value in written if value))


def _read(
    entity: str,
    external_ids: Callable[[_Record, _Ids], list[str]],
    document: Stream,
    reject: Reject,
) -> Iterator[Row]:
    if document.peek(4) == kinds.PARQUET:
        raise InputError(f"{document.name} is Parquet: give the JSON Lines copy of the dump")
    if not document.peek(64).lstrip().startswith(b"{"):
        if DELETION_LOG in document.name or tables.find_header(document, _DELETED):
            yield from _read_deleted(document, reject)
            return
        if foreign := kinds.foreign_format(document.peek(1024)):
            raise InputError(f"{document.name} is not JSON Lines: {foreign}")
    initial = entity[0].upper()
    for number, line in enumerate(document.buffered(), 1):
        try:
            record = _parse(line)
        except (ValueError, RecursionError, msgspec.MsgspecError) as error:
            if line.strip():
                reject(f"{document.name}, line {number}", f"not an OpenAlex record: {error}")
            continue
        id_, location = last_segment(record.id), record.primary_location
        if id_.startswith(initial) and id_[1:].isdecimal():
            pids = external_ids(record, record.ids or record)
            yield id_, pids, record.type, location and location.version, False
        else:
            reject(f"{document.name}, line {number}", f"{record.id[:100]!r} is not a {entity}'s id")


def _read_deleted(document: Stream, reject: Reject) -> Iterator[Row]:
    for line, cells in sound_rows(document, _DELETED, reject) if document.peek(1) else ():
        id_ = last_segment(cells["work_id"])
        if id_.startswith("W") and id_[1:].isdecimal():
            yield id_, [], None, None, True
        else:
            reject(
                f"{document.name}, line {line}", f"{cells['work_id'][:100]!r} is not a work's id"
            )


def _parse(line: bytes) -> _Record:
    try:
        return _decode(line)
    except msgspec.ValidationError:
        raise
    except msgspec.DecodeError:  # half a surrogate pair in a title, or a NaN, is no reason to skip
        loose: Any = json.loads(line)
        record = msgspec.convert(loose, _Record)
        msgspec.json.encode(record)  # raises if such a half is in a field that we keep
        return record


_COLUMNS = {"id": TEXT, "pids": TEXTS, "type": TEXT, "version": TEXT, "deleted": FLAG}
FORMATS = {
    "works": Format(_COLUMNS, partial(_read, "work", _work_ids)),
    "sources": Format(_COLUMNS, partial(_read, "source", _source_ids)),
}
