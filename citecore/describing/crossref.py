"""The details of a Crossref record."""

from operator import attrgetter
from typing import Any

import msgspec
from msgspec.structs import replace

from citecore.describing.amending import amends_another
from citecore.describing.fields import (
    MAX_CHARACTERS,
    authors_of,
    date_of_parts,
    decoded,
    first_object,
    iso_date,
    listed,
    plain,
)
from citecore.describing.marks import may_be_marked
from citecore.describing.stating import statements_of
from citecore.describing.titles import whole_title
from citecore.describing.updates import has_own_authors, updates_in
from citecore.descriptions import MAX_ALL_AUTHORS, MAX_AUTHORS, Description, Details
from citecore.ids import forms
from citecore.notices import notice_of
from citecore.records import Describing, Record
from citecore.statements import AMENDS, Statements

_MAX_ISSNS = 4
_BY_PUBLISHER = ("dissertation", "report", "standard")
"""The types whose publisher stands in for a venue."""


class _Person(msgspec.Struct, gc=False):
    family: str = ""
    given: str = ""
    ORCID: str = ""


class _Date(msgspec.Struct, rename="kebab", gc=False):
    date_parts: tuple[tuple[int, ...]]


class _Usual(msgspec.Struct, array_like=True, gc=False):
    """The fields of a description, in the types that nearly all records have."""

    title: list[str] | None
    subtitle: list[str] | None
    type: str
    container_title: list[str]
    ISSN: list[str] | None
    volume: str | None
    issue: str | None
    page: str | None
    member: str | None
    issued: _Date
    published_print: _Date | None
    published_online: _Date | None
    updated_by: None
    update_to: None
    people: list[_Person]


_all_texts = attrgetter(*Describing.__struct_fields__)
_orcid_of = attrgetter("ORCID")
_decode_values = msgspec.json.Decoder().decode
_usual_texts = attrgetter(*_Usual.__struct_fields__[:-1])
_decode_usual = msgspec.json.Decoder(_Usual).decode


def fields(record: Record) -> Describing[Any]:
    """Those that `details` reads, apart from authors and editors."""
    texts = _all_texts(record.describing)
    together = decoded(_decode_values, b"[%b]" % b",".join(texts))
    return Describing(*together or (decoded(_decode_values, text) for text in texts))


def description(record: Record) -> tuple[Description, Statements]:
    """Return what a record says of its own work, and what it states of other things."""
    return _usual_description(record) or _any_description(record, fields(record))


def details(record: Record, said: Description) -> Details:
    work = fields(record)
    years = {int(date[:4]) for date in (said.date, said.print_date) if date}
    unglued = whole_title(work.title, None) if "<" in str(work.title) else ""
    other_titles = (unglued, plain(listed(work.title)[1:]), plain(work.original_title))
    return Details(
        replace(said, title=plain(work.title), venue=plain(work.container_title)),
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


def _usual_description(record: Record) -> tuple[Description, Statements] | None:
    """None unless all fields have their usual types, and all but title and venue are plain."""
    texts = (*_usual_texts(record.describing), record.authors or record.others or b"[]")
    try:
        work = _decode_usual(b"[%b]" % b",".join(texts))
        in_print, online = work.published_print, work.published_online
        date = date_of_parts(*work.issued.date_parts[0])
        print_date = date_of_parts(*in_print.date_parts[0]) if in_print else ""
        online_date = date_of_parts(*online.date_parts[0]) if online else ""
    except (ValueError, TypeError, IndexError, RecursionError):
        return None
    title, venue = whole_title(work.title, work.subtitle), plain(work.container_title)
    if may_be_marked(title) or not (venue and date):
        return None
    issns, people, member = work.ISSN or [], work.people, work.member or ""
    names = [p.family and p.given and f"{p.family}, {p.given}" for p in people]
    place = (work.volume or "", work.issue or "", work.page or "")
    optional = (work.type, member, *place)
    # Between single spaces, an empty text shows as two, and so does a space at either end of one.
    text = " ".join(parts := ("", *filter(None, optional), *issns, *names, ""))
    if not text.isprintable() or "&" in text or "<" in text or "  " in text or " ," in text:
        return None
    if len(text) > MAX_CHARACTERS and max(map(len, parts)) > MAX_CHARACTERS:
        return None
    is_too_many = len(issns) > _MAX_ISSNS or len(people) > MAX_ALL_AUTHORS
    if is_too_many or (record.others and not people):
        return None
    orcids = [forms.orcid(p.ORCID) for p in people] if any(map(_orcid_of, people)) else []
    said = Description(
        title, names[:MAX_AUTHORS], len(people), date, work.type, venue, issns, *place, False,
        names[MAX_AUTHORS:], orcids if any(orcids) else [], member, print_date, online_date,
    )  # fmt: skip
    return said, statements_of(issns, orcids)


def _any_description(record: Record, work: Describing[Any]) -> tuple[Description, Statements]:
    issns = list(filter(None, map(plain, listed(work.ISSN)[:_MAX_ISSNS])))
    title, kind = whole_title(work.title, work.subtitle), plain(work.type)
    in_print, online = iso_date(work.published_print), iso_date(work.published_online)
    date = iso_date(work.issued) or in_print or online or iso_date(work.approved)
    venue = plain(work.container_title) or plain(first_object(work.institution).get("name"))
    authors, updates = authors_of(record.authors, record.others), {}
    if work.update_to or work.updated_by or may_be_marked(title):
        is_signed = has_own_authors(authors.names, venue)
        updates = updates_in(record.doi, title, date, work.update_to, work.updated_by, is_signed)
    notice = notice_of(updates[record.doi]) if record.doi in updates else None
    said = Description(
        title,
        authors.first,
        authors.total,
        date=date,
        type=kind,
        venue=venue or (plain(work.publisher) if kind in _BY_PUBLISHER else ""),
        issns=issns,
        volume=plain(work.volume),
        issue=plain(work.issue),
        pages=plain(work.page),
        retracted=bool(notice and notice.retracts),
        more_authors=authors.more,
        orcids=authors.orcids_of_names,
        member=plain(work.member),
        print_date=in_print,
        online_date=online,
    )
    statements = statements_of(issns, authors.orcids, updates)
    may_amend = work.update_to and not said.retracted
    if may_amend and amends_another(record.doi, work.update_to, work.updated_by):
        return said, statements | {f"{record.doi}\t{AMENDS}": ""}
    return said, statements
