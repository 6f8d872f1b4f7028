"""Comparing a reference's volume, issue and pages with a work's."""

from typing import NamedTuple

from rapidfuzz.distance import OSA

from processors.match.rules.numbers import Number, Role
from processors.match.rules.targets import Target
from processors.match.rules.words import digits_of


class Imprint(NamedTuple):
    """The level of each field."""

    volume: str
    issue: str
    page: str
    last_page: str


def compare_imprint(numbers: list[Number], years: list[int], target: Target) -> Imprint:
    """Take the work's numbers out of the reference's. One that is left stands against its like."""
    left = list(numbers)

    def take(own: str, *roles: Role, from_end: bool = False) -> Number | None:
        digits = digits_of(own)
        same = (at for at, number in enumerate(left) if digits_of(number.value) == digits)
        places = [at for at in same if left[at].role in roles]
        return left.pop(places[-from_end]) if digits and places else None

    def rival(role: Role) -> Number | None:
        return next((number for number in left if number.role == role), None)

    cited_volume = take(target.volume, "volume") or take(target.volume, "")
    cited_page = take(target.number, "page", "", from_end=True)
    own_page = target.number if cited_page else target.page
    cited_page = cited_page or take(target.page, "page") or take(target.page, "", from_end=True)
    issue = "same" if take(target.issue, "issue", "") else ""
    volume = "same" if cited_volume else ""
    if target.volume and not volume:
        is_year = target.volume in map(str, years)
        if not issue and take(target.issue, "volume"):
            issue = "same"
        if is_year and take(target.volume[2:] + target.issue.zfill(2), "volume", ""):
            volume = issue = "same"  # year and month, as in `JCAP 1905 (2019) 012`
        elif is_year:
            volume = "same"
            if target.issue and not issue and cited_page and rival(""):  # `JHEP 06 (2019) 112`
                volume = issue = "other"
        elif take(target.volume, "issue"):
            volume = "misplaced"
        elif other := rival("volume") or (rival("") if cited_page or left[1:] else None):
            left.remove(other)
            is_year = other.value in map(str, target.years)
            volume = "misplaced" if is_year else "other"
    if not cited_page and not rival("page") and len(own_page) > 2:
        cited_page = take(own_page, "issue", "volume")
    if target.issue and not issue and rival("issue"):
        issue = "other"
    if cited_page:
        page = _same_page(cited_page.value, own_page)
        if page == "common" and volume == issue == "same":
            page = "first-of-issue"
        return Imprint(volume, issue, page, _last_page(cited_page, target))
    unplaced = [number for number in left if not number.role]
    may_be_issue = len(unplaced) == 1 and not issue and len(unplaced[0].value) < 3
    other = rival("page") or (unplaced[-1] if unplaced and not may_be_issue else None)
    if target.volume and not volume and unplaced and not rival("page"):
        return Imprint("other", issue, "", "")
    if not (target.page or target.number):
        return Imprint(volume, issue, "unrecorded" if other else "", "")
    if not other:
        return Imprint(volume, issue, "", "")
    page = _other_page(other, target)
    if page in ("other", "slip") and "other" in (volume, issue):
        page = "other-too"
    last_page = _last_page(other, target) if page in ("inside", "slip") else ""
    return Imprint(volume, issue, page, last_page)


def _same_page(cited: str, own: str) -> str:
    """`e123` is page 123, but `s12` is in a supplement, and `968b` follows `968a`."""
    if cited.lstrip("ep0") == own.lstrip("ep0"):
        return "common" if len(digits_of(own)) == 1 else "same"
    return "other-letter" if cited.isdigit() or own.isdigit() else "other"


def _other_page(cited: Number, target: Target) -> str:
    page, first, last = digits_of(cited.value), digits_of(target.page), digits_of(target.last_page)
    if page in ("1", target.issue, target.volume, *map(str, target.years)):
        return "stand-in"
    if not target.page or first == "1" or not target.page[0].isdigit():
        is_slip = OSA.distance(page, digits_of(target.number)) < 2
        return "other" if target.number and len(page) > 2 and not is_slip else "stand-in"
    are_plain = all(number.isdigit() and len(number) < 10 for number in (first, page, last))
    if are_plain and int(first) < int(page) <= int(last):
        runs_over = len(cited.last) == len(last) and cited.last > last  # as in another edition
        return "other" if runs_over else "inside"
    return "slip" if len(first) > 1 and OSA.distance(page, first) < 2 else "other"


def _last_page(cited: Number, target: Target) -> str:
    """Either may leave out the first digits, as in `1564-9`."""
    last, own = cited.last.lstrip("0"), digits_of(target.last_page)
    if not (last and own):
        return ""
    return "same" if own.endswith(last) or last.endswith(own) else "other"
