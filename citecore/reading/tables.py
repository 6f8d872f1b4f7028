"""The one reader of tables, as programs write them and as spreadsheets save them."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice, tee
from typing import NamedTuple

from citecore.errors import InputError
from citecore.ids import doi as dois
from citecore.reading import kinds, text
from citecore.reading.streams import Stream

UNDIVIDED = "\x1f"
"""The delimiter of a table of one column, whose cells may hold any of the usual ones."""
BROKEN_QUOTING = "broken quoting"

_DELIMITERS = ",;\t|"
_BLANK = f'{_DELIMITERS} "\r\n\ufeff'
_HEAD_BYTES = 256 << 10
_HEAD_LINES = 100
_MAX_LINES_ABOVE_HEADER = 20
_MAX_LINES_REREAD = 10_000_000
_SEMICOLON_IN_DOI = re.compile(r"(?<=\d\.\d\.[a-z]{2});(?=\d)|(?<=&[lg]t);", re.IGNORECASE)
"""That of the many DOIs that end like `3.0.CO;2-S`, and of their brackets as HTML has them."""
_SPACE_AFTER_QUOTE = re.compile(r'" +(?=[,;\t|\r\n]|\Z)')

Layout = Sequence[str]
"""The columns that a table must have."""


class AmbiguousError(InputError):
    """A table can be read in more than one way."""

    def __init__(self, name: str, line: int, cause: str) -> None:
        super().__init__(name, line, cause)
        self.name, self.line, self.cause = name, line, cause

    def __str__(self) -> str:
        return f"{self.name}, line {self.line}: {self.cause}"


class Header(NamedTuple):
    """How to read a table. `line` is that of the header, or of the last line above the rows."""

    line: int
    delimiter: str
    names: Sequence[str]
    """Of all columns, in lower case and without punctuation."""
    columns: dict[str, int]
    """The places of those that are wanted."""
    headings: Sequence[str] = ()
    """The header's cells as they are written, if there is a header."""


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    """Those of the wanted columns, without white space around them."""
    all_cells: Sequence[str] = ()
    """As they are written. They may be undecodable."""
    text: str = ""
    """Of its first line."""


class BadRow(NamedTuple):
    line: int
    reason: str
    text: str
    """Of its first line."""


def read_table(
    stream: Stream, layouts: Sequence[Layout], optional: Collection[str] = ()
) -> Iterator[Row | BadRow]:
    """The `rows` of a table that has one of `layouts`. Raises `InputError` if it has none."""
    if header := find_header(stream, layouts, optional):
        return rows(stream, header)
    raise InputError(f"{stream.name}, line 1: {header_fault(stream, layouts)}")


def find_header(
    stream: Stream, layouts: Sequence[Layout], optional: Collection[str] = ()
) -> Header | None:
    """The header that fits the first possible of `layouts`, perhaps below a title.

    Takes nothing from the stream. Raises `AmbiguousError` if a wanted column is there twice.
    """
    lines, found = head_lines(stream), None
    for number, line in lines[: _MAX_LINES_ABOVE_HEADER + 1]:
        splits = {delimiter: split(line, delimiter) for delimiter in _DELIMITERS}
        if any(dois.normalise(cell) for cells in splits.values() for cell in cells):
            break
        fitting = (_header(number, *each, layouts, optional) for each in splits.items())
        widest = max(filter(None, fitting), key=lambda each: len(each.names), default=None)
        if widest and (not found or _named(widest) > _named(found)):
            found = widest  # unless this is a title such as "DOI", and the header comes next
        elif found:
            break
    if not found:
        return None
    if twice := [name for name in found.columns if found.names.count(_key(name)) > 1]:
        raise AmbiguousError(stream.name, found.line, f"two columns are named {twice[0]}")
    if len(found.names) > 1:
        return found
    below = [line for number, line in lines if number > found.line]
    return found._replace(delimiter=common_delimiter(below, ",\t"))


def header_fault(stream: Stream, layouts: Sequence[Layout]) -> str:
    """What to tell the user of a stream in which `find_header` finds nothing."""
    wanted = ", or ".join(" and ".join(f"`{column}`" for column in layout) for layout in layouts)
    return f"expected a CSV header with {wanted}, but {describe(stream)}"


def describe(stream: Stream) -> str:
    """A clause that says what an unread stream is, or else how it starts."""
    first = head_lines(stream)[:1]
    start = f"it starts with {first[0][1].strip()[:80]!r}" if first else "it is empty"
    return kinds.foreign_format(stream.peek(1024)) or start


