"""Reading metadata whose fields may be null, of the wrong type, or one thing in place of a list."""

from typing import Any

import orjson
from msgspec import Raw

from citecore.records import strict_json

Object = dict[str, Any]


def parse(raw: Raw) -> Any:
    """Damaged characters become U+FFFD. Raises `ValueError` if `raw` cannot be read even so."""
    if not raw:
        return None
    try:
        return orjson.loads(memoryview(raw))
    except orjson.JSONDecodeError:
        return orjson.loads(strict_json(bytes(raw)).decode(errors="replace"))


def listed(value: object) -> list[Any]:
    if isinstance(value, list):
        return value
    return [] if value is None else [value]


def objects(value: object) -> list[Object]:
    return [item for item in listed(value) if isinstance(item, dict)]


def first_object(value: object) -> Object:
    return value if isinstance(value, dict) else next(iter(objects(value)), {})


def texts(value: object) -> list[str]:
    """The strings and whole numbers of a field that are not blank, stripped."""
    return [
        stripped
        for item in listed(value)
        if type(item) in (str, int) and (stripped := str(item).strip())
    ]


def text(value: object) -> str:
    """The first of `texts`, or nothing."""
    if isinstance(value, str):
        return value.strip()
    return "" if value is None else next(iter(texts(value)), "")
