"""The details of a DataCite record."""

import re
from typing import Any

import msgspec
from msgspec import Raw

from citecore.describing.fields import authors_of, decoded, first_object, objects, plain
from citecore.describing.marks import may_be_marked
from citecore.describing.stating import statements_of
from citecore.describing.titles import whole_title
from citecore.describing.updates import updates_in
from citecore.descriptions import Description, Details
from citecore.records import Record
from citecore.statements import Statements

_ISO_DATE = re.compile(r"\d{4}(?:-\d\d){0,2}")
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")


class Fields(msgspec.Struct, omit_defaults=True, gc=False):
    titles: Any = None
    types: Any = None
    container: Any = None
    publisher: Any = None
    publicationYear: Any = None
    dates: Any = None
    url: Any = None
    attributes: Raw = Raw()


_decode_datacite = msgspec.json.Decoder(Fields).decode


def fields(record: Record) -> Fields:
    """Those that `details` reads, apart from the creators."""
    found = decoded(_decode_datacite, record.raw) or Fields()
    if bytes(memoryview(found.attributes)[:1]) == b"{":
        found = decoded(_decode_datacite, found.attributes) or Fields()
    return msgspec.structs.replace(found, attributes=Raw())


def description(record: Record) -> tuple[Description, Statements]:
    """Return what a record says of its own work, and what it states of other things."""
    return _description(record, fields(record))


def details(record: Record, said: Description) -> Details:
    main, subtitles = _titles(work := fields(record))
    others = main[1:] + _titles_of_type(work, "TranslatedTitle")
    return Details(
        msgspec.structs.replace(said, title=plain(main)),
        subtitle=plain(subtitles),
        years=(int(said.date[:4]),) if said.date else (),
        url=plain(work.url),
        other_titles=tuple(filter(None, map(plain, others[:2]))),
    )


def _titles(work: Fields) -> tuple[list[Any], list[Any]]:
    """Return the main titles, or else all, and the subtitles."""
    titles = objects(work.titles)
    main = [each for each in titles if not each.get("titleType")] or titles
    return [each.get("title") for each in main], _titles_of_type(work, "Subtitle")


def _titles_of_type(work: Fields, kind: str) -> list[Any]:
    return [each.get("title") for each in objects(work.titles) if each.get("titleType") == kind]


def _description(record: Record, work: Fields) -> tuple[Description, Statements]:
    place, authors = first_object(work.container), authors_of(record.authors, Raw())
    year = found[0] if (found := _ISO_DATE.match(plain(work.publicationYear))) else ""
    issued = (plain(e.get("date")) for e in objects(work.dates) if e.get("dateType") == "Issued")
    dates = [day[0] for text in issued if (day := _ISO_DATE.match(text)) and text.startswith(year)]
    publisher = plain(first_object(work.publisher).get("name") or work.publisher)
    pages = (plain(place.get(name)) for name in ("firstPage", "lastPage"))
    is_serial = place.get("identifierType") == "ISSN"
    title, updates = whole_title(*_titles(work)), {}
    if may_be_marked(title):
        updates = updates_in(record.doi, title, year)
    said = Description(
        title,
        authors.first,
        authors.total,
        date=max([year, *dates], key=len),
        type=_CAPITAL.sub("-", plain(first_object(work.types).get("resourceTypeGeneral"))).lower(),
        venue=plain(place.get("title")) or publisher,
        issns=[issn] if is_serial and (issn := plain(place.get("identifier"))) else [],
        volume=plain(place.get("volume")),
        issue=plain(place.get("issue")),
        pages="-".join(filter(None, pages)),
        retracted=bool(updates),
        more_authors=authors.more,
        orcids=authors.orcids_of_names,
        member="",
        print_date="",
        online_date="",
    )
    return said, statements_of(said.issns, authors.orcids, updates)
