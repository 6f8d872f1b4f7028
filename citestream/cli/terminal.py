"""Rows as a table for a person at a terminal."""

import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from rich.cells import cell_len, set_cell_size

from citestream.reader.tables import Row, text_of

_ROWS_MEASURED = 1000
_LEAST_LAST_WIDTH = 24


def table_lines(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[bytes]:
    """Aligned by the first rows, so that any number can stream. Unknown shows as `?`.

    On a terminal the last column is cut to its width. No other cell is ever cut.
    """
    lines = ([_shown(row[name]) for name in columns] for row in rows)
    first = [list(map(_shown, columns)), *islice(lines, _ROWS_MEASURED)]
    widths = [max(map(cell_len, column)) for column in zip(*first, strict=True)][:-1]
    left = shutil.get_terminal_size().columns - sum(widths) - 2 * len(widths)
    room = max(left, _LEAST_LAST_WIDTH) if sys.stdout.isatty() else sys.maxsize
    for *cells, last in chain(first, lines):
        padded = (c + " " * (width - cell_len(c)) for c, width in zip(cells, widths, strict=True))
        last = last if cell_len(last) <= room else set_cell_size(last, room - 1) + "…"
        yield "  ".join([*padded, last]).rstrip().encode() + b"\n"


def _shown(cell: object) -> str:
    """Without characters that a terminal would act on."""
    text = "?" if cell is None else text_of(cell)
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
