"""Cutting inputs into chunks of whole records, and decoding a chunk.

Cutting is cheap and sequential. Decoding is the costly part, and any worker can do it.
"""

import csv
import logging
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from typing import Literal, NamedTuple

import msgspec

from citecore import records
from citecore.errors import InputError
from citecore.events import DeadLetter
from citecore.records import MAX_RECORD_BYTES, TOO_LARGE, BadRecord, MalformedError, Record
from citecore.runtime.clock import Clock
from producers.files.archives import Member, Packed
from producers.files.splitting import BrokenDocumentError, split

log = logging.getLogger(__name__)

CHUNK_BYTES = 4 << 20
_WHOLE_DOCUMENT_BYTES = 256 << 20
_HEAD_BYTES = 64 << 10
_LINE = re.compile(rb"\S[^\n]*")
_DATA_NAME = re.compile(r"\.(?:jsonl?|ndjson|ldj|csv)(?:\.\w+)?\Z", re.IGNORECASE)
_CSV_HEADER = re.compile(
    rb'\s*(?P<header>(?:"?[\w ]*"?[,;\t])*"?doi"?(?:[,;\t]"?[\w ]*"?)*)\r?\n', re.IGNORECASE
)


class Part(NamedTuple):
    """A piece of one file. `start` is a line number for lines and CSV, else a byte offset."""

    source: str
    layout: Literal["lines", "csv", "document", "record", "refused"]
    start: int
    data: bytes
    archived: bool = False
    note: str = ""
    """The header of a CSV part; the position and reason of a refused one."""
    read_at: float = math.inf
    """In seconds since the epoch. A record dated over a day later is a dead letter."""


class PackedPart(NamedTuple):
    """A whole file, which whoever decodes it inflates and cuts."""

    packed: Packed
    read_at: float


Chunk = list[Part | PackedPart]


def cut(members: Iterable[Member | Packed], clock: Clock | None = None) -> Iterator[Chunk]:
    """The same members always give the same chunks, so a count of chunks is a resume point."""
    clock = clock or Clock()
    chunk: Chunk = []
    size = 0
    for part in chain.from_iterable(map(_pieces, members)):
        if isinstance(part, Packed):
            chunk.append(PackedPart(part, clock.now()))
            size += part.inflated_bytes
        else:
            chunk.append(part._replace(read_at=clock.now()))
            size += len(part.data) + 256
        if size >= CHUNK_BYTES // 2:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def decode(chunk: Chunk) -> Iterator[Record | DeadLetter]:
    """The records of a chunk. Raises `InputError` for a JSON file that was cut short."""
    for item in chunk:
        each = [[item]] if isinstance(item, Part) else map(_parts, item.packed.members())
        for part in chain.from_iterable(each):
            yield from records.accepted(_records(part), part.source, item.read_at)


def _pieces(member: Member | Packed) -> Iterable[Part | Packed]:
    return [member] if isinstance(member, Packed) else _parts(member)


def _parts(member: Member) -> Iterator[Part]:
    text = member.text
    source = text.name.encode(errors="backslashreplace").decode()
    head = text.peek(_HEAD_BYTES)
    blocks = iter(partial(text.read, CHUNK_BYTES), b"")
    if header := _CSV_HEADER.match(head):
        first_line = text.read(header.end()).count(b"\n") + 1
        yield from _line_parts(source, blocks, first_line, header["header"].decode())
    elif _is_json_lines(head):
        yield from _line_parts(source, blocks)
    elif re.match(rb'\s*(?:\{\s*["}]|\[\s*[{\[\]]|[{\[]?\s*\Z)', head):
        data = text.read(_WHOLE_DOCUMENT_BYTES)
        if _is_json_lines(data):  # its first line is longer than the head
            whole = (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
            yield from _line_parts(source, chain(whole, blocks))
        elif len(data) == _WHOLE_DOCUMENT_BYTES:
            yield from _split_parts(source, chain([data], blocks), member.archived)
        elif data and not data.isspace():
            yield Part(source, "document", 0, data, member.archived)
    elif _DATA_NAME.search(source) and "/._" not in source:
        yield _refused(source, "byte 0", "the file is not JSON or a DataCite CSV list", head)
    else:
        log.warning("Passing over %s: it is not JSON or a DataCite CSV list", source)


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


def _line_parts(
    source: str, blocks: Iterable[bytes], line: int = 1, csv_header: str = ""
) -> Iterator[Part]:
    layout: Literal["csv", "lines"] = "csv" if csv_header else "lines"
    pending: list[bytes] = []  # the start of a line that is not finished yet
    size = 0
    for block in chain(blocks, [b"\n"]):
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
            yield Part(source, layout, line, data, note=csv_header)
        line += block.count(b"\n")
        pending, size = [block[last_end:]], len(block) - last_end


def _split_parts(source: str, blocks: Iterable[bytes], archived: bool) -> Iterator[Part]:
    try:
        for offset, text in split(blocks):
            if text is None:
                yield _refused(source, f"byte {offset}", TOO_LARGE)
            else:
                yield Part(source, "record", offset, text)
    except BrokenDocumentError as error:
        if not archived:
            raise InputError(f"{source}, byte {error.offset}: {error}") from None
        yield _refused(source, f"byte {error.offset}", str(error))


def _refused(source: str, position: str, reason: str, sample: bytes = b"") -> Part:
    return Part(source, "refused", 0, sample[:1024], note=f"{position}: {reason}")


def _records(part: Part) -> Iterator[Record | BadRecord]:
    match part.layout:
        case "lines":
            return records.decode_lines(part.data, part.start)
        case "csv":
            return _csv_records(part)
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


def _csv_records(part: Part) -> Iterator[Record | BadRecord]:
    """DataCite's lists have the columns doi, state, client_id and updated."""
    delimiter = max(",;\t", key=part.note.count)
    columns = [name.strip('" ').lower() for name in part.note.split(delimiter)]
    for number, line in enumerate(part.data.split(b"\n"), part.start):
        if not line.strip(b" \r,;\t"):
            continue
        try:
            cells = next(csv.reader([line.decode()], delimiter=delimiter))
            if len(cells) > len(columns):
                raise ValueError(f"{len(cells)} cells under {len(columns)} columns")
        except (ValueError, csv.Error) as error:
            yield BadRecord(f"line {number}", f"invalid CSV: {error}", line)
        else:
            flat = msgspec.json.encode(dict(zip(columns, map(str.strip, cells), strict=False)))
            yield from records.decode_leniently(flat, f"line {number}")
