"""Lists in a file: its lines, or its DOIs and arXiv ids. Both stream, and open any archive."""

import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec

from citecore.errors import InputError
from citecore.ids import arxiv
from citecore.ids.ref import Ref, RefParseError
from citecore.reading import kinds, tables, text, workbooks
from citecore.reading.archives import files_in
from citecore.reading.streams import Stream, open_stream
from citecore.reading.tables import AmbiguousError, BadRow, Header

log = logging.getLogger(__name__)

DOI_COLUMNS = ("doi",)
STDIN = Path("-")

HasId = Callable[[str], bool]
"""Tells whether some text has an id in it, however damaged."""

_ID_COLUMNS = (*DOI_COLUMNS, "arxiv_id", "arxiv")
_ASKED = "asked"
"""The column in which `lookup` repeats what was typed."""
_PARQUET_ROWS = 50_000
_MAX_COLUMNS = 200
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_LIKE_AN_ID = re.compile(r"(?<![\w.])(?:10\.\d{4}|\d{3,4}\.\d{3})")
_MORE_THAN_AN_ID = re.compile(r"\t|[,;] |[,;\s]\S*?(?<![\w.])10\.\d{4,}/")
_JSON = re.compile(r'\s*(?:\{|\[\s*(?:["{\[\]]|\Z))')
_PLACEHOLDER = re.compile(r"#?n[./]?a\.?|none|null|tbd|[-\u2013\u2014?]?", re.IGNORECASE)
_SHORTENED_ARXIV_ID = re.compile(r"(?:1[5-9]|[2-8]\d)\d\d\.\d{1,4}|\d{3}\.\d+|\d{4}\.\d{1,3}")


class ListReading(NamedTuple):
    """How to read a list that a person has typed, whose cells need not be exactly ids."""

    has_id: HasId
    column: str | None = None
    """The heading of the column with the ids, or its number from 1."""
    with_cells: bool = False
    """Whether to fill `Listed.cells`. A row is then bad if any cell cannot be decoded."""

    @property
    def place(self) -> int | None:
        """Of `column`, if that is a number."""
        return int(self.column) - 1 if self.column and self.column.isdecimal() else None


class Listed(msgspec.Struct, gc=False):
    """A cell that should hold an id. If it has a `fault`, `text` is its whole line."""

    source: str
    unit: Literal["line", "row"]
    number: int
    text: str
    fault: str = ""
    line: str = ""
    """In a list with no header, the line that `text` was cut from. It may be all one DOI."""
    cells: Sequence[tuple[str, str]] = ()
    """The heading and text of each cell of its row. A column with no heading has an empty one."""

    @property
    def position(self) -> str:
        return f"{self.unit} {self.number}"


def read_ids(path: Path, reading: ListReading) -> Iterator[Listed]:
    """Yield, as they are typed, the id cells of a text, CSV, Parquet or workbook file, or `STDIN`.

    Empty cells and those with a `fault` are among them. Raises `InputError` as `listed` does.
    """
    names = [reading.column] if reading.column else _ID_COLUMNS
    for cell in listed(source_of(path), names, reading):
        if _SHORTENED_ARXIV_ID.fullmatch(cell.text):
            cell.fault = f"{cell.text} is too short for an arXiv id: did a spreadsheet drop a zero?"
        yield cell


def listed(
    source: Path | Stream, names: Sequence[str], typed: ListReading | None = None
) -> Iterator[Listed]:
    """For each row, its cells in the columns called one of `names`, or else in the one with ids.

    A row with nothing in those gives one empty cell. Raises `InputError` if no column fits. If the
    list is `typed`, it is for the caller to make sense of a cell.
    """
    with _opened(source) as stream:
        if stream.peek(4) == kinds.PARQUET:
            yield from _of_parquet(stream, names, typed)
            return
        for file in files_in(stream):
            if kinds.is_workbook(file.peek(1024)):
                yield from _of_workbook(file, names, typed)
                continue
            if typed and (typed.column or typed.with_cells):  # any heading may matter
                file = text.in_utf8(file)
            if header := _header(file, names, typed):
                yield from _of_table(file, header, typed)
            elif file.peek(4) == kinds.PARQUET:
                raise InputError(f"{file.name} is Parquet inside an archive: unpack it first")
            elif tables.head_lines(file):
                raise _no_list(file, names, typed)


