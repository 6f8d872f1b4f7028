"""The rows of an analysis's input table, with the bad ones rejected."""

from collections.abc import Iterator, Sequence

from citecore.errors import InputError
from citecore.reading import tables
from citecore.reading.streams import Stream
from citestream.analysis.staging import Reject
from citestream.spreadsheets import unguarded


def sound_rows(
    document: Stream, layouts: Sequence[tables.Layout], reject: Reject
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row's line, and its cells of the first fitting layout, and perhaps `type`.

    Raises `InputError` if no layout fits, and at broken quoting, which is how a cut file ends.
    """
    for row in tables.read_table(document, layouts, ["type"]):
        if isinstance(row, tables.Row):
            for name, cell in row.cells.items():
                if cell[:1] == "'":
                    row.cells[name] = unguarded(cell)
            yield row.line, row.cells
        elif row.reason.startswith(tables.BROKEN_QUOTING):
            raise InputError(f"{document.name}, line {row.line}: {row.reason}")
        else:
            reject(f"{document.name}, line {row.line}", row.reason)
