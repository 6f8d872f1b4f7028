"""Reading resources: from Meta CSV, from its reduced form, and from the tables of a mapping."""

import re
from collections.abc import Iterator

from citecore.reading.streams import Stream
from citestream.analysis import identifiers
from citestream.analysis.staging import FLAG, TEXT, TEXTS, Format, Reject, Row
from citestream.analysis.tables import sound_rows

_OPENALEX_ID = re.compile(r"[WS][0-9]+")
_LISTED = re.compile(r"[^\s;,|'\"\[\]]+")


def _read_resources(document: Stream, reject: Reject) -> Iterator[Row]:
    for line, cells in sound_rows(document, [("omid", "ids"), ("id",)], reject):
        try:
            ids = identifiers.parse(cells["ids" if "ids" in cells else "id"])
        except ValueError as error:
            reject(f"{document.name}, line {line}", str(error))
            continue
        external = [id_ for id_ in ids if not id_.startswith("omid:")]
        cell, tried = " ".join(external), identifiers.to_try(external)
        name = cells.get("omid") or _name(ids)
        yield name, cell, cells.get("type", ""), tried, " openalex:" in f" {cell}"


def _name(ids: list[str]) -> str | None:
    """A resource goes by its OMID. Before Meta has given it one: by its DOI, or its first id."""
    for scheme in ("omid:", "doi:", ""):
        for id_ in ids:
            if id_.startswith(scheme):
                return id_
    return None


def _read_non_mapped(document: Stream, reject: Reject) -> Iterator[Row]:
    for line, cells in sound_rows(document, [("omid", "openalex_id"), ("omid",)], reject):
        if cells.get("openalex_id"):
            reject(f"{document.name}, line {line}", "it has an OpenAlex id, so it is mapped")
        elif not cells["omid"]:
            reject(f"{document.name}, line {line}", "the omid is empty")
        else:
            yield cells["omid"], cells.get("type")


def _read_multi_mapped(document: Stream, reject: Reject) -> Iterator[Row]:
    for line, cells in sound_rows(document, [("omid", "openalex_id")], reject):
        cell = cells["openalex_id"]
        ids = [identifiers.last_segment(written) for written in _LISTED.findall(cell)]
        if len(ids) > 1 and all(map(_OPENALEX_ID.fullmatch, ids)):
            yield cells["omid"], cells.get("type", ""), ids
        else:
            reason = f"{cell[:100]!r} is not two or more ids of OpenAlex works or sources"
            reject(f"{document.name}, line {line}", reason)


RESOURCES = Format(
    {"omid": TEXT, "ids": TEXT, "type": TEXT, "tried": TEXTS, "has_openalex_id": FLAG},
    _read_resources,
)
NON_MAPPED = Format({"omid": TEXT, "type": TEXT}, _read_non_mapped)
MULTI_MAPPED = Format({"omid": TEXT, "type": TEXT, "ids": TEXTS}, _read_multi_mapped)
