"""Decoding a work's list of references, each into JSON with sorted keys.

Crossref's API and its snapshots order and escape a reference differently, and that must not count
as a change. Nearly every reference has only known fields of text, and is decoded into a struct
whose fields are in that order already.
"""

from typing import Any

import msgspec
import orjson
from msgspec import UNSET, UnsetType

from citecore import records
from citecore.sieves import Sieve

MAX_REFERENCE_DEPTH = 32

_Text = str | UnsetType


class Reference(msgspec.Struct, forbid_unknown_fields=True, rename="kebab", gc=False):
    DOI: _Text = UNSET
    ISBN: _Text = UNSET
    ISSN: _Text = UNSET
    URL: _Text = UNSET
    article_title: _Text = UNSET
    author: _Text = UNSET
    component: _Text = UNSET
    doi_asserted_by: _Text = UNSET
    edition: _Text = UNSET
    first_page: _Text = UNSET
    isbn_type: _Text = UNSET
    issn_type: _Text = UNSET
    issue: _Text = UNSET
    journal_title: _Text = UNSET
    key: _Text = UNSET
    series_title: _Text = UNSET
    standard_designator: _Text = UNSET
    standards_body: _Text = UNSET
    type: _Text = UNSET
    unstructured: _Text = UNSET
    volume: _Text = UNSET
    volume_title: _Text = UNSET
    year: _Text = UNSET


class ReferenceList(msgspec.Struct, gc=False):
    text: bytes
    """The references as JSON Lines."""
    usual: list[Reference]
    """The same references. An empty struct stands in for each of `unusual`."""
    unusual: list[int]
    """The positions of those with an unknown field, or a value that is not text."""
    _lines: list[bytes] | None = None

    @property
    def lines(self) -> list[bytes]:
        """The JSON of each reference."""
        if self._lines is None:
            self._lines = self.text.split(b"\n")[:-1]
        return self._lines

    def caught_by(self, sieve: Sieve) -> "ReferenceList":
        """The list with only the references that `sieve` catches; whole if any is unusual."""
        if self.unusual:
            return self
        kept = [self.usual[position] for position in sieve.lines(self.text)]
        return ReferenceList(encode_lines(kept), kept, [])


encode_lines = msgspec.json.Encoder().encode_lines
_decode_usual = msgspec.json.Decoder(list[Reference]).decode


def decode(raw: msgspec.Raw) -> ReferenceList:
    """Read a record's `reference` field. Raises `ValueError` if it cannot be used."""
    try:
        usual = _decode_usual(raw) if raw else []
    except ValueError:
        return _decode_any(raw)
    return ReferenceList(encode_lines(usual), usual, [])


def _decode_any(raw: msgspec.Raw) -> ReferenceList:
    lines, usual, unusual = [], [], []
    for position, item in enumerate(_items(raw)):
        fields = item if isinstance(item, dict) else {"unstructured": item}
        if _too_deep(fields, MAX_REFERENCE_DEPTH + 1):
            raise ValueError(f"reference {position + 1} is nested over {MAX_REFERENCE_DEPTH} deep")
        lines.append(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS))
        try:
            usual.append(msgspec.convert(fields, Reference))
        except msgspec.ValidationError:
            usual.append(Reference())
            unusual.append(position)
    return ReferenceList(b"\n".join([*lines, b""]), usual, unusual)


def _items(raw: msgspec.Raw) -> list[Any]:
    try:
        listed = orjson.loads(memoryview(raw))
    except orjson.JSONDecodeError:
        listed = orjson.loads(records.strict_json(bytes(raw)))
    if isinstance(listed, list):
        return listed
    return [listed] if listed and isinstance(listed, dict | str) else []


def _too_deep(value: object, levels: int) -> bool:
    if not isinstance(value, list | dict):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_too_deep(item, levels - 1) for item in items)
