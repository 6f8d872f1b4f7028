"""CSL-JSON, as Zotero and pandoc write it: an array of items, or one item a line."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson

from citecore.describing.fields import first_object, listed, objects, plain
from citecore.describing.fields import text as text_of
from citestream.bibliographies.items import Item, ItemFields, LineCounter, broken, with_line_feeds
from producers.files.splitting import BrokenDocumentError, split

_OF_DATACITE = {"attributes", "titles", "creators", "state"}
_DOI_MEMBER = re.compile(r'"(?:DOI|doi)"\s*:\s*("(?:[^"\\]|\\.)*"|null)')


def is_csl(head: bytes) -> bool:
    """Tell whether JSON that starts with `head` has CSL items, and not a registry's records."""
    with suppress(BrokenDocumentError):
        for _, written in split([head]):
            with suppress(ValueError):
                if isinstance(item := json.loads((written or b"").decode(errors="replace")), dict):
                    return _is_item(item)
    return re.search(rb'"title"\s*:\s*"', head) is not None and b'"indexed"' not in head


def read(text: str) -> Iterator[Item]:
    """Yield each item. After brackets that do not balance, the rest is one broken item."""
    text = with_line_feeds(text)
    data, lines = text.encode(errors="surrogateescape"), LineCounter(text)
    array = range(text.find("["), text.rfind("]")) if "[" in text else range(0)
    start = passed = end = 0
    try:
        for offset, piece in split([data]):
            start += len(data[passed:offset].decode(errors="surrogateescape"))
            passed, written = offset, (piece or b"").decode(errors="surrogateescape")
            end = start + len(written)
            if written.startswith("{") or start in array:  # else it is a heading, or a code fence
                yield _item(written, lines.at(start), (start, end))
    except BrokenDocumentError as error:
        start = max(text.find("{", end), end)
        yield broken(lines.at(start), None, text[start:], f"{error}, so nothing after this is read")


def with_doi(written: str, doi: str) -> str:
    """Return an item with this `DOI`, which is added last if it has none."""
    item, value = json.loads(written), json.dumps(doi)
    for found in _DOI_MEMBER.finditer(written):
        edited = written[: found.start(1)] + value + written[found.end(1) :]
        if json.loads(edited) in (item | {"DOI": doi}, item | {"doi": doi}):  # and no nested one
            return edited
    indent = written[1 : written.index('"')] or " "
    end = len(written[:-1].rstrip())
    return f'{written[:end]},{indent}"DOI": {value}{written[end:]}'


def _is_item(item: dict[str, Any]) -> bool:
    if _OF_DATACITE & item.keys():
        return False
    if isinstance(item.get("title"), str):
        return "id" in item or "reference" not in item
    return "id" in item and not {"doi", "indexed", "reference"} & item.keys()


def _item(written: str, line: int, span: tuple[int, int]) -> Item:
    try:
        item = orjson.loads(written.encode(errors="replace"))
    except orjson.JSONDecodeError as error:
        return broken(line, None, written, f"invalid JSON: {error.msg}")
    if not isinstance(item, dict):
        return broken(line, None, written, "the item is not an object")

    def first(*names: str) -> str:
        return next(filter(None, (plain(item.get(name)) for name in names)), "")

    is_book = first("type") == "book"
    return ItemFields(
        authors=list(map(_person, objects(item.get("author") or item.get("editor")))),
        title=first("title"),
        venue="" if is_book else first("container-title", "container-title-short", "event-title"),
        is_book=is_book,
        date=_date(item.get("issued")),
        volume=first("volume"),
        issue=first("issue"),
        pages=first("page", "page-first", "article-number"),
        edition=first("edition"),
        publisher=first("publisher"),
        isbn=first("ISBN"),
        doi=text_of(item.get("DOI") or item.get("doi")),
        url=text_of(item.get("URL")),
        note=" ".join(filter(None, (first("number"), first("note")))),
    ).item(line, first("citation-key", "id") or None, span)


def _person(name: dict[str, Any]) -> str:
    family = f"{plain(name.get('non-dropping-particle'))} {plain(name.get('family'))}".strip()
    given = plain(name.get("given"))
    return f"{family}, {given}" if family and given else family or plain(name.get("literal"))


def _date(issued: object) -> str:
    date = first_object(issued)
    parts = next(iter(listed(date.get("date-parts"))), None)
    return plain(parts) or plain(date.get("raw") or date.get("literal")) or plain(issued)
