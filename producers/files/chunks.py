"""Cutting inputs into chunks of whole records, and decoding a chunk.

Cutting is cheap and sequential. Decoding is the costly part, and any worker can do it.
"""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from typing import Literal, NamedTuple

from citecore import records
from citecore.errors import InputError
from citecore.events import DeadLetter
from citecore.reading import kinds, tables, workbooks
from citecore.reading.archives import Member, Packed
from citecore.reading.streams import CutError, Stream
from citecore.reading.tables import AmbiguousError, BadRow
from citecore.records import MAX_RECORD_BYTES, TOO_LARGE, BadRecord, MalformedError, Record
from citecore.runtime.clock import Clock
from producers.files import datacite_lists
from producers.files.splitting import BrokenDocumentError, CutDocumentError, split

log = logging.getLogger(__name__)

CHUNK_BYTES = 4 << 20
_WHOLE_DOCUMENT_BYTES = 256 << 20
_HEAD_BYTES = 64 << 10
_LINE = re.compile(rb"\S[^\n]*")
_DATA_NAME = re.compile(r"\.(?:jsonl?|ndjson|ldj|csv)(?:\.\w+)?\Z", re.IGNORECASE)
_HAS_DOI = re.compile(rb'\s*[{\[].*?"doi"\s*:', re.IGNORECASE | re.DOTALL)
_DOI_VALUE = re.compile(rb'(?im)(?:^|[\r\t,;|"])(?:doi:|https?://[\w.]+/)?10\.\d+\\?/')
_PASSED_OVER_BYTES = CHUNK_BYTES // 64
"""What such a file counts for in a chunk, so that `--strict` does not wait for thousands."""


class Part(NamedTuple):
    """A piece of one file. `start` is a line number for lines, else a byte offset."""

    source: str
    layout: Literal["lines", "document", "record", "refused", "foreign"]
    start: int
    data: bytes
    archived: bool = False
    note: str = ""
    """The position and reason of a refused part; why a foreign file is passed over."""
    read_at: float = math.inf
    """In seconds since the epoch. A record dated over a day later is a dead letter."""


class PackedPart(NamedTuple):
    """A whole file, which whoever decodes it inflates and cuts."""

    packed: Packed
    read_at: float
    is_datacite: bool = False


class PassedOver(NamedTuple):
    """A file that has no records that we can read, and is not known as housekeeping."""

    source: str
    reason: str

    def __str__(self) -> str:
        return f"{self.source}: {self.reason}"


Chunk = list[Part | PackedPart]


class Remainder(Chunk):
    """What was read between the last whole chunk and an error. It is no resume point."""


def cut(
    members: Iterable[Member | Packed], clock: Clock | None = None, *, is_datacite: bool = False
) -> Iterator[Chunk]:
    """Cut files into chunks. They are always the same, so a count of chunks is a resume point.

    A bare list of DOIs does not say whose they are, and is read only if the input `is_datacite`.
    Before an `InputError` comes a `Remainder`, if there is any.
    """
    clock = clock or Clock()
    chunk: Chunk = []
    size = 0
    try:
        for member in members:
            for part in [member] if isinstance(member, Packed) else _parts(member, is_datacite):
                if isinstance(part, Packed):
                    chunk.append(PackedPart(part, clock.now(), is_datacite))
                    size += part.inflated_bytes
                else:
                    chunk.append(part._replace(read_at=clock.now()))
                    size += _PASSED_OVER_BYTES if part.layout == "foreign" else len(part.data) + 256
                if size >= CHUNK_BYTES // 2:
                    yield chunk
                    chunk, size = [], 0
    except InputError:
        if chunk:
            yield Remainder(chunk)
        raise
    if chunk:
        yield chunk


