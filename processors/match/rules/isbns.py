"""ISBNs, in one spelling for both of their lengths."""

import re

_IN_TEXT = re.compile(
    r"""(?i:isbn) (?:-1[03])? \W* ((?:97[89]\W?)?(?:\d\W?){9}[\dXx]) \b
      | (?<=[ (]) 978\W ((?:\d\W?){9}\d) (?=[ .,;)]|$)""",
    re.VERBOSE,
)
_MARKS = re.compile(r"\W")
_ISBN = re.compile(r"(?:978|(?=979))(\d{12}|\d{9})\d|(\d{9})[\dXx]")


def short_isbn(written: str) -> str:
    """Return the digits that both forms have, without `978` and the check digit; or nothing."""
    found = _ISBN.fullmatch(_MARKS.sub("", written.rpartition("/")[2]))
    return found[1] or found[2] if found else ""


def isbns_in(text: str, field: str) -> list[str]:
    """Return the `short_isbn` of a reference's field, or else of the first two in its text."""
    if not (field or "SBN" in text or "sbn" in text or " 978" in text or "(978" in text):
        return []
    written = [field] if field else ["".join(found) for found in _IN_TEXT.findall(text)[:2]]
    return list(filter(None, map(short_isbn, written)))
