"""DataCite's lists of DOIs, `doi,state,client_id,updated`, read as flat records."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from citecore.reading import lists, tables
from citecore.reading.streams import Stream
from citecore.reading.tables import AmbiguousError, BadRow, Header

_OTHER_COLUMNS = ("state", "client_id", "updated", "agency")
_RUN_BYTES = 2 << 20


class Run(NamedTuple):
    """JSON Lines, in which each record is on the line of its row."""

    first_line: int
    data: bytes


def find_header(stream: Stream, *, may_be_bare: bool = False) -> Header | None:
    """How to read `stream`, if it has a column `doi` or, being allowed to, only lists DOIs."""
    header = tables.find_header(stream, [lists.DOI_COLUMNS], _OTHER_COLUMNS)
    if header or not may_be_bare:
        return header
    bare = lists.bare_list(stream)
    if bare and bare.columns["doi"] == 0 and len(bare.names) >= 4:
        # A piece of DataCite's own list, as `split` leaves it. Its drafts must not register.
        first = next(line for number, line in tables.head_lines(stream) if number > bare.line)
        if tables.split(first, bare.delimiter)[1:2] in (["findable"], ["registered"], ["draft"]):
            return bare._replace(columns={"doi": 0, "state": 1, "client_id": 2, "updated": 3})
    return bare


def is_bare_list(stream: Stream) -> bool:
    try:
        return lists.bare_list(stream) is not None
    except AmbiguousError:
        return False


def as_json_lines(stream: Stream, header: Header) -> Iterator[Run | BadRow]:
    """The rows in their order: runs of sound ones, and the bad ones between those."""
    encode_into = msgspec.json.Encoder().encode_into
    data, first_line, last_line = bytearray(), 0, 0
    for row in lists.id_rows(stream, header):
        if data and (isinstance(row, BadRow) or len(data) + row.line - last_line >= _RUN_BYTES):
            yield Run(first_line, bytes(data))
            data.clear()
        if isinstance(row, BadRow):
            yield row
            continue
        if data:
            data += b"\n" * (row.line - last_line)
        else:
            first_line = row.line
        encode_into(row.cells, data, -1)
        last_line = row.line
    if data:
        yield Run(first_line, bytes(data))
