"""Crossref and DataCite records, decoded only as far as the processors need them.

Every field is read leniently: a null or wrongly typed one never costs the rest of its record.
"""

import io
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import msgspec
from msgspec import Raw

from citecore.citations import Registry
from citecore.events import DeadLetter, dead_letter
from citecore.ids import doi as dois

MAX_RECORD_BYTES = 64 << 20
TOO_LARGE = "the record is larger than 64 MiB"
TOO_DEEP = "the record is nested too deeply"

_ABSENT = Raw()
_NULL: Any = Raw(b"null")
_SECONDS_AHEAD = 86_400
"""No clock or time zone is wrong by more than this."""
_MAX_ENVELOPES = 8
_MAX_MILLISECONDS = 253_402_300_799_000  # the end of the year 9999
_STRING_OR_NAN = re.compile(rb'(?P<string>"(?>[^"\\]++|\\.)*+"?)|NaN|-?Infinity')
_ESCAPE = re.compile(
    rb"\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(?P<lone>\\ud[89a-f][0-9a-f]{2})", re.IGNORECASE
)


T = TypeVar("T")


class Describing(msgspec.Struct, Generic[T], rename="kebab", gc=False):
    """The fields in which a Crossref record describes its work, as JSON or decoded."""

    title: T = _NULL
    subtitle: T = _NULL
    type: T = _NULL
    container_title: T = _NULL
    short_container_title: T = _NULL
    ISSN: T = _NULL
    volume: T = _NULL
    issue: T = _NULL
    page: T = _NULL
    article_number: T = _NULL
    issued: T = _NULL
    published_print: T = _NULL
    resource: T = _NULL
    updated_by: T = _NULL
    update_to: T = _NULL
    original_title: T = _NULL
    approved: T = _NULL
    institution: T = _NULL
    ISBN: T = _NULL
    edition_number: T = _NULL
    published_online: T = _NULL
    member: T = _NULL
    publisher: T = _NULL


class Record(msgspec.Struct, gc=False):
    """One version of one work. The `Raw` fields are JSON, and empty where a field is absent."""

    schema: Registry
    """Whose metadata format this is."""
    registry: Registry | None
    """Who registered the DOI: DataCite mirrors Crossref DOIs, and its drafts are unregistered."""
    doi: str
    updated: int
    """Crossref's `indexed` or DataCite's `updated`, in milliseconds; 0 if unknown."""
    text: "Raw | _Item"
    position: str
    references: Raw = _ABSENT
    claims_references: bool = False
    authors: Raw = _ABSENT
    """Crossref's `author`, DataCite's `creators`."""
    others: Raw = _ABSENT
    """Crossref's `editor`, DataCite's `contributors`."""
    has_unreadable_date: bool = False
    """`updated` is 0 although the record has such a field."""
    aliases: tuple[str, ...] = ()
    """The other DOIs that stand for this work, folded and sorted."""
    describing: Describing[Raw] = msgspec.field(default_factory=Describing)
    relations: Raw = _ABSENT
    """Crossref's `relation`, DataCite's `relatedIdentifiers`."""
    source: str = ""
    """The file, page or message that `position` is in."""

    @property
    def raw(self) -> Raw:
        """The whole record, without any page or array around it."""
        return self.text if isinstance(self.text, Raw) else self.text.page.texts[self.text.index]

    def refused(self, reason: str) -> DeadLetter:
        return dead_letter(self.source, self.position, reason, bytes(self.raw))


class BadRecord(msgspec.Struct):
    position: str
    reason: str
    raw: bytes = b""


class _Object(Describing[Raw], rename=None):
    """Any JSON object of an input: a work, a DataCite record, or an envelope around them."""

    DOI: Any = None
    indexed: Any = None
    reference: Raw = _ABSENT
    reference_count: Any = msgspec.field(default=None, name="reference-count")
    references_count: Any = msgspec.field(default=None, name="references-count")
    author: Raw = _ABSENT
    editor: Raw = _ABSENT
    aliases: Any = None
    relation: Raw = _ABSENT

    id: Any = None
    doi: Any = None
    state: Any = None
    updated: Any = None
    agency: Any = None
    client_id: Any = None
    creators: Raw = _ABSENT
    contributors: Raw = _ABSENT
    relatedIdentifiers: Raw = _ABSENT
    attributes: Raw = _ABSENT
    relationships: Any = None

    items: list[Raw] | dict[str, Any] | str | float | bool | None = None
    message: Raw = _ABSENT
    data: Raw = _ABSENT


