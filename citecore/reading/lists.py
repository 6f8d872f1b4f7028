"""Lists in a file: its lines, or its DOIs and arXiv ids. Both stream, and open any archive."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import msgspec

from citecore.errors import InputError
from citecore.ids.ref import Ref, RefParseError
from citecore.reading import kinds, tables, text
from citecore.reading.archives import files_in
from citecore.reading.streams import Stream, open_stream
from citecore.reading.tables import AmbiguousError, BadRow, Header

log = logging.getLogger(__name__)

DOI_COLUMNS = ("doi",)

_ID_COLUMNS = (*DOI_COLUMNS, "arxiv_id", "arxiv")
_PARQUET_ROWS = 50_000
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_LIKE_AN_ID = re.compile(r"(?<![\w.])(?:10\.\d{4}|\d{3,4}\.\d{3})")
_MORE_THAN_AN_ID = re.compile(r"\t|[,;] |[,;\s]\S*?(?<![\w.])10\.\d{4,}/")
_SHORTENED_ARXIV_ID = re.compile(r"(?:1[5-9]|[2-8]\d)\d\d\.\d{1,4}|\d{3}\.\d+|\d{4}\.\d{1,3}")


class Listed(msgspec.Struct, gc=False):
    """A cell that should hold an id. If it has a `fault`, `text` is its whole line."""

    source: str
    unit: Literal["line", "row"]
    number: int
    text: str
    fault: str = ""

    @property
    def position(self) -> str:
        return f"{self.unit} {self.number}"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line of a text file with its number, and without its end. Empty lines are included.

    Raises `InputError`, naming the file and line, at what cannot be read as text.
    """
    for file in files_in(path):
        head = file.peek(1024)
        if foreign := kinds.foreign_format(head) or (b"\0" in head and "it has zero bytes"):
            raise InputError(f"{file.name} is not plain text: {foreign}")
        for number, line in enumerate(text.lines(file), 1):
            if text.is_undecodable(line):
                raise InputError(f"{file.name}, line {number}: the line {text.UNDECODABLE}")
            yield number, line.rstrip("\r\n")


def read_ids(path: Path) -> Iterator[Ref]:
    """The DOIs and arXiv ids of a text, CSV or Parquet file, bare or as URLs, in its order.

    Raises `InputError`, naming the file and line, at a row that has no id, and for an empty list.
    """
    is_empty = True
    for cell in listed(path, _ID_COLUMNS):
        is_empty, written, fault = False, cell.text, cell.fault
        if _SHORTENED_ARXIV_ID.fullmatch(written):
            fault = f"{written} is too short for an arXiv id: did a spreadsheet drop a zero?"
        try:
            if fault or not written:
                raise RefParseError(fault or "the row has no id")
            yield Ref.parse(written)
        except RefParseError as error:
            raise InputError(f"{cell.source}, {cell.position}: {error}") from None
    if is_empty:
        raise InputError(f"{path} holds no id")


def listed(path: Path, names: Sequence[str]) -> Iterator[Listed]:
    """For each row, its cells in the columns called one of `names`, or else in the one with ids.

    A row with nothing in those gives one empty cell. Raises `InputError` if no column fits.
    """
    with open_stream(path) as stream:
        if stream.peek(4) == kinds.PARQUET:
            yield from _of_parquet(stream, names)
            return
        for file in files_in(stream):
            header = tables.find_header(file, [[name] for name in names], names) or bare_list(file)
            if header:
                yield from _of_table(file, header)
            elif file.peek(4) == kinds.PARQUET:
                raise InputError(f"{file.name} is Parquet inside an archive: unpack it first")
            elif tables.head_lines(file):
                fault = tables.header_fault(file, [names[:1]])
                raise InputError(f"{file.name}, line 1: {fault}; nor is it a list of ids")


