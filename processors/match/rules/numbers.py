"""The numbers in a reference: which are years, and which may be a volume, an issue or a page."""

import re
from typing import Literal

import msgspec

from processors.match.rules.clues import Clues
from processors.match.rules.words import number_in

Role = Literal["volume", "issue", "page", ""]

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\b"
)
_NUMBER = re.compile(
    rf"""(\d\d*+[a-z]?+) (?> \ ?[-/]++\ ?[a-z]{{0,3}}(\d++)[a-z]?+ (?:\.e\d+)? )?+
         ( [a-z]++ | \ (?:edn?\b|edition|pages\b|pp?\b(?!\.?\ ?[a-z]?\d)|{_MONTH}) )?""",
    re.VERBOSE,
)
"""A number, the end of its range, and what makes it an ordinal, a length or a day."""
_LABEL = re.compile(
    rf"""\b(?: (?P<volume>vol(?:ume)?|v|t|bd|band|tome) | (?P<issue>no|nr|n|num|number|issue|heft)
             | (?P<page>pp?|pages?|pag|article(?:\ id|\ no|\ number)?|art(?:\.\ no)?)
             | (?P<day>{_MONTH}) | (?P<other>suppl\w*|pt|part|version|chapter|chap|ch)
           ) \.?\ ?$""",
    re.VERBOSE,
)
_LETTERS = re.compile(r"(?<![a-z])[a-z]{1,4}$")
_ROMAN = re.compile(r"\b[IVXLC]{2,8}(?=[,:.( ]+\d)")
_YEAR = re.compile(r"(?:1[6-9]|20)\d\d(?<!\d{5})(?!\d)")


class Number(msgspec.Struct, gc=False):
    value: str
    """With its letters: `e123`."""
    role: Role = ""
    """Empty unless a label, a field or the punctuation shows it."""
    last: str = ""
    """The end of its range."""


def numbers_in(clues: Clues, skipped: range, start: int) -> tuple[list[int], list[Number]]:
    """Return the years and, in their order, the other numbers, without days, editions and lengths.

    Free text counts from the offset `start`. A year counts before it too, unless it is `skipped`.
    """
    years: list[int] = []
    numbers: list[Number] = []
    if clues.is_free_text:
        before = clues.text[: skipped.start] + " " + clues.text[skipped.stop : start]
        years = list(map(int, _YEAR.findall(before)))
        numbers = _scan(clues.text[start:], years)
    stated: dict[Role, str] = {"volume": clues.volume, "issue": clues.issue, "page": clues.page}
    for role, value in stated.items():
        if value:
            same = [n for n in numbers if n.value == value and n.role in (role, "")]
            if same:
                same[0].role = role
            else:
                numbers.append(Number(value, role))
    return [clues.year] if clues.year else years, numbers


def _scan(cased: str, years: list[int]) -> list[Number]:
    """Return the numbers of a text, and add its years to `years`."""
    text, end = cased.lower(), 0
    numbers: list[Number] = []
    late_year, year_before, label = None, 0, ""
    for found in _NUMBER.finditer(text):
        value, last, unit = found.groups("")
        gap, follows_number, end = text[end : found.start()], end > 0, found.end()
        label = letters = ""
        if gap[-1:].isalpha() and not _LABEL.search(gap[-5:]):
            letters = glued[0][-3:] if (glued := _LETTERS.search(gap[-5:])) else ""
            gap = gap.removesuffix(letters)
        if not (is_near := len(gap) < 4 and not gap.strip(" ,;:.()")):
            label = named.lastgroup or "" if (named := _LABEL.search(gap[-15:])) else ""
        mark, is_near = gap.rstrip()[-1:], is_near and follows_number
        if len(value) > 3 and _YEAR.fullmatch(value.rstrip("abcdefgh")) and not letters:
            is_page = label == "page" or (last and mark != "(") or (mark == ":" and is_near)
            if not is_page and label != "volume":
                if numbers and is_near and mark == ",":
                    late_year = len(numbers), value
                if years and not numbers and is_near and mark == "(":
                    year_before = years[-1]  # as in `1905 (2019) 012`
                years.append(int(value[:4]))
                continue
        is_day = label == "day" and len(value) < 3
        if is_day or label == "other" or (unit and label not in ("volume", "page", "issue")):
            continue
        if is_near and mark in ",:" and years and gap.strip()[:1] != ")" and not numbers:
            year_before = years[-1]
        role: Role = ""
        if label == "volume":
            role = "volume"
        elif label == "issue" or (numbers and is_near and (mark == "(" or gap == ".")):
            role = "issue"
        elif label == "page" or last or (mark == ":" and is_near and numbers):
            role = "page"
        if value := (letters + value).lstrip("0"):
            numbers.append(Number(value, role, last))
    if len(numbers) == 2:  # a range that is no page, as in `12-3, p. 345` and `12-13, 345`
        first, second = numbers
        if first.role == "page" == label or (_is_double(first) and not second.role):
            first.role = ""
    if late_year and len(set(years)) > 1 and not any(n.role == "page" for n in numbers):
        years.remove(int(late_year[1][:4]))  # as in `10, 2020 (2019)`
        numbers.insert(late_year[0], Number(late_year[1]))
    if len(numbers) == 1 and year_before and len(years) > 1:  # as in `1797, 21 (2010)`
        years.remove(year_before)
        numbers.insert(0, Number(str(year_before)))
    elif len(numbers) == 1 and (roman := _ROMAN.search(cased)):
        numbers.insert(0, Number(number_in(roman[0])))
    return numbers


def _is_double(volume: Number) -> bool:
    """Whether a range may be a double volume, as in `12-13, 345`."""
    return volume.value.isdigit() and volume.last == str(int(volume.value[:9]) + 1)
