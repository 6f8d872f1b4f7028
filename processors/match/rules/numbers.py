"""The numbers in free text: which are years, and which may be a volume, an issue or a page."""

import re
from typing import NamedTuple

from processors.match.rules.clues import Clues, year_in

_NUMBER = re.compile(r"(?:pp|vol|no|v)?0*([a-z]{0,3}\d+[a-z]?)")
_MONTH = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?"
)


class Numbers(NamedTuple):
    years: list[int]
    others: list[str]
    """In order. Of a range only the start is here, and no day of a month or edition."""
    page: str
    """The one of them that is written as a page, if any is."""
    issue: str
    """Likewise: as the 3 in `12(3)`, or in `12.3 (2019)`."""


def numbers_in(clues: Clues, skipped: range) -> Numbers:
    """Outside the words at the positions `skipped`, which are a title."""
    if not clues.is_free_text:
        return Numbers([], [], "", "")
    words, gaps = clues.words, [*clues.gaps, ""]
    years: list[tuple[int, int]] = []
    found: dict[int, str] = {}
    page = issue = ""
    for at, word in enumerate(words):
        if word.isalpha() or at in skipped or not (number := _NUMBER.fullmatch(word)):
            continue
        before, after = words[at - 1] if at else "", words[at + 1] if words[at + 1 :] else ""
        if before[-1:].isdigit() and gaps[at].strip() in ("-", "--", "/"):
            continue
        is_range = gaps[at + 1].strip() in ("-", "--") and after[-1:].isdigit()
        is_bracketed = "(" in gaps[at]
        if (year := year_in(word)) and (not is_range or is_bracketed):
            years.append((at, year))
        elif at < skipped.start or not word.strip("0"):
            continue  # a label, the end of another reference, or a page that is not yet known
        elif len(word) > 2 or not _is_day(before, after, gaps[at + 1]):
            found[at] = number[1]
            if at - 1 in found and (is_bracketed or (gaps[at] == "." and "(" in gaps[at + 1])):
                issue = number[1]
            elif is_range or before in ("p", "pp") or (":" in gaps[at] and not before.isalpha()):
                page = number[1]
            elif before in ("no", "issue") and found.keys() - {at}:
                issue = number[1]
    # Of several, one that is not in brackets may be a page or a volume.
    spare = [at for at, _ in years if "(" not in gaps[at]]
    for at in spare[len(spare) == len(years) :] if years[1:] else ():
        if at - 1 in found or at + 1 in found or (at - 1 in spare):
            found[at] = words[at]
    others = [found[at] for at in sorted(found)]
    return Numbers([year for at, year in years if at not in found], others, page, issue)


def _is_day(before: str, after: str, gap_after: str) -> bool:
    is_month_next = gap_after == " " and _MONTH.fullmatch(after)
    return bool(is_month_next or _MONTH.fullmatch(before) or after in ("ed", "edn", "edition"))
