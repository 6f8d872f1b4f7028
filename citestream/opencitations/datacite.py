"""The Meta row of a DataCite record, but for its people."""

import re

from citecore.ids import doi as dois
from citestream.opencitations import cells
from citestream.opencitations.datacite_types import meta_type
from citestream.opencitations.publishers import Publishers
from processors.contributors.fields import Object, first_object, objects, text

_NO_PUBLISHER = re.compile(
    r"\W*(?::un(?:av|kn|ap|as)\b.*|(?:unknown\W*)+|(?:s\W*[ln]\b\W*)+|not yet(?: published)?"
    r"|(?:publisher |information )?not (?:identified|specified|provided|known|available))\W*"
    r"|.*publisher not identified.*",
    re.IGNORECASE,
)


def row(doi: str, attributes: Object, publishers: Publishers) -> cells.Row:
    type_ = meta_type(first_object(attributes.get("types")))
    container = first_object(attributes.get("container"))
    wholes = [
        related
        for related in objects(attributes.get("relatedIdentifiers"))
        if text(related.get("relationType")).lower() == "ispartof"
    ]
    venue = cells.prose(text(container.get("title")))
    venue_ids = cells.venue_ids(type_, *_isbns_and_issns([container], "identifier"))
    venue_ids = venue_ids or cells.venue_ids(type_, *_isbns_and_issns(wholes, "relatedIdentifier"))
    own = _isbns_and_issns(objects(attributes.get("identifiers")), "identifier")
    # DataCite fills any other container by cutting free text at its commas.
    place = container if text(container.get("identifierType")) in ("ISSN", "ISBN") else {}
    pages = (text(place.get(end)) for end in ("firstPage", "lastPage"))
    return cells.Row(
        id=cells.own_ids(doi, type_, *own, has_venue=bool(venue)),
        title=_title(objects(attributes.get("titles"))),
        issue=cells.plain(text(place.get("issue"))),
        volume=cells.plain(text(place.get("volume"))),
        venue=cells.with_ids(venue, venue_ids),
        pub_date=_date(attributes),
        page=cells.page_range("-".join(pages)),
        type=type_,
        publisher=_publisher(doi, attributes.get("publisher"), publishers),
    )


def _isbns_and_issns(entries: list[Object], field: str) -> tuple[list[str], list[str]]:
    isbns, issns = [], []
    for entry in entries:
        match text(entry.get(f"{field}Type")).upper():
            case "ISBN":
                isbns.append(text(entry.get(field)))
            case "ISSN" | "EISSN" | "LISSN":
                issns.append(text(entry.get(field)))
    return isbns, issns


def _title(titles: list[Object]) -> str:
    """The first that is not a subtitle, translation or alternative; else the first."""
    main_first = sorted(titles, key=lambda title: bool(title.get("titleType")))
    return next(filter(None, (cells.prose(text(title.get("title"))) for title in main_first)), "")


def _date(attributes: Object) -> str:
    for date in objects(attributes.get("dates")):
        if text(date.get("dateType")).lower() == "issued" and (issued := text(date.get("date"))):
            return cells.plain(issued)
    return cells.plain(text(attributes.get("publicationYear")))


def _publisher(doi: str, publisher: object, publishers: Publishers) -> str:
    if found := publishers.find("", dois.prefix(doi)):
        return cells.with_ids(cells.unescaped(found[0]), [f"datacite:{found[1]}"])
    name = cells.unescaped(text(publisher) or text(first_object(publisher).get("name")))
    return "" if len(name) < 100 and _NO_PUBLISHER.fullmatch(name) else cells.with_ids(name, [])
