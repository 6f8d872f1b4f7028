"""The lines of text that was copied from pages, without the pages' numbers and running heads."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

_EMPTY = re.compile(
    r"""[\W_]*+ (?: page\ \d+(?:\ of\ \d+)?
      | (?>(?:Google\ Scholar|Cross\ ?Ref|PubMed(?:\ Central)?|Web\ of\ Science|Scopus|Medline|CAS
           |ADS|(?:View\ |PMC\ free\ )?Article|Full\ Text|MathSciNet|MATH|PDF|DOI(?=\])) [\W_]*+
        )++ )? [\W_]*+""",
    re.IGNORECASE | re.VERBOSE,
)
"""A rule, `Page 2 of 9`, or the links that a journal's site puts below each reference."""
_STAMP = re.compile(
    r"""(?:This\ content\ d|D)ownloaded\ (?:from|by)\b | All\ use\ subject\ to\ http
      | (?:©|Copyright\ ©?)\ ?\d{4} | (?:bio|med)Rxiv\ preprint\ doi:.*this\ version\ posted
      | Author\ Manuscript\Z | .*Author\ manuscript;\ available\ in\ PMC
      | \d{1,4}\ of\ \d{1,4}\Z | [-\u2013]\ \d{1,4}\ [-\u2013]\Z
      | (?:[\w.'-]+\ ){1,4}et\ al\.\ ?/\ \w""",
    re.VERBOSE,
)
"""What publishers print on each page."""
_NUMBERED = re.compile(r"(?:(\d{1,4})\s+)?(.*?)(?:(?<![,:;])\s+(\d{1,4}))?", re.DOTALL)
_SHORT_AUTHORS = re.compile(r"(?:[\w.'-]+ ){1,4}(?:et al|ET AL)\.?")
_LEADS_TO_NUMBER = re.compile(r"(?:[,:;/\-\u2013]|\b(?:pp?|[Vv]ol|[Nn]o)\.|[A-Za-z])\Z")
_LEAST_PAGE = 20
"""In lines."""
_PAGE_DIGITS, _FIRST_YEAR = 4, 1500


class Line(NamedTuple):
    number: int
    text: str
    indent: int
    follows_blank: bool
    page: int
    """How many form feeds precede it."""
    ahead: str = ""
    """The text of the next line. `without_furniture` sets this and `follows_furniture`."""
    follows_furniture: bool = False


class _Place(NamedTuple):
    """Where a text stands that may be a running head."""

    at: int
    page: int
    """The number on its line, or alone on one beside it; or 0."""
    is_top: bool
    """Only a number, if anything, is between it and a form feed."""


def filled(lines: Iterable[str]) -> Iterator[Line]:
    """Yield the lines that say anything."""
    follows_blank, page = False, 0
    for number, line in enumerate(lines, 1):
        page += line.count("\f")
        line = line.lstrip("\f\ufeff")
        if _EMPTY.fullmatch(text := line.strip()):
            follows_blank = True
        else:
            indent = len(line[: line.index(text)].expandtabs())
            yield Line(number, text, indent, follows_blank, page)
            follows_blank = False


def running_heads(sample: Sequence[Line]) -> set[str]:
    """Return the texts, without a page's number, that stand at the top or foot of pages."""
    places = defaultdict(list)
    for at, line in enumerate(sample):
        if _may_be_head(head := _parts(line)[0]):
            places[head].append(_place(sample, at))
    tops = (place for found in places.values() for place in found if place.is_top and place.page)
    offsets = Counter(place.page - sample[place.at].page for place in tops)

    def shows_head(head: str, place: _Place) -> bool:
        if _SHORT_AUTHORS.fullmatch(head):
            return 0 < place.page < _FIRST_YEAR or (place.is_top and place.at > 0)
        return bool(place.is_top and place.page) and offsets[place.page - sample[place.at].page] > 1

    return {
        head
        for head, found in places.items()
        if any(shows_head(head, place) for place in found) or _recurs_by_pages(found)
    }


def without_furniture(lines: Iterable[Line], heads: set[str]) -> Iterator[Line]:
    """Yield the lines that are not one of `heads`, a publisher's stamp or the number of a page."""
    before: Line | None = None
    is_at_edge = False
    for line, following in pairwise(chain(lines, [None])):
        assert line
        if line.text.isdecimal():
            is_text = before and not is_at_edge and _ends_reference(before, line, following, heads)
        else:
            is_text = not _is_head(line, heads)
        if is_text:
            if before:
                yield before._replace(ahead=line.text)
            before, is_at_edge = line._replace(follows_furniture=is_at_edge), False
        else:
            is_at_edge = True
    if before:
        yield before


def _ends_reference(before: Line, number: Line, following: Line | None, heads: set[str]) -> bool:
    """Tell whether a number on a line of its own belongs to a reference, and not to the page."""
    if len(number.text) > _PAGE_DIGITS or re.search(r"\d[-\u2013]\Z", before.text):
        return True
    is_set_apart = number.page != before.page or (number.follows_blank and not before.follows_blank)
    if is_set_apart or (following and following.text[0].islower()):
        return False
    if following and (following.page != number.page or _is_head(following, heads)):
        return before.text.endswith(",") and not number.follows_blank
    return _LEADS_TO_NUMBER.search(before.text) is not None


def _is_head(line: Line, heads: set[str]) -> bool:
    return bool(_STAMP.match(line.text) or (heads and _parts(line)[0] in heads))


def _may_be_head(text: str) -> bool:
    is_sentence = text.endswith((".", ",", ";", ":", "-")) and not _SHORT_AUTHORS.fullmatch(text)
    return " " in text and not is_sentence and not text.startswith(("[", "doi", "http"))


def _parts(line: Line) -> tuple[str, int]:
    """Return a line's text without a number at either end, and that number or 0."""
    found = _NUMBERED.fullmatch(" ".join(line.text[:300].split()))
    return (found[2], int(found[3] or found[1] or 0)) if found else ("", 0)


def _place(sample: Sequence[Line], at: int) -> _Place:
    beside = [line.text for line in sample[max(at - 1, 0) : at + 2]]
    numbers = [int(text) for text in beside if text.isdecimal() and len(text) <= _PAGE_DIGITS]
    above = at - 1 - beside[0].isdecimal()
    is_top = above < 0 or sample[above].page != sample[at].page
    return _Place(at, numbers[-1] if numbers else _parts(sample[at])[1], is_top)


def _recurs_by_pages(places: list[_Place]) -> bool:
    """Tell whether a text comes again at the top of pages, with their numbers, or as often."""
    gaps = [b.at - a.at for a, b in pairwise(places)]
    if not gaps or min(gaps) < _LEAST_PAGE:
        return False
    return (
        all(place.is_top for place in places)
        or any(a.page and 0 < b.page - a.page <= 2 for a, b in pairwise(places))
        or (len(gaps) > 1 and max(gaps) < 1.1 * min(gaps))
    )
