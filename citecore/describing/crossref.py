"""The details of a Crossref record."""

from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec

from citecore.describing.fields import (
    MAX_CHARACTERS,
    authors_of,
    decoded,
    first_object,
    listed,
    objects,
    plain,
)
from citecore.descriptions import MAX_AUTHORS, Description, Details
from citecore.records import Describing, Record

_MAX_ISSNS = 4


class _Person(msgspec.Struct, gc=False):
    family: str = ""
    given: str = ""


class _Date(msgspec.Struct, rename="kebab", gc=False):
    date_parts: tuple[tuple[int, ...]]


class _Usual(msgspec.Struct, array_like=True, gc=False):
    """The fields of a description, in the types that nearly all records have."""

    title: list[str] | None
    type: str
    container_title: list[str] | None
    ISSN: list[str] | None
    volume: str | None
    issue: str | None
    page: str | None
    issued: _Date
    updated_by: None
    update_to: None
    people: list[_Person]


_all_texts = attrgetter(*Describing.__struct_fields__)
_decode_values = msgspec.json.Decoder().decode
_usual_texts = attrgetter(*_Usual.__struct_fields__[:-1])
_decode_usual = msgspec.json.Decoder(_Usual).decode


def fields(record: Record) -> Describing[Any]:
    """Those that `details` reads, apart from authors and editors."""
    texts = _all_texts(record.describing)
    together = decoded(_decode_values, b"[%b]" % b",".join(texts))
    return Describing(*together or (decoded(_decode_values, text) for text in texts))


def description(record: Record) -> Description:
    """That of `details`, but sooner."""
    return _usual_description(record) or _any_description(record, fields(record))


def details(record: Record) -> Details:
    work = fields(record)
    said = _usual_description(record) or _any_description(record, work)
    dates = (said.date or _date(work.approved), _date(work.published_print))
    years = {int(date[:4]) for date in dates if date}
    other_titles = (plain(listed(work.title)[1:]), plain(work.original_title))
    return Details(
        said,
        plain(work.subtitle),
        plain(work.short_container_title),
        plain(work.article_number),
        tuple(sorted(years)),
        plain(first_object(first_object(work.resource).get("primary")).get("URL")),
        plain(work.container_title[1:]) if isinstance(work.container_title, list) else "",
        tuple(filter(None, other_titles)),
        plain(first_object(work.institution).get("name")) if work.institution else "",
        tuple(map(plain, listed(work.ISBN)[:_MAX_ISSNS])),
        plain(work.edition_number),
    )


def _usual_description(record: Record) -> Description | None:
    """None unless every field has its usual type, and no text needs to be made plain."""
    texts = (*_usual_texts(record.describing), record.authors or record.others or b"[]")
    try:
        work = _decode_usual(b"[%b]" % b",".join(texts))
        date = _iso_date(*work.issued.date_parts[0])
    except (ValueError, TypeError, RecursionError):
        return None
    title = work.title[0] if work.title else ""
    venue = work.container_title[0] if work.container_title else ""
    issns, people = work.ISSN or [], work.people
    names = [p.family and p.given and f"{p.family}, {p.given}" for p in people[:MAX_AUTHORS]]
    place = (work.volume or "", work.issue or "", work.page or "")
    # Between single spaces, an empty text shows as two, and so does a space at either end of one.
    text = " ".join(("", *filter(None, (title, work.type, venue, *place)), *issns, *names, ""))
    if not text.isprintable() or "&" in text or "<" in text or "  " in text or " ," in text:
        return None
    is_too_long = len(text) > MAX_CHARACTERS or len(issns) > _MAX_ISSNS
    if is_too_long or not date or (record.others and not people):
        return None
    return Description(title, names, len(people), date, work.type, venue, issns, *place)


def _any_description(record: Record, work: Describing[Any]) -> Description:
    issns = work.ISSN if isinstance(work.ISSN, list) else [work.ISSN]
    return Description(
        plain(work.title),
        *authors_of(record.authors, record.others),
        date=_date(work.issued) or _date(work.published_print),
        type=plain(work.type),
        venue=plain(work.container_title),
        issns=list(filter(None, map(plain, issns[:_MAX_ISSNS]))),
        volume=plain(work.volume),
        issue=plain(work.issue),
        pages=plain(work.page),
        retracted=bool(work.updated_by or work.update_to) and _is_retracted(record.doi, work),
    )


def _is_retracted(doi: str, work: Describing[Any]) -> bool:
    """By a notice that is another work; or by the record itself, as some publishers do it."""
    own = (each for each in objects(work.update_to) if plain(each.get("DOI")).lower() == doi)
    kinds = (plain(each.get("type")).lower() for each in (*objects(work.updated_by), *own))
    return "retraction" in kinds


def _date(written: Any) -> str:
    try:
        parts = tuple(written["date-parts"][0][:3])
        return _iso_date(*parts) if parts else ""
    except (TypeError, LookupError):
        return ""


@lru_cache(1 << 16, typed=True)
def _iso_date(year: object, month: object = None, day: object = None) -> str:
    """As far as its parts are sound."""
    texts = []
    for part, most, digits in ((year, 9999, 4), (month, 12, 2), (day, 31, 2)):
        if type(part) is not int or not 0 < part <= most:
            break
        texts.append(f"{part:0{digits}}")
    return "-".join(texts)
