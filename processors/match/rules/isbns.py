"""ISBNs, in one spelling for both of their lengths."""

import re

_LABELLED = re.compile(r"ISBN(?:-1[03])?\W*(\d[\d-]{8,15}[\dXx])")
_ISBN = re.compile(r"(?:978|(?=979))(\d{12}|\d{9})\d|(\d{9})[\dXx]")


def short_isbn(written: str) -> str:
    """Return the digits that both forms have, without `978` and the check digit; or nothing."""
    found = _ISBN.fullmatch(written.rpartition("/")[2].replace("-", "").replace(" ", ""))
    return found[1] or found[2] if found else ""


def isbns_in(text: str, field: str) -> list[str]:
    """Return the `short_isbn` of a reference's field, or else of the first two in its text."""
    if not field and "ISBN" not in text:
        return []
    return list(filter(None, map(short_isbn, [field] if field else _LABELLED.findall(text)[:2])))
