"""Where the DOIs of a text start, and how far each runs without a break."""

import re
from itertools import pairwise
from typing import NamedTuple

from citecore.ids.doi import MAX_LENGTH
from processors.extract.mining.repairs import INVISIBLE, SLASHES

GAP = rf"[\s{INVISIBLE}]"
_SLASH = rf"(?:/|%(?:25)?2[fF]|\\/|&#x2[fF];|&#47;|&sol;|[{SLASHES}])"
_START = re.compile(
    rf"10{GAP}?\.\.?{GAP}{{0,3}}(?:97[89]\.[0-9]{{2,9}}|[0-9](?:{GAP}?[0-9]){{3,8}})"
    rf"(?:\.(?!10\.[0-9]{{4}})[0-9]{{1,9}}){{0,3}}{GAP}{{0,3}}{_SLASH}"
)
_DAMAGED_START = re.compile(
    r"(?:(?P<ten>[1lI]?[0O][.,] ?|10)|(?=[0-9]{4,5}/))[0-9lO]{4,5}(?:[/_]|(?![.,]))"
)
"""It counts only where a label, or the field, says that a DOI follows."""
_LABEL = re.compile(r"(?:doi\. ?org ?/ ?|\bdoi\b[:.]?\s{0,3})", re.IGNORECASE)
_LABEL_BEFORE = re.compile(rf"{_LABEL.pattern}\Z", re.IGNORECASE)
_DATE_OR_HOST = re.compile(r"(?:\b[0-3]?\d\.10\.(?:19|20)\d\d|//\d{1,3}\.\d{1,3}\.10\.\d+)\D+\Z")
_APART = re.compile(r"(?:[,;|=>\"(\[]|doi\.org/|doi[:/]?)\Z", re.IGNORECASE)
_WORD = re.compile(rf"[^\s\x00-\x1f\x7f]{{0,{MAX_LENGTH}}}")

_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_PROOFPOINT = re.compile(r"(?<=proofpoint\.com/v2/url\?u=)[^&\s]+")


class Span(NamedTuple):
    """Where a DOI is written."""

    label: int
    """The start of a `doi:` or `doi.org/` before it, or else `start`."""
    start: int
    suffix: int
    end: int
    """The end of the unbroken string."""
    limit: int
    """The start of the next DOI, or the end of the text."""
    glued: bool
    """No space parts it from the DOI before."""
    damaged_ten: int | None
    """If its start is damaged: the length of what stands for `10.`."""
    is_unsure: bool
    """It may be the end of a number, a date or a host, and no DOI at all."""


def legible(text: str) -> str:
    """Undo the disguises that hide where a DOI starts or breaks. No character changes its place."""
    if "proofpoint" in text:
        text = _PROOFPOINT.sub(lambda url: url[0].replace("-", "%").replace("_", "/"), text)
    if not text.isascii():
        text = _FULL_WIDTH.sub(lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
    return text.replace("%20", "   ")


def spans(text: str, *, in_field: bool = False) -> list[Span]:
    """A DOI glued into another gets a span, and lies in the other's too: some DOIs hold one."""
    starts = {found.start(): found for found in _START.finditer(text)}
    labels = _LABEL.finditer(text) if "doi" in text.lower() else ()
    for place in [0] * in_field + [label.end() for label in labels]:
        if place not in starts and (damaged := _DAMAGED_START.match(text, place)):
            starts[place] = damaged
    found: list[Span] = []
    next_start = next_apart = len(text)
    for before, this in reversed(list(pairwise([None, *map(starts.get, sorted(starts))]))):
        assert this
        start, suffix = this.span()
        glued = before is not None and _word_end(text, before.end(), start) >= start
        apart = not glued or _APART.search(text, max(start - 8, 0), start)
        label = _LABEL_BEFORE.search(text, max(start - 12, 0), start) or this
        limit = max(next_apart if apart else next_start, suffix)
        ten = len(this["ten"] or "") if this.re is _DAMAGED_START else None
        is_unsure = bool(
            ten is not None
            or text[max(start - 1, 0) : start].isdigit()
            or _DATE_OR_HOST.search(text, max(start - 10, 0), suffix)
            # "vol. 10. 2019/2020"
            or (label is this and not in_field and any(map(str.isspace, this[0])))
        )
        end = _word_end(text, suffix, limit)
        found.append(Span(label.start(), start, suffix, end, limit, glued, ten, is_unsure))
        next_start, next_apart = start, start if apart else next_apart
    return found[::-1]


def _word_end(text: str, start: int, limit: int) -> int:
    word = _WORD.match(text, start, limit)
    return word.end() if word else start
