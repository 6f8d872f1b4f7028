"""Looking for a work's title in a reference."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from enum import Enum
from itertools import product
from typing import NamedTuple

from rapidfuzz import fuzz

from processors.match.rules.clues import Clues, year_in
from processors.match.rules.targets import Target

_NOTICE = re.compile(
    r"comments?|commentary|reply|replies|response|rejoinder|errat(um|a)|corrigend(um|a)|correction"
    r"|retract(ion|ed)|addendum|discussion|supplement(ary|al)?|appendix|replication|revisited"
)
_NUMERALS = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_NUMBERS = {numeral: str(value) for value, numeral in enumerate(_NUMERALS, 1)}
_NUMBERS |= {"one": "1", "two": "2", "three": "3"}
_SAME, _ALIKE = 92, 75
"""Similarities, of 100."""
_FEWEST_LETTERS_TO_GUESS, _FEWEST_LETTERS_IF_CUT, _UNMISTAKABLE_LETTERS = 18, 24, 40


class Likeness(Enum):
    ABSENT = 0
    ALIKE = 1
    """Much of it is there: enough not to contradict, and too little to count."""
    SAME = 2
    SIBLING = 3
    """It is there, but one of the two is a reply, an erratum or a numbered part."""
    OTHER_PART = 4
    """Both have a number, and not the same."""


class Found(NamedTuple):
    likeness: Likeness
    words: range
    """Its positions in the reference."""


def find_title(clues: Clues, target: Target) -> Found:
    title = target.title.split()
    whole, main = "".join(title), "".join(title[: target.main_words])
    if not whole or not clues.letters:
        return Found(Likeness.ABSENT, range(0))
    span, score = _locate_title(clues, whole, main)
    if score < _ALIKE:
        return Found(Likeness.ABSENT, range(0))
    ours, theirs = _marks(title), _marks(clues.title or _with_sequel(clues, span))
    if ours != theirs:
        numbered = [
            {mark for mark in marks if mark.isdigit()} for marks in (ours - theirs, theirs - ours)
        ]
        return Found(Likeness.OTHER_PART if all(numbered) else Likeness.SIBLING, span)
    is_whole = _is_phrase(clues, span) or len(whole) > _UNMISTAKABLE_LETTERS
    return Found(Likeness.SAME if score >= _SAME and is_whole else Likeness.ALIKE, span)


def _locate_title(clues: Clues, whole: str, main: str) -> tuple[range, float]:
    """A reference may leave out the subtitle, or break off in the middle of the title."""
    span, score = _locate(clues, whole)
    if score >= _SAME:
        return span, score
    if len(main) >= 6 and main != whole:
        main_span, main_score = _locate(clues, main)
        if main_score >= _SAME and _ends_there(clues, main_span):
            return main_span, main_score
    start = clues.letters.find(whole[:_FEWEST_LETTERS_IF_CUT])
    if start >= 0 and whole.startswith(clues.letters[start:]):
        return range(bisect_left(clues.offsets, start), len(clues.words)), 100
    return span, score


def _locate(clues: Clues, letters: str) -> tuple[range, float]:
    """The words that are most like `letters`, and how like."""
    start, score = clues.letters.find(letters), 100.0
    stop = start + len(letters)
    if start < 0:
        if len(letters) < _FEWEST_LETTERS_TO_GUESS:
            return range(0), 0
        padded = clues.letters.ljust(len(letters) + 1)  # else it would look for the reference
        best = fuzz.partial_ratio_alignment(letters, padded, score_cutoff=_ALIKE)
        if not best:
            return range(0), 0
        start, stop, score = best.dest_start, best.dest_end, best.score
    first, last = bisect_right(clues.offsets, start) - 1, bisect_left(clues.offsets, stop)
    span = range(min(first, len(clues.words)), min(last, len(clues.words)))
    if score < 100:  # letters that are lost or added move both ends
        snapped, first, last = max(
            (fuzz.ratio(letters, clues.letters[clues.offsets[a] : clues.offsets[b]]), a, b)
            for a, b in product(_breaks_near(clues, start), _breaks_near(clues, stop))
        )
        if snapped >= min(score, _SAME):
            return range(first, last), snapped
    return span, score


def _breaks_near(clues: Clues, offset: int) -> list[int]:
    """The two that are nearest to an offset in the letters."""
    return sorted(clues.breaks, key=lambda at: (abs(clues.offsets[at] - offset), at))[:2]


def _is_phrase(clues: Clues, span: range) -> bool:
    before = clues.words[span.start - 1]
    is_after_article = before in ("the", "a", "an", "on") and span.start - 1 in clues.breaks
    starts = (
        span.start in clues.breaks or is_after_article or len(before) < 3 or not before.isalpha()
    )
    return starts and span.stop in clues.breaks


def _ends_there(clues: Clues, span: range) -> bool:
    """Whether the reference's title ends with these words, and has no subtitle of its own."""
    return span.stop in clues.breaks and ":" not in "".join(clues.gaps[span.stop : span.stop + 1])


def _with_sequel(clues: Clues, span: range) -> list[str]:
    """The words of the title, with what is around them if that says `Reply` or `Part II`."""
    words, stop = clues.words, span.stop
    after = words[stop : stop + 3]
    after = after[1:] if after[:1] in (["a"], ["part"]) else after
    is_next = after and (
        _NOTICE.fullmatch(after[0])
        or words[stop] == "part"
        or (len(after[0]) > 1 and after[0] in _NUMBERS)
    )
    is_paper = after[1:2] in (["paper"], ["papers"])
    before = [
        word for word in words[max(span.start - 3, 0) : span.start] if _NOTICE.fullmatch(word)
    ]
    return [*before, *words[span.start : stop], *(after[:1] if is_next and not is_paper else ())]


def _marks(title: Sequence[str]) -> set[str]:
    """What tells a work from its siblings: small numbers, years, and words such as `reply`.

    A year counts without its century, which `2007-08` leaves out.
    """
    return {
        _NUMBERS.get(word, word[2:] if year_in(word) else word[:5])
        for word in title
        if word in _NUMBERS or (word.isdigit() and len(word) != 3) or _NOTICE.fullmatch(word)
    }
