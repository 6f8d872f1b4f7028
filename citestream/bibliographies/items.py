"""`Item`: one reference of a bibliography, in the form in which the index takes a reference."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from citecore.descriptions import MAX_AUTHORS

_YEAR = re.compile(r"(?<!\d)(?:1[5-9]|20)\d\d")
_PAGE_RANGE = re.compile(r"\s*[-\u2010-\u2015]+\s*")
_ABOUT_A_NOTICE = re.compile(
    r"(?is)\b(?:errat(?:um|a)|corrigendum|(?:correc|retrac)tion)(?: in)?:.*"
)
"""The part of a note whose identifier is not that of the reference."""


@dataclass(frozen=True)
class Item:
    line: int
    key: str | None
    """Its citation key, or its label in the list."""
    text: str
    """As one line, for people."""
    reference: str | Mapping[str, object] = ""
    """Free text, or the fields of an item of Crossref's `reference` list."""
    fault: str | None = None
    """Why it could not be read."""
    span: tuple[int, int] = (0, 0)
    """Its offsets in the text, for a format that can be saved."""


@dataclass(kw_only=True)
class ItemFields:
    """What the formats with fields have in common, as plain text."""

    authors: Sequence[str]
    """As `Family, Given`."""
    title: str
    venue: str
    is_book: bool
    date: str
    volume: str
    issue: str
    pages: str
    edition: str
    publisher: str
    isbn: str
    doi: str
    url: str
    note: str
    """Other text that may hold an identifier."""

    def item(self, line: int, key: str | None, span: tuple[int, int] = (0, 0)) -> Item:
        """Return the reference that these fields make."""
        year = found[0] if (found := _YEAR.search(self.date)) else ""
        pages = _PAGE_RANGE.sub("-", self.pages)
        authors = "; ".join(self.authors[:MAX_AUTHORS])
        fields = {
            "author": authors,
            "volume-title" if self.is_book and not self.venue else "article-title": self.title,
            "journal-title": self.venue,
            "year": year,
            "volume": self.volume,
            "issue": self.issue,
            "first-page": pages.partition("-")[0],
            "edition": self.edition,
            "ISBN": self.isbn if self.is_book else "",
            "DOI": self.doi,
            "URL": self.url,
            "note": _ABOUT_A_NOTICE.sub("", self.note),
        }
        names = authors + " et al." * (len(self.authors) > MAX_AUTHORS)
        imprint = (self.venue or self.publisher, self.volume + _bracketed(self.issue), pages)
        parts = (f"{names} {_bracketed(year)}", self.title, ", ".join(filter(None, imprint)))
        text = " ".join(_sentence(part.strip()) for part in parts if part.strip())
        if self.note and not self.title:  # the whole reference may be in the note
            fields["unstructured"] = text = f"{text} {self.note}".strip()
        reference = {name: value for name, value in fields.items() if value}
        return Item(line, key, text or self.doi or self.url, reference, span=span)


def broken(line: int, key: str | None, written: str, fault: str) -> Item:
    """Return the item for an entry that cannot be read."""
    text = " ".join(written[:300].split()).encode(errors="replace").decode()
    return Item(line, key, text, fault=fault)


def with_line_feeds(text: str) -> str:
    """Return `text` with LF for each lone CR, so that all offsets stay."""
    return re.sub(r"\r(?!\n)", "\n", text)


def line_end_of(text: str) -> str:
    """Return the first line end in `text`; LF if it has none."""
    return found[0] if (found := re.search(r"\r\n?|\n", text)) else "\n"


class LineCounter:
    """Gives the line numbers of rising offsets in a text whose lines end in LF."""

    def __init__(self, text: str) -> None:
        self._text, self._offset, self._line = text, 0, 1

    def at(self, offset: int) -> int:
        self._line += self._text.count("\n", self._offset, offset)
        self._offset = offset
        return self._line


def _bracketed(text: str) -> str:
    return f"({text})" if text else ""


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."
