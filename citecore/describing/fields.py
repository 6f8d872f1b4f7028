"""Reading metadata whose fields may be null, of the wrong type, or one thing in place of a list."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import msgspec
import orjson
from msgspec import Raw

from citecore import records
from citecore.describing.markup import without_markup
from citecore.descriptions import MAX_ALL_AUTHORS, MAX_AUTHORS
from citecore.ids import forms

T = TypeVar("T")
Object = dict[str, Any]

MAX_CHARACTERS = 1000

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class _Name(msgspec.Struct, gc=False):
    family: Any = None
    given: Any = None
    familyName: Any = None
    givenName: Any = None
    name: Any = None
    ORCID: Any = None
    nameIdentifiers: Any = None


_decode_people = msgspec.json.Decoder(list[_Name]).decode


def parse(raw: Raw) -> Any:
    """Return a field's JSON as plain values, with U+FFFD for damaged characters.

    Raises `ValueError` if `raw` cannot be read even so.
    """
    if not raw:
        return None
    try:
        return orjson.loads(memoryview(raw))
    except orjson.JSONDecodeError:
        return orjson.loads(records.strict_json(bytes(raw)).decode(errors="replace"))


def decoded(decode: Callable[[bytes | Raw], T], raw: bytes | Raw) -> T | None:
    """Return what a typed decoder makes of a field's JSON, or None if it is damaged or unfit."""
    try:
        try:
            return decode(raw)
        except msgspec.DecodeError:
            return decode(records.strict_json(bytes(raw)))
    except (ValueError, RecursionError):
        return None


def listed(value: object) -> list[Any]:
    """Return the items of a field that should be a list."""
    if isinstance(value, list):
        return value
    return [] if value is None else [value]


def objects(value: object) -> list[Object]:
    """Return the items of a field that are objects."""
    return [item for item in listed(value) if isinstance(item, dict)]


def first_object(value: object) -> Object:
    """Return the first of `objects`, or an empty one."""
    return value if isinstance(value, dict) else next(iter(objects(value)), {})


def texts(value: object) -> list[str]:
    """Return the strings and whole numbers of a field that are not blank, stripped."""
    return [
        stripped
        for item in listed(value)
        if type(item) in (str, int) and (stripped := str(item).strip())
    ]


def text(value: object) -> str:
    """Return the first of `texts`, or an empty string."""
    if isinstance(value, str):
        return value.strip()
    return "" if value is None else next(iter(texts(value)), "")


def plain(value: object, most: int = MAX_CHARACTERS) -> str:
    """Return a field, or its first item, as one line of at most `most` characters and no markup."""
    if not value:
        return ""
    if type(value) is list:
        value = value[0]
    if type(value) is not str:
        return str(value) if type(value) is int else ""
    if value.isprintable() and "&" not in value and "<" not in value and "  " not in value:
        return value.strip()[:most]
    return on_one_line(without_markup(value[: 8 * most], common_only=True))[:most]


def on_one_line(text: str) -> str:
    """Return the text with one space for each run of white space and control characters."""
    return " ".join((text if text.isprintable() else _CONTROL.sub(" ", text)).split())


def iso_date(written: Any) -> str:
    """Return a Crossref date as `2019`, `2019-09` or `2019-09-12`, or else an empty string."""
    if not written:
        return ""
    try:
        return date_of_parts(*written["date-parts"][0][:3])
    except (TypeError, LookupError):
        return ""


@lru_cache(1 << 16, typed=True)
def date_of_parts(year: object, month: object = None, day: object = None) -> str:
    """Return the date as far as its parts are sound."""
    texts = []
    for part, most, digits in ((year, 9999, 4), (month, 12, 2), (day, 31, 2)):
        if type(part) is not int or not 0 < part <= most:
            break
        texts.append(f"{part:0{digits}}")
    return "-".join(texts)


class Authors(NamedTuple):
    """A record's authors, or else its editors."""

    names: list[str]
    """Of the first `MAX_ALL_AUTHORS` who have one."""
    orcids: list[str]
    """One for each name, or an empty string; and then those of all other people."""
    total: int

    @property
    def first(self) -> list[str]:
        return self.names[:MAX_AUTHORS]

    @property
    def more(self) -> list[str]:
        return self.names[MAX_AUTHORS:]

    @property
    def orcids_of_names(self) -> list[str]:
        return own if any(own := self.orcids[: len(self.names)]) else []


def authors_of(authors: Raw, editors: Raw) -> Authors:
    try:
        people = _decode_people(authors or b"[]") or _decode_people(editors or b"[]")
    except (ValueError, RecursionError):
        return Authors([], [], 0)
    names: list[str] = []
    orcids, of_others = [], []
    for person in people:
        orcid = ""
        if type(person.ORCID) is str and not person.nameIdentifiers:
            orcid = forms.orcid(person.ORCID)
        elif person.ORCID or person.nameIdentifiers:
            written = (*texts(person.ORCID), *orcids_among(person.nameIdentifiers))
            orcid = next(filter(None, map(forms.orcid, written)), "")
        if len(names) < MAX_ALL_AUTHORS and (name := _written(person)):
            names.append(name)
            orcids.append(orcid)
        elif orcid:
            of_others.append(orcid)
    return Authors(names, orcids + of_others, len(people))


def orcids_among(identifiers: object) -> Iterator[str]:
    """Return the ORCID iDs among DataCite's `nameIdentifiers`, as they are written.

    An ISNI has the shape and the check digit of an iD, so something must say "ORCID".
    """
    for identifier in listed(identifiers):
        entry = identifier if isinstance(identifier, dict) else {"nameIdentifier": identifier}
        value = text(entry.get("nameIdentifier"))
        if "orcid" in (value + text(entry.get("nameIdentifierScheme"))).lower():
            yield value


def _written(name: _Name) -> str:
    family, given = name.family or name.familyName, name.given or name.givenName
    if type(family) is type(given) is str and family.isalpha() and given.isalpha():
        return f"{family[:MAX_CHARACTERS]}, {given[:MAX_CHARACTERS]}"
    family, given = plain(family), plain(given)
    return f"{family}, {given}" if family and given else family or plain(name.name)