class _Page:
    """A snapshot's file. Cutting it into its records' texts is a pass that few readers need."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    @cached_property
    def texts(self) -> list[Raw]:
        return cast(list[Raw], _decode_object(self._data).items)


class _Item(msgspec.Struct, gc=False):
    page: _Page
    index: int


class _Works(msgspec.Struct, forbid_unknown_fields=True):
    items: list[_Object]


_decode_works = msgspec.json.Decoder(_Works).decode
_decode_object = msgspec.json.Decoder(_Object).decode
_decode_any = msgspec.json.Decoder(_Object | list[Raw]).decode


class MalformedError(ValueError):
    """The text is not one JSON object or array."""


def decode(data: bytes) -> Iterator[Record | BadRecord]:
    """The records in one JSON value: a record, an array of them, or a page of an API or dump.

    Raises `MalformedError`, before yielding anything, if `data` itself cannot be parsed.
    """
    return iter(_sound_works(data) or _records(_parse(data), Raw(data), "", _MAX_ENVELOPES))


def decode_lines(data: bytes, first_line: int = 1) -> Iterator[Record | BadRecord]:
    """The records in JSON Lines text. Blank lines are passed over."""
    for number, line in enumerate(io.BytesIO(data), first_line):  # faster than `split`
        if not line.isspace():
            text = line.removeprefix(b"\xef\xbb\xbf")  # concatenated files keep their BOMs
            yield from _nested(Raw(text.removesuffix(b"\n")), f"line {number}", _MAX_ENVELOPES)


def decode_leniently(data: bytes, position: str) -> Iterator[Record | BadRecord]:
    """As `decode`, but malformed JSON is a bad record."""
    return _nested(Raw(data), position, _MAX_ENVELOPES)


def is_future(updated: int, now: float) -> bool:
    """Whether a time in milliseconds is more than a day after `now`, which is in seconds."""
    return updated > (now + _SECONDS_AHEAD) * 1000


def accepted(
    found: Iterable[Record | BadRecord], source: str, now: float
) -> Iterator[Record | DeadLetter]:
    """The records with their `source`, and a dead letter for each bad one.

    A record that is dated over a day after `now` is bad: it would outrank every true version.
    """
    for item in found:
        if isinstance(item, BadRecord):
            yield dead_letter(source, item.position, item.reason, item.raw)
            continue
        item.source = source
        if is_future(item.updated, now):
            day = datetime.fromtimestamp(min(item.updated, _MAX_MILLISECONDS) // 1000, UTC).date()
            yield item.refused(f"{item.doi} is dated {day}, more than a day in the future")
        else:
            yield item


def one_line(value: bytes) -> bytes:
    """A JSON value as a line of JSON Lines. Line breaks can only stand between its tokens."""
    return value.replace(b"\n", b" ")


def strict_json(data: bytes) -> bytes:
    """Replace what Python's `json` writes and others refuse: NaN, and halves of surrogate pairs."""
    if b"NaN" in data or b"Infinity" in data:
        data = _STRING_OR_NAN.sub(lambda found: found["string"] or b"null", data)
    return _ESCAPE.sub(lambda found: rb"\ufffd" if found["lone"] else found[0], data)


def milliseconds(time: object) -> int:
    """Read an ISO time, a timestamp or a Crossref date object; 0 if it is none of them."""
    stamp = time.get("timestamp") if type(time) is dict else None
    if type(stamp) is int and 0 < stamp < _MAX_MILLISECONDS:  # nearly always
        return stamp
    try:
        match time:
            case bool():
                return 0
            case int() | float():
                return int(time) if 0 < time < _MAX_MILLISECONDS else 0
            case {"$numberLong": str(digits)} | str(digits) if digits.isdigit():
                return milliseconds(int(digits))
            case str():
                moment = datetime.fromisoformat(time)
                return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000)
            case dict():
                found = milliseconds(time.get("timestamp")) or milliseconds(time.get("date-time"))
                return found or milliseconds(time.get("date-parts"))
            case [list(parts)]:
                year, month, day = [*parts, 1, 1][:3]
                return int(datetime(year, month, day, tzinfo=UTC).timestamp() * 1000)
    except (ValueError, TypeError, OverflowError):
        pass
    return 0


def _sound_works(data: bytes) -> list[Record]:
    """The records of a snapshot's file, in one pass. Empty if it holds anything but sound works."""
    page = _Page(data)
    try:
        items = _decode_works(data).items if len(data) <= MAX_RECORD_BYTES else []
        return [_crossref(work, _Item(page, n), f"item {n + 1}") for n, work in enumerate(items)]
    except (ValueError, RecursionError):
        return []


