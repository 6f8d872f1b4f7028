"""The details of a DataCite record."""

import re
from typing import Any

import msgspec
from msgspec import Raw

from citecore.describing.fields import authors_of, decoded, first_object, objects, plain
from citecore.descriptions import Description, Details
from citecore.records import Record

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


def details(record: Record) -> Details:
    work = fields(record)
    titles, place = objects(work.titles), first_object(work.container)
    main = [each for each in titles if not each.get("titleType")] or titles
    subtitles = [each for each in titles if each.get("titleType") == "Subtitle"]
    others = main[1:] + [each for each in titles if each.get("titleType") == "TranslatedTitle"]
    year = found[0] if (found := _ISO_DATE.match(plain(work.publicationYear))) else ""
    issued = (plain(e.get("date")) for e in objects(work.dates) if e.get("dateType") == "Issued")
    dates = [day[0] for text in issued if (day := _ISO_DATE.match(text)) and text.startswith(year)]
    publisher = plain(first_object(work.publisher).get("name") or work.publisher)
    pages = (plain(place.get(name)) for name in ("firstPage", "lastPage"))
    is_serial = place.get("identifierType") == "ISSN"
    said = Description(
        plain([each.get("title") for each in main]),
        *authors_of(record.authors, Raw()),
        date=max([year, *dates], key=len),
        type=_CAPITAL.sub("-", plain(first_object(work.types).get("resourceTypeGeneral"))).lower(),
        venue=plain(place.get("title")) or publisher,
        issns=[issn] if is_serial and (issn := plain(place.get("identifier"))) else [],
        volume=plain(place.get("volume")),
        issue=plain(place.get("issue")),
        pages="-".join(filter(None, pages)),
    )
    return Details(
        said,
        subtitle=plain([each.get("title") for each in subtitles]),
        years=(int(said.date[:4]),) if said.date else (),
        url=plain(work.url),
        other_titles=tuple(filter(None, (plain(each.get("title")) for each in others[:2]))),
    )