def bare_list(stream: Stream, typed: ListReading | None = None) -> Header | None:
    """How to read a list whose header, if any, names no id column. Its ids are the column `doi`.

    None unless most of the first lines have an id. Raises `AmbiguousError` if two columns have.
    """
    lines = tables.head_lines(stream)
    first = next((n for n, (_, line) in enumerate(lines) if _starts_list(line)), len(lines))
    if typed:
        first = _first_typed_row(stream.name, lines, first, typed.has_id)
    body = [line for _, line in lines[first:]]
    if not body or kinds.foreign_format(stream.peek(1024)) or _JSON.match(body[0]):
        return None
    delimiter, line = tables.common_delimiter(body), lines[first][0]
    rows = [tables.split(line, delimiter) for line in body]
    if typed and typed.place is not None:
        places = [typed.place] * (typed.place < max(map(len, rows)))
    else:
        places = _id_columns(rows, typed)
        if typed and _is_free_text(body, rows, places, typed.has_id):
            return Header(line - 1, tables.UNDIVIDED, [""], {"doi": 0})
    if not places:
        return None
    header = Header(line - 1, delimiter, [""] * max(map(len, rows)), {"doi": places[0]})
    header = _with_headings(header, lines[:first]) if typed else header
    if len(places) > 1:
        both = f"columns {places[0] + 1} and {places[1] + 1} both hold ids"
        advice = _choice(header.headings, places) if typed else "Give one a header `doi`"
        raise AmbiguousError(stream.name, line, f"{both}. {advice}, or put one id on each line")
    return header


def id_rows(
    stream: Stream, header: Header, typed: ListReading | None = None
) -> Iterator[tables.Row | BadRow]:
    """As `tables.rows`, for a list of ids. Unless `typed`, a line with more than one is bad."""
    is_strict = header.delimiter == tables.UNDIVIDED and not typed
    if len(header.names) > 1 and not any(header.names) and not (typed and typed.column):
        message = "%s has no column named doi. Taking column %d, with %r between the columns"
        log.warning(message, stream.name, header.columns["doi"] + 1, header.delimiter)
    for row in tables.rows(stream, header, ragged=True):
        if isinstance(row, tables.Row) and (is_strict or not "".join(row.cells.values()).isascii()):
            for name, cell in row.cells.items():
                row.cells[name] = cell.strip(_INVISIBLE).strip()
                if is_strict and _is_more_than_an_id(cell, has_header=any(header.names)):
                    row = BadRow(row.line, f"{cell[:100]!r} is not a single id", cell)
                    break
        yield row


def _header(file: Stream, names: Sequence[str], typed: ListReading | None) -> Header | None:
    if typed and typed.place is not None:
        return bare_list(file, typed)
    optional = [*names, _ASKED] if typed and not typed.column else names
    named = tables.find_header(file, [[name] for name in names], optional)
    return named if named or (typed and typed.column) else bare_list(file, typed)


def _no_list(file: Stream, names: Sequence[str], typed: ListReading | None) -> InputError:
    if typed and typed.place is not None:
        return InputError(f"{file.name} has no ids in column {names[0]}: {tables.describe(file)}")
    fault = tables.header_fault(file, [names[:1]])
    if not (typed and typed.column):
        fault += "; nor is it a list of ids"
    return InputError(f"{file.name}, line 1: {fault}")


def _choice(headings: Sequence[str], places: Sequence[int]) -> str:
    """Return the advice to choose one of the columns at `places`."""
    names = ((headings[n] if n < len(headings) else "") or str(n + 1) for n in places)
    return "Choose with " + " or ".join(f"--column {shlex.quote(name)}" for name in names)


def _with_headings(header: Header, above: list[tuple[int, str]]) -> Header:
    """Return the header of a bare list with its headings, given the lines above its first id.

    Lines between the headings and that id, whose cell is empty or says `n/a`, become rows.
    """
    for number, line in reversed(above):
        cells = tables.split(line, header.delimiter)
        if not header.columns["doi"] < len(cells) <= len(header.names):
            break
        if not _PLACEHOLDER.fullmatch(cells[header.columns["doi"]]):
            return header._replace(line=number, headings=cells)
    return header


def source_of(path: Path) -> Path | Stream:
    """Return the path, or standard input for `STDIN`."""
    return Stream(sys.stdin.buffer, "stdin") if path == STDIN else path


def _opened(source: Path | Stream) -> AbstractContextManager[Stream]:
    return open_stream(source) if isinstance(source, Path) else nullcontext(source)


def _first_typed_row(name: str, lines: list[tuple[int, str]], exact: int, has_id: HasId) -> int:
    """Return the place in `lines` of the first row, given that of the first with an exact id.

    A line above that is a row too if it has an id in it, unless a header comes between them.
    """
    with_id = [n for n, (_, line) in enumerate(lines[:exact]) if has_id(line)]
    if len(with_id) != 1 or with_id[0] == exact - 1 or exact == len(lines):
        return min(with_id, default=exact)
    log.warning("%s, line %d is taken for a title, and its id left out", name, lines[with_id[0]][0])
    return exact


def _id_columns(rows: list[list[str]], typed: ListReading | None) -> list[int]:
    """Return the places of the columns that hold ids. In a typed list, most cells may be empty."""
    if (places := _columns_with(_is_id, rows)) or not typed:
        return places
    if places := _columns_with(typed.has_id, rows):
        return places
    columns = zip_longest(*(row[:_MAX_COLUMNS] for row in rows), fillvalue="")
    filled = ([[cell] for cell in cells if not _PLACEHOLDER.fullmatch(cell)] for cells in columns)
    return [n for n, cells in enumerate(filled) if cells and _columns_with(_is_id, cells)]


