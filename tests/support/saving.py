"""The ways in which programs, spreadsheets and people save one table."""

import csv
import datetime
import gzip
import io
import tarfile
import zipfile

import xlsxwriter
from odf import opendocument, table, text


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in members.items():
            header = tarfile.TarInfo(name)
            header.size = len(content)
            archive.addfile(header, io.BytesIO(content))
    return buffer.getvalue()


def as_csv(rows, encoding="utf-8", *, above="", end="\n", **dialect):
    lines = io.StringIO()
    csv.writer(lines, lineterminator=end, **dialect).writerows(rows)
    return (above + lines.getvalue()).encode(encoding)


def as_xlsx(sheets, hidden=()):
    """A workbook with the rows of each named sheet."""
    buffer = io.BytesIO()
    options = {"strings_to_formulas": False, "default_date_format": "d mmm yy", "in_memory": True}
    with xlsxwriter.Workbook(buffer, options) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            if name in hidden:
                sheet.hide()
    return buffer.getvalue()


def as_ods(sheets):
    def cell(value):
        if isinstance(value, int | float):
            return table.TableCell(valuetype="float", value=value)
        if isinstance(value, datetime.date):
            return table.TableCell(valuetype="date", datevalue=value)
        made = table.TableCell(valuetype="string") if value else table.TableCell()
        for line in value.splitlines():
            made.addElement(text.P(text=line))
        return made

    document, buffer = opendocument.OpenDocumentSpreadsheet(), io.BytesIO()
    for name, rows in sheets.items():
        document.spreadsheet.addElement(sheet := table.Table(name=name))
        for values in rows:
            sheet.addElement(row := table.TableRow())
            for value in values or [""]:
                row.addElement(cell(value))
    document.write(buffer)
    return buffer.getvalue()


def _retitled(change):
    return lambda rows: as_csv([list(map(change, rows[0])), *rows[1:]])


def _with_empty_rows(rows):
    empty = [""] * len(rows[0])
    return as_csv([each for row in rows for each in (empty, [], row)] + [empty, [" "]])


def _typed(rows):
    return "".join(" " + " , ".join(f'"{cell}"' for cell in row) + " \n" for row in rows).encode()


_NOTES = ("Notes", 'A "long",\nnote; here')
_CLUTTER = {"README.txt": b"About this", "__MACOSX/._t.csv": b"\0\5", "manifest.json": b"{}"}

WAYS = {
    "plain": as_csv,
    "UTF-8 with a BOM": lambda rows: as_csv(rows, "utf-8-sig", quoting=csv.QUOTE_ALL),
    "UTF-16 with tabs": lambda rows: as_csv(rows, "utf-16", end="\r\n", delimiter="\t"),
    "UTF-16 without a BOM": lambda rows: as_csv(rows, "utf-16-le"),
    "UTF-16, big-endian": lambda rows: as_csv(rows, "utf-16-be", above="Title\n"),
    "Windows-1252": lambda rows: as_csv(rows, "cp1252", end="\r\n"),
    "Macintosh": lambda rows: as_csv(rows, "mac-roman", end="\r"),
    "MS-DOS": lambda rows: as_csv(rows, "cp850", end="\r\n"),
    "semicolons": lambda rows: as_csv(rows, delimiter=";"),
    "a sep= line": lambda rows: as_csv(rows, above="sep=;\r\n", delimiter=";"),
    "bars": lambda rows: as_csv(rows, delimiter="|"),
    "no last line end": lambda rows: as_csv(rows).rstrip(),
    "doubled CR": lambda rows: as_csv(rows, end="\r\r\n"),
    "capitals": _retitled(str.upper),
    "spaces in the header": _retitled(lambda name: f" {name.replace('_', ' ').title()}\xa0"),
    "empty rows": _with_empty_rows,
    "a title": lambda rows: as_csv(rows, above='"Export, of 5 May; final",,\n,,\n\n'),
    "empty columns": lambda rows: as_csv([["", *row, "", ""] for row in rows]),
    "another order": lambda rows: as_csv([row[::-1] for row in rows]),
    "a column of notes": lambda rows: as_csv([[*r, _NOTES[n > 0]] for n, r in enumerate(rows)]),
    "typed with spaces": _typed,
    "joined with cat": lambda rows: b"".join(as_csv([rows[0], r], "utf-8-sig") for r in rows[1:]),
    "gzip": lambda rows: gzip.compress(as_csv(rows)),
    "zip": lambda rows: zipped(_CLUTTER | {"t.csv": as_csv(rows, "utf-16")}),
    "zip in a tar": lambda rows: tarred(_CLUTTER | {"t.zip": zipped({"t.csv": as_csv(rows)})}),
}
"""Each takes the rows, header first, and gives the bytes of a file."""

NAMED_ENCODINGS = {
    "UTF-16 without a BOM": "utf-16-le",
    "UTF-16, big-endian": "utf-16-be",
    "MS-DOS": "cp850",
}
"""The ways in which chardet misreads some of the tables, which therefore need `--encoding`."""

UNREADABLE = {
    "a damaged workbook": (
        zipped({"[Content_Types].xml": "<Types/>", "xl/a.xml": ""}),
        "save it as CSV",
    ),
    "a damaged old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "save it as CSV"),
    "XML": (b'<?xml version="1.0"?>\n<table/>', "it is XML"),
    "a web page": (b"<!DOCTYPE html>\n<title>Sign in</title>", "it is a web page"),
    "another table": (b"colour,size\nred,1\n", "it starts with 'colour,size'"),
    "a cut zip": (zipped({"t.csv": "id\n" * 99})[:-30], "cut, corrupt or unreadable zip"),
}
"""Files that are given in place of a table, each with the cause that a refusal must name."""
