"""The syntax of the cells of OpenCitations' Meta CSV."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from citecore.describing.markup import without_markup
from citecore.ids import schemes
from processors.contributors.people import Person


class MetaRow(NamedTuple):
    """The columns, in the order of OpenCitations' Crossref converter."""

    id: str
    title: str = ""
    author: str = ""
    issue: str = ""
    volume: str = ""
    venue: str = ""
    pub_date: str = ""
    page: str = ""
    type: str = ""
    publisher: str = ""
    editor: str = ""


def _types(names: str) -> frozenset[str]:
    return frozenset(names.split(", "))


# By type: whether an ISBN or ISSN in a record names the work itself, or what it appeared in.
_OWN_ISBN = _types("book, dissertation, edited book, monograph, reference book, report, standard")
_OWN_ISSN = _types("book series, book set, journal, proceedings series, series, standard series")
_VENUE_ISBN = _types("book chapter, book part, book section, book track, reference entry")
_VENUE_ISSN = _types(
    "book, data file, dataset, edited book, journal article, journal issue, journal volume,"
    " monograph, peer review, proceedings, reference book, reference entry, report, report series"
)

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1b\x7f]")
_IDS_IN_BRACKETS = re.compile(r"\[((?>\s*+[^\s\[\]:]++:[^\s\[\]]++)*+\s*+)\]")
_NOT_IN_A_NAME = re.compile(r"[\[\]{}()?;,]|(?<![^\W\d_])\.")
_TIDY_NAME = re.compile(r"(?>[A-Za-z]++\.?+(?>[ '-](?=[A-Za-z]))?+)*+")
_DASH = re.compile(r"[\u00ad\u2010-\u2015\u2043\u2212]")
_PAGE = re.compile(r"[^\W_]+(?:\.[^\W_]+)*")
_THOUSANDS = re.compile(r"\b(\d\d?),(?=\d{3}\b)")
_DIGITS = re.compile(r"\d+")
_DATE = re.compile(r"\b(\d{4})(?!\d)(?:-(1[0-2]|0?[1-9])\b(?:-(3[01]|[12]\d|0?[1-9])(?!\d))?)?")
_ROMAN = re.compile(r"[ivxlcdm]+", re.IGNORECASE)


def plain(text: str) -> str:
    """One line of NFKC text."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    elif text.isalnum() or not text:
        return text
    return " ".join((text if text.isprintable() else _CONTROL.sub("", text)).split())


def prose(text: str) -> str:
    """As `plain`, and `without_markup`."""
    return plain(without_markup(text) if "<" in text or "&" in text else text)


def with_ids(name: str, ids: Sequence[str]) -> str:
    """`Name [scheme:value ...]`. Brackets in the name that would read as ids become round."""
    if "[" in name:
        name = _IDS_IN_BRACKETS.sub(r"(\1)", name)
    return f"{name} [{' '.join(ids)}]".lstrip() if ids else name


def own_ids(doi: str, type_: str, isbns: list[str], issns: list[str], has_venue: bool) -> str:
    """The `id` cell."""
    ids = [f"doi:{doi}"]
    if isbns and type_ in _OWN_ISBN:
        ids += schemes.labelled("isbn", isbns)
    if type_ in _OWN_ISSN or (type_ == "report series" and not has_venue):
        ids += schemes.labelled("issn", issns)
    return " ".join(ids)


def venue_ids(type_: str, isbns: list[str], issns: list[str]) -> list[str]:
    ids = schemes.labelled("isbn", isbns) if type_ in _VENUE_ISBN else []
    return ids + schemes.labelled("issn", issns) if type_ in _VENUE_ISSN else ids


def page_range(written: str) -> str:
    """`first-last`. As in OpenCitations' own data, a range is in digits or Roman numerals."""
    pages = _PAGE.findall(prose(_THOUSANDS.sub(r"\1", written) if "," in written else written))
    if len(pages) > 1:
        numbers = (_ROMAN.fullmatch(page) or _DIGITS.search(page) for page in pages)
        pages = [number[0] for number in numbers if number]
    return f"{pages[0]}-{pages[-1]}" if pages else ""


def iso_date(written: str) -> str:
    """`2012-03-31`, `2012-03` or `2012`: as much of a date as is certain, without any time."""
    if not (found := _DATE.search(written)):
        return ""
    return "-".join(part.zfill(2) for part in found.groups() if part)


def agent_name(person: Person) -> str:
    """`Family, Given`, with the comma even if a half is missing. An organisation has none."""
    if person.name:
        return _name_part(person.name)
    family, given = _name_part(person.family), _name_part(person.given)
    return f"{family}, {given}" if family or given else ""


def agents(named: Iterable[tuple[str, str | None]]) -> str:
    """The `author` or `editor` cell, from each `agent_name` with its ORCID iD."""
    listed = (f"{name} [orcid:{orcid}]".lstrip() if orcid else name for name, orcid in named)
    return "; ".join(filter(None, listed))


def _name_part(text: str) -> str:
    if _TIDY_NAME.fullmatch(text):
        return text
    spaced = prose(text).replace(",", " ").replace(";", " ")
    return " ".join(_DASH.sub("-", _NOT_IN_A_NAME.sub("", spaced)).split())