def rows(stream: Stream, header: Header, *, ragged: bool = False) -> Iterator[Row | BadRow]:
    """What is below the header, but for empty rows and the repeats of it that `cat` leaves.

    A row is bad if its quoting is broken, a wanted cell cannot be decoded, or it has more cells
    than the header. One with fewer is bad too, unless the table may be `ragged`.
    """
    width, columns = len(header.names), list(header.columns.items())
    fewest = 1 if ragged else max(n for n, name in enumerate(header.names, 1) if name or n == 1)
    key_name, key_place = columns[0]
    key = header.names[key_place]
    for number, line, cells in _parsed(stream, header):
        if isinstance(cells, csv.Error):
            yield BadRow(number, f"{BROKEN_QUOTING}: {cells}", line)
            continue
        if len(cells) != width:
            if _is_blank(cells):
                continue
            if len(cells) < fewest or not _is_blank(cells[width:]):
                yield BadRow(number, f"{len(cells)} cells, where the header has {width}", line)
                continue
            cells += [""] * (width - len(cells))
        wanted = {name: cells[place].strip() for name, place in columns}
        first = wanted[key_name]
        if not first.strip(_BLANK) and _is_blank(cells):
            continue
        if key and len(first) < len(key) + 8 and _key(first) == key:
            continue
        if text.is_undecodable("".join(wanted.values())):
            yield BadRow(number, f"the row {text.UNDECODABLE}", line)
        else:
            yield Row(number, wanted, cells, line)


def head_lines(stream: Stream) -> list[tuple[int, str]]:
    """The first lines that are not empty, with their numbers, as far as they are ASCII or UTF-8."""
    head = stream.peek(_HEAD_BYTES).splitlines()
    lines = enumerate((line.decode(errors="replace") for line in head), 1)
    return list(islice((each for each in lines if each[1].strip(_BLANK)), _HEAD_LINES))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one of `head_lines`."""
    csv.field_size_limit(text.MAX_LINE_BYTES)
    return [cell.strip() for cell in next(csv.reader([line], _dialect(delimiter), strict=False))]


def common_delimiter(lines: Sequence[str], candidates: str = "\t,;|") -> str:
    """The first of `candidates` that divides most of `lines`; else `UNDIVIDED`."""
    masked = [_SEMICOLON_IN_DOI.sub("", line) for line in lines]
    for delimiter in candidates:
        if sum(len(split(line, delimiter)) > 1 for line in masked) * 2 > len(lines):
            return delimiter
    return UNDIVIDED


def is_named(heading: str, names: Collection[str]) -> bool:
    """Whether a column's `heading` is one of `names`, whatever its case and punctuation."""
    return _key(heading) in map(_key, names)


def _key(name: str) -> str:
    """`OpenAlex ID` and `openalex_id` are one name."""
    return "".join(filter(str.isalnum, name.lower()))


def _header(
    line: int,
    delimiter: str,
    cells: list[str],
    layouts: Sequence[Layout],
    optional: Collection[str],
) -> Header | None:
    names = list(map(_key, cells))
    for layout in layouts:
        if all(_key(column) in names for column in layout):
            present = (column for column in (*layout, *optional) if _key(column) in names)
            places = {column: names.index(_key(column)) for column in present}
            return Header(line, delimiter, names, places, cells)
    return None


def _named(header: Header) -> int:
    return sum(map(bool, header.names))


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip(_BLANK).strip()


def _dialect(delimiter: str) -> type[csv.Dialect]:
    settings = {"delimiter": delimiter, "skipinitialspace": True, "strict": True}
    return type("Saved", (csv.excel,), settings)


def _parsed(stream: Stream, header: Header) -> Iterator[tuple[int, str, list[str] | csv.Error]]:
    """Each row's number and first line, and its cells or what is wrong with its quotes.

    A quote that is never closed costs its own line only: reading goes on from the next.
    """
    csv.field_size_limit(text.MAX_LINE_BYTES)
    dialect = _dialect(header.delimiter)
    unread: Iterator[str] = islice(text.lines(stream), header.line, None)
    number, reread = header.line + 1, 0
    while reread <= _MAX_LINES_REREAD:
        ahead, unread = tee(unread)
        reader, first = csv.reader(ahead, dialect), number
        try:
            for cells in reader:
                yield number, next(unread), cells
                number += 1
                while number < first + reader.line_num:  # a cell has line breaks
                    next(unread)
                    number += 1
            return
        except csv.Error as error:
            line = next(unread)
            yield number, line, _with_padded_quotes(line, dialect) or error
            number += 1
            reread += first + reader.line_num - number
    raise InputError(f"{stream.name}, line {number - 1}: {BROKEN_QUOTING}, here and above")


def _with_padded_quotes(line: str, dialect: type[csv.Dialect]) -> list[str] | None:
    """The cells of a line whose only fault is a space after a closing quote."""
    with suppress(csv.Error):
        return next(csv.reader([_SPACE_AFTER_QUOTE.sub('"', line)], dialect))
    return None
