"""What a record says of its own work: title, authors, date and venue, from either registry.

Every field is read leniently, and cut to a length, so that no record makes a large description.
"""

import html
import re
from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
from msgspec import Raw
from xxhash import xxh32_intdigest

from citecore import records
from citecore.events import RULES, Doi, Event
from citecore.records import Describing, Record

T = TypeVar("T")

MAX_AUTHORS = 3
_MAX_CHARACTERS = 1000
_MAX_ISSNS = 4

_TAG = re.compile(
    r"</?(?:[a-z]+:[a-z-]+|i|b|u|em|strong|su[bp]|scp?|tt|ovl|span|font|p|br|italic|bold|title"
    r"|inline-formula|tex-math|math|m[inot]|mrow|msu[bp])(?:\s[^<>]*)?/?>",
    re.IGNORECASE,
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_ISO_DATE = re.compile(r"\d{4}(?:-\d\d){0,2}")
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])")


class Description(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """Plain text, with no markup. What a record does not say is empty."""

    title: str = ""
    authors: list[str] = []
    """The first `MAX_AUTHORS`, as `Family, Given`. Editors stand in if there is no author."""
    author_count: int = 0
    date: str = ""
    """Of publication: `2019`, `2019-09` or `2019-09-12`."""
    type: str = ""
    """Crossref's; or DataCite's general one, spelled alike: `journal-article`, `dataset`."""
    venue: str = ""
    """The journal, book or proceedings. For a DataCite record with none, its publisher."""
    issns: list[str] = []
    volume: str = ""
    issue: str = ""
    pages: str = ""
    retracted: bool = False


class Details(msgspec.Struct, gc=False):
    """A description, with what else helps to know the work in a reference."""

    description: Description
    subtitle: str = ""
    short_venue: str = ""
    article_number: str = ""
    years: tuple[int, ...] = ()
    url: str = ""


class Rank(msgspec.Struct, frozen=True, order=True, array_like=True, gc=False):
    """Orders the descriptions of one work. Crossref's own outrank DataCite's copies."""

    is_crossref: bool
    updated: int
    rules: int
    digest: int


class Described(Event, tag="description", kw_only=True):
    """Replaces any description of the work that has a lower rank."""

    doi: Doi
    rank: Rank
    description: Description


class Citing(Event, tag="citing", kw_only=True):
    """All that the work cites now, each as `cited TAB kind`. Replaces any earlier list."""

    doi: Doi
    cited: list[str] | None
    """None if its records withhold their references."""


class _DataCite(msgspec.Struct, omit_defaults=True, gc=False):
    titles: Any = None
    types: Any = None
    container: Any = None
    publisher: Any = None
    publicationYear: Any = None
    dates: Any = None
    url: Any = None
    attributes: Raw = Raw()


class _Name(msgspec.Struct, gc=False):
    family: Any = None
    given: Any = None
    familyName: Any = None
    givenName: Any = None
    name: Any = None


_encode = msgspec.msgpack.Encoder().encode
_decode_values = msgspec.json.Decoder().decode
_describing_texts = attrgetter(*Describing.__struct_fields__)
_decode_datacite = msgspec.json.Decoder(_DataCite).decode
_decode_people = msgspec.json.Decoder(list[_Name]).decode


def details_of(record: Record) -> Details | None:
    """None for a draft, and for a record that says nothing of its work."""
    if not record.registry:
        return None
    fields = _fields(record)
    if isinstance(fields, _DataCite):
        found = _of_datacite(record, fields)
    else:
        said = _of_crossref(record, fields)
        years = {int(date[:4]) for date in (said.date, _date(fields.published_print)) if date}
        found = Details(
            said,
            plain(fields.subtitle),
            plain(fields.short_container_title),
            plain(fields.article_number),
            tuple(sorted(years)),
            plain(_field(_field(fields.resource, "primary"), "URL")),
        )
    return found if _says_anything(found.description) or found.url else None


def described(record: Record) -> Described | None:
    """As `details_of`, for the description alone."""
    if not record.registry:
        return None
    fields = _fields(record)
    if isinstance(fields, _DataCite):
        said = _of_datacite(record, fields).description
    else:
        said = _of_crossref(record, fields)
    if not _says_anything(said):
        return None
    return Described(doi=record.doi, rank=rank_of(record, _encode(said)), description=said)


def rank_of(record: Record, content: bytes) -> Rank:
    """Of what was made of a record. `content` decides between versions with the same time."""
    return Rank(record.schema == "crossref", record.updated, RULES, xxh32_intdigest(content))


def describing_fields(record: Record) -> dict[str, object]:
    """The fields that `details_of` reads, apart from authors and editors."""
    fields = _fields(record)
    values = zip(fields.__struct_encode_fields__, msgspec.structs.astuple(fields), strict=True)
    return {name: value for name, value in values if value}


def plain(value: object, most: int = _MAX_CHARACTERS) -> str:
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


def _fields(record: Record) -> Describing[Any] | _DataCite:
    if record.schema == "crossref":
        texts = b"[%b]" % b",".join(_describing_texts(record.describing))
        return Describing(
            *_decoded(_decode_values, texts) or [None] * len(Describing.__struct_fields__)
        )
    fields = _decoded(_decode_datacite, record.raw) or _DataCite()
    if bytes(memoryview(fields.attributes)[:1]) == b"{":
        fields = _decoded(_decode_datacite, fields.attributes) or _DataCite()
    return msgspec.structs.replace(fields, attributes=Raw())


def _decoded(decode: Callable[[bytes | Raw], T], text: bytes | Raw) -> T | None:
    try:
        try:
            return decode(text)
        except msgspec.DecodeError:
            return decode(records.strict_json(bytes(text)))
    except (ValueError, RecursionError):
        return None


def _says_anything(said: Description) -> bool:
    return bool(said.title or said.venue or said.date)


def _of_crossref(record: Record, work: Describing[Any]) -> Description:
    issns = work.ISSN if isinstance(work.ISSN, list) else [work.ISSN]
    return Description(
        plain(work.title),
        *_authors(record.authors, record.others),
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
    own = (each for each in _objects(work.update_to) if plain(each.get("DOI")).lower() == doi)
    kinds = (plain(each.get("type")).lower() for each in (*_objects(work.updated_by), *own))
    return "retraction" in kinds


def _of_datacite(record: Record, work: _DataCite) -> Details:
    titles, place = _objects(work.titles), work.container
    main = [each for each in titles if not each.get("titleType")] or titles
    subtitles = [each for each in titles if each.get("titleType") == "Subtitle"]
    year = found[0] if (found := _ISO_DATE.match(plain(work.publicationYear))) else ""
    issued = (plain(e.get("date")) for e in _objects(work.dates) if e.get("dateType") == "Issued")
    dates = [day[0] for text in issued if (day := _ISO_DATE.match(text)) and text.startswith(year)]
    publisher = plain(_field(work.publisher, "name") or work.publisher)
    pages = (plain(_field(place, name)) for name in ("firstPage", "lastPage"))
    is_serial = _field(place, "identifierType") == "ISSN"
    description = Description(
        plain([each.get("title") for each in main]),
        *_authors(record.authors, Raw()),
        date=max([year, *dates], key=len),
        type=_CAPITAL.sub("-", plain(_field(work.types, "resourceTypeGeneral"))).lower(),
        venue=plain(_field(place, "title")) or publisher,
        issns=[issn] if is_serial and (issn := plain(_field(place, "identifier"))) else [],
        volume=plain(_field(place, "volume")),
        issue=plain(_field(place, "issue")),
        pages="-".join(filter(None, pages)),
    )
    return Details(
        description,
        subtitle=plain([each.get("title") for each in subtitles]),
        years=(int(description.date[:4]),) if description.date else (),
        url=plain(work.url),
    )


def _authors(authors: Raw, editors: Raw) -> tuple[list[str], int]:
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


def _field(value: object, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else None


def _objects(value: object) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
