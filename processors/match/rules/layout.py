"""Guesses at where a reference has its first author, its title and its venue.

They only choose the keys to probe. A wrong one costs a probe, and never makes a wrong match.
"""

from collections.abc import Iterator
from itertools import pairwise, takewhile

from processors.match.rules.clues import Clues, year_in
from processors.match.rules.words import is_venue_word, surname, venue_words, word_set

_PARTICLES = word_set("and et al van von de der den del da di du la le dos jr ed eds")
_LONGEST_NAME, _LONGEST_VENUE = 8, 12
"""In words."""


def first_authors(clues: Clues) -> list[str]:
    """The words that may be the first author's family name, which may come first or last."""
    if not (clues.author or clues.is_free_text):
        return []
    names: list[str] = []
    for at, word in enumerate(clues.cased[:_LONGEST_NAME]):
        if names and _is_past_a_name(clues, at):
            break
        is_whole = not _is_initials(word) or (at == 0 and _is_short_name(clues))
        if word.isalpha() and is_whole and word not in _PARTICLES:
            names.append(surname(clues.words[at]))
    return list(dict.fromkeys(names[-1:] + names[:1]))


def may_have_no_author(clues: Clues) -> bool:
    """Free text then starts with its title, which has no initials and no comma after one word."""
    if clues.author or not (clues.is_free_text and clues.words):
        return bool(clues.title) and not clues.author
    if '"' in clues.gaps[0]:
        return True
    opening = takewhile(str.isalpha, clues.cased[:_LONGEST_NAME])
    return "," not in "".join(clues.gaps[1:2]) and not any(map(_is_initials, opening))


def title_starts(clues: Clues) -> list[int]:
    """The positions at which the title most likely starts in free text."""
    marked = [
        at
        for at, word in enumerate(clues.words[:-1])
        if ('"' in clues.gaps[at] or not clues.words[at - 1].isalpha())
        and word.isalpha()
        and (_opens_quotation(clues, at) or _follows_year(clues, at))
    ]
    # A year or a quotation that comes much later belongs to the venue.
    guessed = [at for at in _after_names(clues) if not marked or at < marked[0] - 8]
    return [*guessed[-3:], *marked[:2]]


def venues_before(clues: Clues, volume: str) -> Iterator[list[str]]:
    """The words before the volume in free text, back to a break. A full stop may be none."""
    words = clues.words
    end = len(words) - words[::-1].index(volume) - 1 if volume in words else 0
    while end > 0 and not is_venue_word(words[end - 1]):
        end -= 1
    for at in range(end - 1, max(end - _LONGEST_VENUE, -1), -1):
        before = clues.cased[at - 1]
        is_abbreviated = clues.gaps[at].strip() == "." and len(before) < 7 and before.istitle()
        if at == 0 or (at in clues.breaks and not is_abbreviated):
            yield venue_words(words[at:end])
            return
        if at in clues.breaks and len(before) == 1 < len(words[at]):  # an author's initial?
            yield venue_words(words[at:end])


def _is_initials(word: str) -> bool:
    return len(word) == 1 or (len(word) <= 3 and word.isupper())


def _is_short_name(clues: Clues) -> bool:
    """Whether a first word that looks like initials is a name, as in `LI Y` or `CAI, J`."""
    first, *others = clues.words[:2]
    return len(first) > 1 and (1 in clues.breaks or len(others[0]) < len(first))


def _is_past_a_name(clues: Clues, at: int) -> bool:
    word, gap = clues.cased[at], clues.gaps[at]
    follows_initial = "." in gap and "," not in gap and _is_initials(clues.cased[at - 1])
    is_break = at in clues.breaks and not follows_initial
    return is_break or "&" in gap or word in ("and", "et") or word[0].isdigit()


def _opens_quotation(clues: Clues, at: int) -> bool:
    gap = clues.gaps[at]
    return '"' in gap and not gap.endswith(" ") and (at == 0 or gap != '"')


def _follows_year(clues: Clues, at: int) -> bool:
    is_initials = len("".join(clues.words[at : at + 2])) <= 4
    return at > 0 and year_in(clues.words[at - 1]) > 0 and not is_initials


def _after_names(clues: Clues) -> list[int]:
    """The starts of the first phrases that are not in a list of authors."""
    found: list[int] = []
    before = 0
    for start, stop in pairwise(sorted(clues.breaks)):
        phrase, ends_list = clues.cased[start:stop], _is_last_author(clues, before, start)
        is_word = phrase[0].isalpha() and phrase[0] != "and" and not _is_initials(phrase[0])
        if not _looks_like_names(phrase) or (ends_list and is_word):
            if not found and not ends_list and _may_run_on(clues, before, start):
                found.append(before)
            found.append(start)
            if len(phrase) > 3 or len(found) > 2:
                break
        elif not found and _may_be_short_title(clues, start):
            found.append(start)
        before = start
    return found


def _looks_like_names(phrase: list[str]) -> bool:
    """Whether a phrase may be part of a list of authors, or a date."""
    full = [w for w in phrase if not (_is_initials(w) or w.lower() in _PARTICLES or w[0].isdigit())]
    most = 4 if "and" in phrase[1:] else 3 if len(full) < len(phrase) else 2
    return len(full) <= most and all(word[0].isupper() for word in full)


def _is_last_author(clues: Clues, start: int, stop: int) -> bool:
    """Whether this phrase is the last family name of a list such as `A. Kim and B. Lee,`."""
    before = clues.words[max(start - 4, 0) : start]
    is_only = len(before) == start and all(len(word) == 1 for word in before)
    follows_initial = bool(before) and len(before[-1]) == 1
    return follows_initial and ("and" in before or is_only) and "," in clues.gaps[stop]


def _may_run_on(clues: Clues, start: int, stop: int) -> bool:
    """Whether what looks like a name may open the title that goes on at `stop`: `Tides: a…`."""
    is_joined = any(mark in clues.gaps[stop] for mark in ":,?-")
    is_a_name = _is_initials(clues.cased[stop - 1]) or clues.words[start] in ("et", "and")
    return start > 0 and is_joined and not is_a_name


def _may_be_short_title(clues: Clues, start: int) -> bool:
    """Whether a few capitalised words after a full stop or colon may be a title."""
    gap, phrase = clues.gaps[start], clues.cased[start : start + 2]
    initials_come_first = len(clues.words[0]) == len(clues.words[start - 1]) == 1
    is_after_stop = start > 0 and ("." in gap or ":" in gap) and "," not in gap
    are_words = all(len(word) > 2 and word.isalpha() for word in phrase)
    return is_after_stop and are_words and not initials_come_first
