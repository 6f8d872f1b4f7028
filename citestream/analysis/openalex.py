"""Reading the works and sources of an OpenAlex dump."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import msgspec

from citecore.errors import InputError
from citestream.analysis.documents import as_file
from citestream.analysis.identifiers import canonical, last_segment
from citestream.analysis.staging import TEXT, TEXTS, Format, Reject, Row
from producers.files.archives import Stream


class _Ids(msgspec.Struct, gc=False):
    doi: str | None = None
    pmid: str | int | None = None
    pmcid: str | int | None = None
    issn: list[str | None] | str | None = None
    issn_l: str | None = None
    wikidata: str | None = None


class _Location(msgspec.Struct, gc=False):
    version: str | None = None


class _Record(_Ids, kw_only=True, gc=False):
    """Some ids are also fields of the record itself, which count where `ids` lacks them."""

    id: str
    ids: _Ids | None = None
    type: str | None = None
    primary_location: _Location | None = None


_decode = msgspec.json.Decoder(_Record).decode


def _work_ids(record: _Record, ids: _Ids) -> list[str]:
    written = (("doi", ids.doi or record.doi), ("pmid", ids.pmid), ("pmcid", ids.pmcid))
    return [canonical(scheme, str(value)) for scheme, value in written if value]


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
    if document.peek(4) == b"PAR1":
        raise InputError(f"{document.name} is Parquet: give the JSON Lines copy of the dump")
    initial = entity[0].upper()
    for number, line in enumerate(as_file(document), 1):
        try:
            record = _parse(line)
        except (ValueError, RecursionError, msgspec.MsgspecError) as error:
            if line.strip():
                reject(f"{document.name}, line {number}", f"not an OpenAlex record: {error}")
            continue
        id_, location = last_segment(record.id), record.primary_location
        if id_.startswith(initial) and id_[1:].isdecimal():
            pids = external_ids(record, record.ids or record)
            yield id_, pids, record.type, location and location.version
        else:
            reject(f"{document.name}, line {number}", f"{record.id[:100]!r} is not a {entity}'s id")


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


_COLUMNS = {"id": TEXT, "pids": TEXTS, "type": TEXT, "version": TEXT}
FORMATS = {
    "works": Format(_COLUMNS, partial(_read, "work", _work_ids)),
    "sources": Format(_COLUMNS, partial(_read, "source", _source_ids)),
}
