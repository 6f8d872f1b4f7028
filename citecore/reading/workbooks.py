"""Excel and OpenDocument workbooks. Each sheet becomes text with tabs, and is read as any table."""

import datetime
import io
import logging
import re
from collections.abc import Iterable, Iterator

from citecore.errors import InputError
from citecore.reading import kinds, zips
from citecore.reading.streams import Stream

log = logging.getLogger(__name__)

_MAX_BYTES = 256 << 20
_LINE_BREAK = "\u2028"
"""Stands for a line break in a cell, so that the number of a line is that of its row."""
_INSPECTED_BYTES = 4 << 20
_NO_RESULT = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
"""A formula as a program writes it. One that has been worked out to an empty text has `str`."""
_NEEDS_QUOTES = re.compile(r'\A |["\t]')


def sheets(workbook: Stream) -> Iterator[Stream]:
    """Yield each visible sheet that is not empty, under the name `file:sheet`.

    A formula gives its saved result. Raises `InputError` if the file cannot be read as a workbook.
    """
    from python_calamine import CalamineError, SheetTypeEnum, SheetVisibleEnum, load_workbook

    try:
        with load_workbook(_in_memory(workbook)) as opened:
            for sheet in opened.sheets_metadata:
                name = f"{workbook.name}:{sheet.name}"
                if sheet.visible != SheetVisibleEnum.Visible:
                    log.info("%s is hidden, and is passed over", name)
                elif sheet.typ == SheetTypeEnum.WorkSheet:
                    rows = opened.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                    if (text := "\n".join(map(_line, rows))).strip():
                        stream = Stream(io.BytesIO(text.encode()), name)
                        stream.is_utf8 = True
                        yield stream
    except CalamineError as error:
        raise InputError(
            f"{workbook.name} is a damaged or encrypted workbook, or another kind of office"
            f" document ({error}): save it as CSV"
        ) from None


def as_typed(cell: str) -> str:
    """Return a cell of one of `sheets` with its line breaks."""
    return cell.replace(_LINE_BREAK, "\n")


def _in_memory(workbook: Stream) -> io.BytesIO:
    if len(data := workbook.read(_MAX_BYTES + 1)) > _MAX_BYTES:
        raise InputError(f"{workbook.name} is over {_MAX_BYTES >> 20} MiB: save it as CSV")
    if data.startswith(kinds.ZIP):
        with zips.open_zip(Stream(io.BytesIO(data), workbook.name)) as archive:  # refuses a bomb
            if any(map(_lacks_results, archive.files(archive.entries))):
                log.warning(
                    "%s has formulas with no saved result, which are read as blank: open it in a"
                    " spreadsheet program, and save it",
                    workbook.name,
                )
    return io.BytesIO(data)


def _lacks_results(member: Stream) -> bool:
    is_sheet = "xl/worksheets/" in member.name
    return is_sheet and bool(_NO_RESULT.search(member.peek(_INSPECTED_BYTES)))


def _line(row: Iterable[object]) -> str:
    cells = (re.sub(r"\r\n?|\n", _LINE_BREAK, _text(value)) for value in row)
    return "\t".join(
        '"' + c.replace('"', '""') + '"' if _NEEDS_QUOTES.search(c) else c for c in cells
    )


def _text(value: object) -> str:
    match value:
        case bool():
            return str(value).upper()
        case float():
            return f"{value:.15g}"  # a spreadsheet's precision, and 2019 for 2019.0
        case datetime.datetime() if value.time() == datetime.time():
            return str(value.date())
    return str(value)
