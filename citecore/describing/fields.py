"""Reading fields of any type and with any markup, as both registries have them."""

import html
import re
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from msgspec import Raw

from citecore import records
from citecore.descriptions import MAX_AUTHORS

T = TypeVar("T")

MAX_CHARACTERS = 1000

_TAG = re.compile(
    r"</?(?:[a-z]+:[a-z-]+|i|b|u|em|strong|su[bp]|scp?|tt|ovl|span|font|p|br|italic|bold|title"
    r"|inline-formula|tex-math|math|m[inot]|mrow|msu[bp])(?:\s[^<>]*)?/?>",
    re.IGNORECASE,
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class _Name(msgspec.Struct, gc=False):
    family: Any = None
    given: Any = None
    familyName: Any = None
    givenName: Any = None
    name: Any = None


_decode_people = msgspec.json.Decoder(list[_Name]).decode


def plain(value: object, most: int = MAX_CHARACTERS) -> str:
    """A field as one line of text. Of a list, the first item counts."""
    if not value:
        return ""
    if type(value) is list:
        value = value[0]
    if type(value) is not str:
        return str(value) if type(value) is int else ""
    if value.isprintable() and "&" not in value and "<" not in value and "  " not in value:
        return value.strip()[:most]
    text = _TAG.sub("", html.unescape(html.unescape(value[: 8 * most])))
    return " ".join(_CONTROL.sub(" ", text).split())[:most]


def decoded(decode: Callable[[bytes | Raw], T], text: bytes | Raw) -> T | None:
    try:
        try:
            return decode(text)
        except msgspec.DecodeError:
            return decode(records.strict_json(bytes(text)))
    except (ValueError, RecursionError):
        return None


def authors_of(authors: Raw, editors: Raw) -> tuple[list[str], int]:
    """The names of the first few, and the number of all."""
    try:
        people = _decode_people(authors or b"[]") or _decode_people(editors or b"[]")
    except (ValueError, RecursionError):
        return [], 0
    names = []
    for name in people[:MAX_AUTHORS]:
        family, given = plain(name.family or name.familyName), plain(name.given or name.givenName)
        if written := f"{family}, {given}" if family and given else family or plain(name.name):
            names.append(written)
    return names, len(people)


def field_of(value: object, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else None


def objects_in(value: object) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