def bare_list(stream: Stream) -> Header | None:
    """How to read a list whose header, if any, names no id column. Its ids are the column `doi`.

    None unless most of the first lines have an id. Raises `AmbiguousError` if two columns have.
    """
    lines = tables.head_lines(stream)
    first = next((n for n, (_, line) in enumerate(lines) if _starts_list(line)), len(lines))
    body = [line for _, line in lines[first:]]
    if not body or kinds.foreign_format(stream.peek(1024)) or body[0].lstrip()[0] in "{[":
        return None
    delimiter = tables.common_delimiter(body)
    rows = [tables.split(line, delimiter) for line in body]
    width, line = max(map(len, rows)), lines[first][0]
    counts = [sum(any(map(_is_id, row[n : n + 1])) for row in rows) for n in range(min(width, 200))]
    places = [place for place, count in enumerate(counts) if count * 2 >= len(rows)]
    if len(places) > 1:
        both = f"columns {places[0] + 1} and {places[1] + 1} both hold ids"
        advice = "Give one a header `doi`, or put one id on each line"
        raise AmbiguousError(stream.name, line, f"{both}. {advice}")
    if not places:
        return None
    return Header(line - 1, delimiter, [""] * width, {"doi": places[0]})


def id_rows(stream: Stream, header: Header) -> Iterator[tables.Row | BadRow]:
    """As `tables.rows`, for a list of ids. A line that has more than its one id is bad."""
    is_undivided = header.delimiter == tables.UNDIVIDED
    if len(header.names) > 1 and not any(header.names):
        message = "%s has no column named doi. Taking column %d, with %r between the columns"
        log.warning(message, stream.name, header.columns["doi"] + 1, header.delimiter)
    for row in tables.rows(stream, header, ragged=True):
        if isinstance(row, tables.Row) and (
            is_undivided or not "".join(row.cells.values()).isascii()
        ):
            for name, cell in row.cells.items():
                row.cells[name] = cell.strip(_INVISIBLE).strip()
                if is_undivided and _is_more_than_an_id(cell, has_header=any(header.names)):
                    row = BadRow(row.line, f"{cell[:100]!r} is not a single id", cell)
                    break
        yield row


def _is_more_than_an_id(cell: str, has_header: bool) -> bool:
    """A few DOIs have a space. Only under a header is that likelier than a remark after the id."""
    bare = re.sub(r"\A\w+:\s+", "", cell) if " " in cell else cell
    return bool(_MORE_THAN_AN_ID.search(bare)) or (" " in bare and not has_header)


def _starts_list(line: str) -> bool:
    """Whether a line is a row, even one with a damaged id, and not a title or a header."""
    cells = [cell.strip('" ') for cell in re.split(r"[,;\t|]", line)]
    return any(_is_id(cell) or _LIKE_AN_ID.match(cell) for cell in cells)


def _is_id(cell: str) -> bool:
    try:
        Ref.parse(cell.strip(_INVISIBLE))
    except RefParseError:
        return _SHORTENED_ARXIV_ID.fullmatch(cell) is not None and len(cell) > 6
    return True


def _of_table(stream: Stream, header: Header) -> Iterator[Listed]:
    for row in id_rows(stream, header):
        if isinstance(row, BadRow):
            yield Listed(stream.name, "line", row.line, row.text, row.reason)
        else:
            for cell in [*filter(None, row.cells.values())] or [""]:
                yield Listed(stream.name, "line", row.line, cell)


def _of_parquet(stream: Stream, names: Sequence[str]) -> Iterator[Listed]:
    import pyarrow.parquet

    if not (source := stream.plain_file()):
        raise InputError(f"{stream.name} is Parquet, which cannot be read from a pipe")
    number = 0
    try:
        file = pyarrow.parquet.ParquetFile(source, pre_buffer=False, buffer_size=1 << 20)
        present = file.schema_arrow.names
        columns = [name for name in present if tables.is_named(name, names)]
        if not columns and len(present) > 1:
            raise InputError(f"{stream.name} has no `{names[0]}` column, only {present}")
        for batch in file.iter_batches(
            _PARQUET_ROWS, columns=columns or present, use_threads=False
        ):
            texts = (column.cast(pyarrow.string()).to_pylist() for column in batch.columns)
            for row in zip(*texts, strict=True):
                number += 1
                for cell in filter(None, row) if any(row) else [""]:
                    yield Listed(stream.name, "row", number, cell.strip())
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{stream.name} is not sound Parquet after row {number}: {error}"
        ) from None