def _parse(data: bytes | Raw) -> _Object | list[Raw]:
    try:
        try:
            parsed: _Object | list[Raw] = _decode_any(data)
        except msgspec.DecodeError:
            parsed = _decode_any(strict_json(bytes(data)))
    except RecursionError:
        raise MalformedError(TOO_DEEP) from None
    except UnicodeDecodeError:
        raise MalformedError("the text is not UTF-8") from None
    except msgspec.ValidationError as error:
        raise MalformedError(f"not a record: {error}") from None
    except msgspec.DecodeError as error:
        raise MalformedError(f"invalid JSON: {error}") from None
    return parsed


def _nested(raw: Raw, position: str, depth: int) -> Iterator[Record | BadRecord]:
    try:
        if depth == 0:
            raise MalformedError(TOO_DEEP)
        return _records(_parse(raw), raw, position, depth)
    except MalformedError as error:
        return iter([BadRecord(position, str(error), bytes(raw))])


def _records(
    parsed: _Object | list[Raw], raw: Raw, position: str, depth: int
) -> Iterator[Record | BadRecord]:
    if isinstance(parsed, list):
        place = f"{position}, item" if position else "item"
        for number, item in enumerate(parsed, 1):
            yield from _nested(item, f"{place} {number}", depth - 1)
    elif parsed.DOI is None and isinstance(parsed.items, list):
        yield from _records(parsed.items, raw, position, depth)
    elif parsed.DOI is parsed.doi is parsed.id is None and (inner := parsed.message or parsed.data):
        yield from _nested(inner, position, depth - 1)
    else:
        position = position or "item 1"
        try:
            if len(raw) > MAX_RECORD_BYTES:
                raise MalformedError(TOO_LARGE)
            is_datacite = parsed.DOI is None and (parsed.doi or parsed.id or parsed.attributes)
            yield (_datacite if is_datacite else _crossref)(parsed, raw, position)
        except ValueError as error:
            yield BadRecord(position, str(error), bytes(raw))


def _crossref(work: _Object, text: Raw | _Item, position: str) -> Record:
    doi, updated = _own_doi(work.DOI), milliseconds(work.indexed)
    return Record(
        "crossref",
        "crossref",
        doi,
        updated,
        text,
        position,
        work.reference,
        _is_positive(work.reference_count) or _is_positive(work.references_count),
        work.author,
        work.editor,
        not updated and work.indexed not in (None, ""),
        _aliases(work.aliases, doi) if work.aliases else (),
        work,
        work.relation,
    )


def _aliases(listed: object, own: str) -> tuple[str, ...]:
    written = listed if isinstance(listed, list) else [listed]
    found = (dois.normalise(text) for text in written if isinstance(text, str))
    return tuple(sorted({doi for doi in found if doi and doi != own}))


def _datacite(outer: _Object, raw: Raw, position: str) -> Record:
    wrapped = bytes(memoryview(outer.attributes)[:1]) == b"{"
    fields = _decode_object(outer.attributes) if wrapped else outer
    client = fields.client_id
    match outer.relationships:
        case {"client": {"data": {"id": related}}}:
            client = related
    names = (fields.doi, outer.doi, outer.id)
    updated = milliseconds(fields.updated)
    return Record(
        "datacite",
        datacite_registry(fields.state, client, fields.agency),
        _own_doi(next((name for name in names if name and isinstance(name, str)), None)),
        updated,
        raw,
        position,
        authors=fields.creators,
        others=fields.contributors,
        relations=fields.relatedIdentifiers,
        has_unreadable_date=not updated and fields.updated not in (None, ""),
    )


def datacite_registry(state: object, client: object, agency: object = None) -> Registry | None:
    if str(client).lower() == "crossref.citations" or str(agency).lower() == "crossref":
        return "crossref"
    return None if str(state).lower() == "draft" else "datacite"


def _own_doi(written: object) -> str:
    if not written:
        raise MalformedError("the record has no DOI")
    if isinstance(written, list) and len(written) == 1:
        written = written[0]
    if isinstance(written, str) and (doi := dois.normalise(written)):
        return doi
    raise MalformedError(f"the record's DOI is not a DOI: {str(written)[:100]!r}")


def _is_positive(count: object) -> bool:
    if isinstance(count, str):
        return count.isdigit() and bool(count.strip("0"))
    return isinstance(count, int | float) and count > 0