def holds_records(name: str, head: bytes) -> bool:
    """Return whether a file that starts with `head` looks like JSON records or a list of DOIs."""
    if _HAS_DOI.match(head):
        return True
    if kinds.foreign_format(head) or (kinds.is_housekeeping(name) and not _DATA_NAME.search(name)):
        return False
    is_long_json = len(head) >= _HEAD_BYTES and head.lstrip().startswith((b"{", b"["))
    return bool(_DOI_VALUE.search(head)) or (is_long_json and not kinds.is_housekeeping(name))


def decode(chunk: Chunk) -> Iterator[Record | DeadLetter | PassedOver]:
    """The records of a chunk. Raises `InputError` for a JSON file that was cut short."""
    for item in chunk:
        for part in [item] if isinstance(item, Part) else _unpacked_parts(item):
            if part.layout == "foreign":
                yield PassedOver(part.source, part.note)
            else:
                yield from records.accepted(_records(part), part.source, item.read_at)


def _unpacked_parts(item: PackedPart) -> Iterator[Part]:
    for member in item.packed.members():
        yield from _parts(member, item.is_datacite)


def _parts(member: Member, is_datacite: bool) -> Iterator[Part]:
    text = member.text
    source = text.name.encode(errors="backslashreplace").decode()
    head = text.peek(_HEAD_BYTES)
    blocks = iter(partial(text.read, CHUNK_BYTES), b"")
    if kinds.is_housekeeping(source) and not _has_records(text, head):
        log.debug("Passing over %s, which is housekeeping", source)
    elif _is_json_lines(head):
        yield from _line_parts(source, blocks, member.archived)
    elif re.match(rb'\s*(?:\{\s*["}]|\[\s*[{\[\]]|[{\[]?\s*\Z)', head):
        data = text.read(_WHOLE_DOCUMENT_BYTES)
        if _is_json_lines(data):  # its first line is longer than the head
            whole = (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
            yield from _line_parts(source, chain(whole, blocks), member.archived)
        elif len(data) == _WHOLE_DOCUMENT_BYTES:
            yield from _split_parts(source, chain([data], blocks), member.archived)
        elif data and not data.isspace():
            yield Part(source, "document", 0, data, member.archived)
    else:
        try:
            yield from _other_parts(source, member, is_datacite)
        except AmbiguousError as error:
            yield _refused(source, f"line {error.line}", error.cause, head)


def _other_parts(source: str, member: Member, is_datacite: bool) -> Iterator[Part]:
    """Return the parts of a file that is not JSON."""
    text = member.text
    head = text.peek(_HEAD_BYTES)
    if is_datacite and kinds.is_workbook(head):
        yield from _sheet_parts(source, text)
    elif header := datacite_lists.find_header(text, may_be_bare=is_datacite):
        for piece in datacite_lists.as_json_lines(text, header):
            if isinstance(piece, BadRow):
                sample = piece.text.encode(errors="surrogateescape").rstrip()
                yield _refused(source, f"line {piece.line}", f"invalid CSV: {piece.reason}", sample)
            else:
                yield Part(source, "lines", piece.first_line, piece.data)
    elif member.archived and kinds.is_registry_xml(head):
        raise InputError(f"{source} is XML, which is not read: get these records as JSON")
    elif _DATA_NAME.search(source):
        yield _refused(source, "byte 0", _why_unread(text), head)
    else:
        yield Part(source, "foreign", 0, b"", note=_why_unread(text))


def _sheet_parts(source: str, workbook: Stream) -> Iterator[Part]:
    """Return DataCite's DOIs in a workbook as parts. Any other office document is passed over."""
    try:
        sheets = list(workbooks.sheets(workbook))
    except InputError as error:
        yield Part(source, "foreign", 0, b"", note=str(error).replace(workbook.name, "it", 1))
        return
    for sheet in sheets:
        name = source + sheet.name.removeprefix(workbook.name)
        yield from _other_parts(name, Member(sheet, archived=True), is_datacite=True)


def _has_records(text: Stream, head: bytes) -> bool:
    """Whether a file is data in spite of its name, as someone's `manifest.csv` of DOIs is."""
    is_table = _DATA_NAME.search(text.name) and datacite_lists.find_header(text)
    return bool(is_table or _HAS_DOI.match(head))


def _why_unread(text: Stream) -> str:
    is_parquet = text.peek(4) == kinds.PARQUET
    if is_parquet or datacite_lists.is_bare_list(text):
        what = "Parquet" if is_parquet else "a bare list of DOIs"
        return f"it is {what}: give that as --load-crossref-index or --load-datacite-index"
    return f"the file is not JSON or a DataCite CSV list: {tables.describe(text)}"


def _is_json_lines(head: bytes) -> bool:
    """Whether an early line is an object that stands alone, which no line of a document does."""
    if b"\n" not in head:
        return False
    lines = [line[0].rstrip() for line in islice(_LINE.finditer(head), 20)]
    if len(lines) == 2 and not lines[0].startswith((b"{", b"[")):
        lines.append(b"")  # a title above a single record
    return any(
        line.startswith(b"{") and line.endswith(b"}") and not after.startswith((b",", b"]", b"}"))
        for line, after in pairwise(lines)
    ) or (len(lines) == 2 and lines[1].startswith(b"{") and not lines[0].endswith((b"[", b",")))


def _line_parts(source: str, blocks: Iterable[bytes], archived: bool) -> Iterator[Part]:
    pending: list[bytes] = []  # the start of a line that is not finished yet
    line, size = 1, 0
    for block in chain(blocks, [b""]):
        if not block:
            if not archived and size <= MAX_RECORD_BYTES:
                _require_whole(source, line, b"".join(pending))
            block = b"\n"
        first_end = block.find(b"\n")
        if first_end < 0:
            size += len(block)
            if size <= MAX_RECORD_BYTES:
                pending.append(block)
            continue
        if size + first_end > MAX_RECORD_BYTES:
            yield _refused(source, f"line {line}", TOO_LARGE, pending[0])
            pending, block = [], block[first_end:]
        last_end = block.rfind(b"\n") + 1
        data = b"".join([*pending, memoryview(block)[:last_end]])
        if data != b"\n":
            yield Part(source, "lines", line, data)
        line += block.count(b"\n")
        pending, size = [block[last_end:]], len(block) - last_end


def _require_whole(source: str, number: int, last_line: bytes) -> None:
    """Raise `InputError` if the text after a file's last line end stops inside a record."""
    try:
        if last_line.lstrip().startswith((b"{", b"[")):
            list(split([last_line]))
    except CutDocumentError:
        is_padded = last_line.endswith(b"\0")  # as an unfinished download of known size is
        raise (InputError if is_padded else CutError)(
            f"{source}, line {number}: the file is cut short in the middle of a record"
        ) from None
    except BrokenDocumentError:
        pass  # a dead letter


def _split_parts(source: str, blocks: Iterable[bytes], archived: bool) -> Iterator[Part]:
    try:
        for offset, text in split(blocks):
            if text is None:
                yield _refused(source, f"byte {offset}", TOO_LARGE)
            else:
                yield Part(source, "record", offset, text)
    except BrokenDocumentError as error:
        if not archived:
            kind = CutError if isinstance(error, CutDocumentError) else InputError
            raise kind(f"{source}, byte {error.offset}: {error}") from None
        yield _refused(source, f"byte {error.offset}", str(error))


def _refused(source: str, position: str, reason: str, sample: bytes = b"") -> Part:
    return Part(source, "refused", 0, sample[:1024], note=f"{position}: {reason}")


def _records(part: Part) -> Iterator[Record | BadRecord]:
    match part.layout:
        case "lines":
            return records.decode_lines(part.data, part.start)
        case "record":
            return records.decode_leniently(part.data, f"byte {part.start}")
        case "refused":
            position, _, reason = part.note.partition(": ")
            return iter([BadRecord(position, reason, part.data)])
    try:
        return records.decode(part.data)
    except MalformedError:
        pieces = _split_parts(part.source, [part.data], part.archived)
        return chain.from_iterable(map(_records, pieces))
