"""Comparing a reference's volume, issue and page with a work's."""

import re
from typing import NamedTuple

from processors.match.rules.clues import Clues
from processors.match.rules.numbers import Numbers
from processors.match.rules.targets import Target

Verdict = bool | None
"""True: it agrees. False: it contradicts. None: one of the two does not say."""

_INITIALS = re.compile(r"^[a-z]+")


class Imprint(NamedTuple):
    volume: Verdict
    issue: Verdict
    page: Verdict


def compare_imprint(clues: Clues, numbers: Numbers, target: Target) -> Imprint:
    """A number whose role is plain is held against its like. Any other may explain one of ours."""
    unexplained = list(numbers.others)

    def explains(*own: str) -> bool:
        found = next((number for number in own if number in unexplained), "")
        if found:
            unexplained.remove(found)
        return bool(found)

    def verdict(stated: str, *own: str) -> Verdict:
        if not any(own):
            return None
        if not stated:
            return explains(*own) or None
        explains(stated)
        return any(_is_same(stated, number) for number in own)

    stated_page = clues.page or numbers.page
    page = verdict(stated_page, target.page, target.number)
    volume = verdict(_bare(clues.volume), _bare(target.volume))
    if volume is None and target.volume:
        is_lettered = explains(*(n for n in unexplained if _bare(n) == _bare(target.volume)))
        volume = is_lettered or target.volume in map(str, numbers.years) or None
    issue = verdict(clues.issue or numbers.issue, target.issue)
    misplaced = (target.issue, target.page, *map(str, target.years))  # right, in the wrong field
    if page is False and (stated_page in misplaced or _may_be_in(stated_page, target)):
        page = None
    if volume is False and clues.volume in misplaced:
        volume = None
    explains(numbers.page)
    explains(numbers.issue)
    # A number that is left stands against whichever of the two was not found.
    if unexplained and volume is None and target.volume and not clues.volume:
        volume = False
    elif unexplained and page is None and (target.page or target.number):
        may_be_issue = len(unexplained) == 1 and not target.issue
        page = None if may_be_issue else False
    return Imprint(volume, issue, page)


def _may_be_in(page: str, target: Target) -> bool:
    """A page inside the work, as in a quotation; or page 1, as before it was in an issue."""
    first, last = target.page, target.last_page
    are_plain = all(number.isdigit() and len(number) < 10 for number in (first, page, last))
    return page == "1" or (are_plain and int(first) < int(page) <= int(last))


def _bare(volume: str) -> str:
    """Without the journal's initials, as in `AC19`. One letter names a series, and counts."""
    return _INITIALS.sub("", volume) if volume[1:2].isalpha() else volume


def _is_same(one: str, other: str) -> bool:
    """`e123` and `123` are; `s12` is in a supplement, and is not page 12."""
    return bool(other) and one.lstrip("ep0") == other.lstrip("ep0")