def _columns_with(is_id: HasId, rows: list[list[str]]) -> list[int]:
    """Return the places of the columns in which at least half of the rows have an id."""
    places = range(min(max(map(len, rows)), _MAX_COLUMNS))
    return [n for n in places if 2 * sum(any(map(is_id, r[n : n + 1])) for r in rows) >= len(rows)]


def _is_free_text(body: list[str], rows: list[list[str]], places: list[int], has_id: HasId) -> bool:
    """Tell whether most lines have an id, and no column has them all: as in a bibliography."""

    def has_all(place: int) -> bool:
        lacking = (row for row in rows if not any(map(_is_id, row[place : place + 1])))
        return all(
            any(map(has_id, row[place : place + 1])) or not any(map(has_id, row)) for row in lacking
        )

    return not any(map(has_all, places)) and 2 * sum(map(has_id, body)) >= len(body)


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


def _of_table(stream: Stream, header: Header, typed: ListReading | None) -> Iterator[Listed]:
    may_be_cut = typed and not typed.column and header.delimiter in ",;|" and not any(header.names)
    headings = [*header.headings, *[""] * len(header.names)][: len(header.names)]
    with_cells = typed and typed.with_cells
    for row in id_rows(stream, header, typed):
        if isinstance(row, BadRow):
            yield Listed(stream.name, "line", row.line, row.text, row.reason)
        elif with_cells and text.is_undecodable("".join(row.all_cells)):
            yield Listed(stream.name, "line", row.line, row.text, f"the row {text.UNDECODABLE}")
        else:
            if typed and not typed.column and _ASKED in row.cells:
                _restore_arxiv_id(row.cells)
            whole = row.text.strip() if may_be_cut else ""
            cells = list(zip(headings, row.all_cells, strict=False)) if with_cells else ()
            for cell in [*filter(None, row.cells.values())] or [""]:
                yield Listed(stream.name, "line", row.line, cell, "", whole, cells)


def _restore_arxiv_id(cells: dict[str, str]) -> None:
    """Take `_ASKED` out of a row of `lookup`'s own, and put back an arXiv id that stood there.

    Its DOI, which the row has as `doi`, would leave out the citations that are written as the id.
    """
    asked, doi = cells.pop(_ASKED).lower(), cells.get("doi", "")
    bare = doi.removeprefix(arxiv.DOI_PREFIX)
    if bare != doi and bare in asked and doi not in asked:
        cells["doi"] = f"arXiv:{bare}"


def _of_workbook(file: Stream, names: Sequence[str], typed: ListReading | None) -> Iterator[Listed]:
    """Yield the cells of every sheet that is a list. Raises `InputError` if none is."""
    found = [(sheet, _header(sheet, names, typed)) for sheet in workbooks.sheets(file)]
    if found and not any(header for _, header in found):
        raise _no_list(found[0][0], names, typed)
    for sheet, header in found:
        if not header:
            log.warning("%s is no list of ids, and is passed over", sheet.name)
            continue
        if len(found) > 1:
            log.info("Reading %s", sheet.name)
        for cell in _of_table(sheet, header, typed):
            cell.unit, cell.text = "row", workbooks.as_typed(cell.text)
            cell.cells = [(workbooks.as_typed(h), workbooks.as_typed(c)) for h, c in cell.cells]
            yield cell


def _of_parquet(
    stream: Stream, names: Sequence[str], typed: ListReading | None
) -> Iterator[Listed]:
    import pyarrow.parquet

    if not (source := stream.plain_file()):
        raise InputError(f"{stream.name} is Parquet, which cannot be read from a pipe")
    number = 0
    try:
        file = pyarrow.parquet.ParquetFile(source, pre_buffer=False, buffer_size=1 << 20)
        present = file.schema_arrow.names
        columns = _parquet_columns(stream.name, present, names, typed)
        kept = present if typed and typed.with_cells else []
        for batch in file.iter_batches(_PARQUET_ROWS, columns=kept or columns, use_threads=False):
            texts = (batch[name].cast(pyarrow.string()).to_pylist() for name in columns)
            others = zip(*(_cell_texts(batch[name]) for name in kept), strict=True)
            for row in zip(*texts, strict=True):
                number += 1
                cells = list(zip(kept, next(others), strict=True)) if kept else ()
                for cell in filter(None, row) if any(row) else [""]:
                    yield Listed(stream.name, "row", number, cell.strip(), cells=cells)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"{stream.name} is not sound Parquet after row {number}: {error}"
        ) from None


def _parquet_columns(
    file: str, present: list[str], names: Sequence[str], typed: ListReading | None
) -> list[str]:
    """Return those of the `present` columns that hold the ids."""
    if typed and typed.place is not None and typed.place < len(present):
        return [present[typed.place]]
    if named := [name for name in present if tables.is_named(name, names)]:
        return named
    if len(present) > 1 or (typed and typed.column):
        advice = ". Choose one with --column" if typed else ""
        raise InputError(f"{file} has no `{names[0]}` column, only {present}{advice}")
    return present


def _cell_texts(column: Any) -> Iterator[str]:
    return ("" if value is None else str(value) for value in column.to_pylist())
