"""Cutting a text that holds several references, as is the custom in chemistry and physics."""

import re

MOST_PARTS = 12

_YEAR = r"(?:1[89]|20)\d\d"
_years = re.compile(rf"{_YEAR}(?!\d)").findall
_RANGE = r"\ ?[-\u2013]\ ?[A-Za-z]?\d+"
_IMPRINT = re.compile(
    rf"""(?<![\w-]) (?:{_YEAR}[,;]\ ?)? [A-Z]?\d{{1,4}}               # a volume,
         (?: \ ?\([\d-]+\)[,:]?\ ? | [,:]\ ? | (?<!{_YEAR})\ )        # its issue or year,
         (?:pp?\.\ ?)? (?!{_YEAR}[;.)]) [A-Za-z]?\d+ (?P<range>{_RANGE})?  # pages,
         (?P<year> ,?\ \({_YEAR}[a-z]?\) | ,\ {_YEAR} )?
         (?: ,?\ \[[\w:.-]+[./]\d{{4,7}}\] )?                         # an arXiv id,
         (?: \]?[;.]\s+ | \s+(?=\[|\([b-z]\)) | \]?\W*$               # and the reference's end
           | ,?\ and\ ref\w+\W+(?:cited\ )?therein\W*
           | (?(year) ,?\ (?=(?:and\ )?[A-Z]\.) | (?(range) \ (?=[A-Z][a-z]+,?\ [A-Z]\b) | (?!))) )
    """,
    re.VERBOSE,
)
_OPENING = re.compile(r"\[|(?:\(?[a-z]\)|and|see also|see)\s+", re.IGNORECASE)
_SAME_VENUE = re.compile(r"(?:ibid\w*\W*)?(?=[A-Z]?\d)", re.IGNORECASE)
_TRAILER = re.compile(r"(?:erratum|comment|retraction|update) in\b", re.IGNORECASE)


def may_have_parts(text: str) -> bool:
    """Whether a text has two years, which is quick to tell."""
    return len(_years(text)) > 1


def parts_of(text: str) -> list[str]:
    """Return the references in a text, each with a year, a volume and a page; or the whole text.

    One that starts with `ibid.` or with its numbers gets the authors and venue of the one before.
    """
    if not may_have_parts(text):
        return [text]
    parts: list[str] = []
    start, head = 0, ""
    for imprint in _IMPRINT.finditer(text):
        if opening := _OPENING.match(text, start) if parts else None:
            start = opening.end()
        part = text[start : imprint.end()].rstrip(";, ")
        if _TRAILER.match(part) or len(parts) == MOST_PARTS:
            break
        if not _years(part):
            continue
        if parts and (same := _SAME_VENUE.match(part)):
            part = head + part[same.end() :]
        else:
            head = text[start : imprint.start()]
        parts.append(part)
        start = imprint.end()
    return parts if len(parts) > 1 else [text]
