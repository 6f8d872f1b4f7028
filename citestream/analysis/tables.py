"""Reading CSV tables by column name, as programs write them and as spreadsheets save them."""

import csv
import io
import sys
from collections.abc import Iterator, Sequence
from itertools import islice

from citecore.errors import InputError
from citestream.analysis.documents import as_file
from citestream.analysis.staging import Reject
from producers.files.archives import Stream

FORMULA_STARTS = "=+-@"
"""A spreadsheet would run a cell that starts with one of these, so we write a `'` before it."""

_DEFUSED = tuple(f"'{start}" for start in FORMULA_STARTS)
_LINES_ABOVE_HEADER = 10


def read_table(
    document: Stream, layouts: Sequence[Sequence[str]], reject: Reject
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line, and its cells in the first of `layouts` that the header has, and in `type`.

    Raises `InputError` if the header fits no layout, the quoting is broken, or one of these cells
    is not UTF-8. Other cells may be in any encoding.
    """
    csv.field_size_limit(sys.maxsize)
    lines = io.TextIOWrapper(as_file(document), "utf-8", "surrogateescape", newline="")
    header_line, delimiter, header, layout = _find_header(lines, layouts, document.name)
    columns = [(name, header.index(name)) for name in (*layout, "type") if name in header]
    if twice := [name for name, _ in columns if header.count(name) > 1]:
        raise InputError(f"{document.name}, line {header_line}: two columns are named {twice[0]}")
    rows = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=True)
    key, line = layout[0], header_line + 1
    try:
        for row in rows:
            if len(row) == len(header):
                cells = {name: _text(row[number]) for name, number in columns}
                is_header = cells[key].strip('\ufeff"').lower() == key  # of files joined by `cat`
                if any(row) and not is_header:
                    yield line, cells
            elif "".join(row).strip():
                reason = f"{len(row)} cells, where the header has {len(header)}"
                reject(f"{document.name}, line {line}", reason)
            line = header_line + rows.line_num + 1
    except csv.Error as error:
        raise InputError(f"{document.name}, line {line}: broken quoting: {error}") from None
    except UnicodeError:
        raise InputError(f"{document.name}, line {line}: not UTF-8. Save it as that") from None


def _find_header(
    lines: Iterator[str], layouts: Sequence[Sequence[str]], name: str
) -> tuple[int, str, list[str], Sequence[str]]:
    first = ""
    for number, line in enumerate(islice(lines, _LINES_ABOVE_HEADER), 1):
        first = first or line.strip()
        delimiter = max(",;\t|", key=line.count)
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        header = [cell.strip().lower() for cell in cells]
        for layout in layouts:
            if set(layout) <= set(header):
                return number, delimiter, header, layout
    wanted = ", or ".join(" and ".join(f"`{column}`" for column in layout) for layout in layouts)
    found = f"it starts with {first[:80]!r}" if first else "it is empty"
    raise InputError(f"{name}, line 1: expected a CSV header with {wanted}, but {found}")


def _text(cell: str) -> str:
    if not cell.isascii():
        cell.encode()  # raises on the stand-ins for undecodable bytes
    return cell[1:] if cell.startswith(_DEFUSED) else cell.strip()
