"""Finding a work's venue in a reference, in any abbreviation, or judging what is in its place."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from rapidfuzz import fuzz

from processors.match.rules.numbers import Number
from processors.match.rules.passage import Passage
from processors.match.rules.targets import Genre, Target
from processors.match.rules.titles import left_over
from processors.match.rules.words import abbreviates, is_venue_word, word_set

_SERIES_LETTERS = frozenset("abcdefgh")
_UNSAID = _SERIES_LETTERS | word_set("part section sect series ser edition voor per")
_MEETING = word_set("proceedings proc conference conf symposium symp workshop meeting congress")
_OF_ANY_MEETING = _MEETING | word_set("international int annual ieee acm cvf joint volume papers")
_OF_A_JOURNAL = word_set("j ann annals rev lett letters trans transactions bull med sci res acta")
_UNPUBLISHED = re.compile(
    r"\b(?:working pap|discussion pap|unpublished|mimeo|manuscript|preprint|\w*[ar]xiv|ssrn|nber"
    r"|thesis|dissertation|tech\w* rep|staff rep|research pap|wp\b|corr abs|research square)"
)
_PUBLISHER = re.compile(r"\b(?:press|publish\w+|verlag|books|springer|wiley|routledge)\b")
_DATA = re.compile(r"\b(?:data|software|code|package|version|v\d|supplement|figure|program)")
_RANKS = ("same", "most", "acronym", "meeting", "partly", "one-word")


class VenueMention(NamedTuple):
    level: str
    words: range
    """Its positions in the reference."""
    is_longer: bool = False
    is_shorter: bool = False
    """The name in the reference goes on, or the work's does."""


def locate_venue(
    passage: Passage, target: Target, start: int, follows_title: bool
) -> VenueMention | None:
    """Return where the reference names the work's venue, at or after the position `start`."""
    words, clues = passage.words, passage.clues
    places = [at for at in range(start, len(words)) if _is_named(words[at], at == start)]
    names = list(map(_name, target.venues))
    found = [run for name in names for run in _runs(passage, name, places, follows_title)]
    if not any(each.level == "same" for each in found):
        found += (each for name in names for each in _loosely(passage, name, places, start))
        if target.series and (span := _with_series(passage, names, start, target.series)):
            return VenueMention("acronym", span)
    best = min(found, key=lambda each: (_RANKS.index(each.level), -each.words.stop), default=None)
    if clues.issn and clues.issn in target.issns:
        return VenueMention("same", best.words if best else range(0))
    if not best or target.form is not Genre.ARTICLE:
        return best
    series = _series(passage, best.words)
    if target.series.isdigit():
        after = "".join(passage.words[best.words.stop :][:1])
        return (
            VenueMention("other-series", best.words)
            if {after, target.series} == {"1", "2"}
            else best
        )
    if series and target.series:
        return VenueMention("same" if series == target.series else "other-series", best.words)
    # A word may stand in the letter's place, as in `Phys. Rev. Lett.` and `Phys. Rev. B`.
    is_sister = (target.series and best.is_longer) or (series and best.is_shorter)
    return VenueMention("other-series", best.words) if is_sister else best


def judge_no_venue(passage: Passage, target: Target, start: int, numbers: list[Number]) -> str:
    """Return the level of `venue` for one that was not found, by the words from `start` on."""
    clues, rest = passage.clues, passage.words[start:]
    text, left = " ".join(rest), left_over(rest)
    is_unpublished = bool(_UNPUBLISHED.search(text))
    if target.is_part:
        if is_unpublished:
            return "unpublished"
        if not target.venues:
            return ""
        if not numbers and (clues.is_book or (_PUBLISHER.search(text) and rest[:1] != ["in"])):
            return "book-for-part"
        if not left:
            return "" if numbers else "none-for-meeting" if _is_of_meeting(target) else "none"
        if target.form is Genre.ARTICLE:
            return "other"
        return "some-meeting" if _may_be_its_acronym(passage, target, start) else "other-book"
    roles = {number.role for number in numbers}
    is_page_next = bool(numbers) and rest[:1] == [numbers[0].value]
    has_imprint = len(numbers) > 1 or "page" in roles or bool(clues.volume) or is_page_next
    if is_unpublished:
        return "unpublished-for-book" if target.form is Genre.BOOK else "unpublished-too"
    if _PUBLISHER.search(text) and _MEETING.isdisjoint(rest) and rest[:1] != ["in"]:
        return "publisher" if target.form is not Genre.PREPRINT else "venue-for-preprint"
    is_in_another = rest[:1] == ["in"] or not _MEETING.isdisjoint(rest) or "journal" in rest
    is_passage = len(numbers) == 1 and len(left) < 3 and not {"p", "pp"}.isdisjoint(rest)
    if target.form is Genre.BOOK and is_passage and not is_in_another:  # `(Oxford, 2008), p. 45`
        return "no-venue-needed"
    if has_imprint or (is_in_another and left):
        return "venue-for-whole"
    if target.form is Genre.DATA and not (left or clues.urls or _DATA.search(clues.text.lower())):
        return "none"
    is_journal = bool(clues.venue and clues.title) or not _OF_A_JOURNAL.isdisjoint(rest)
    if left and (target.form is Genre.PREPRINT or (is_journal and target.form >= Genre.OTHER)):
        return "venue-for-preprint"
    return "no-venue-needed"


def _is_of_meeting(target: Target) -> bool:
    named = " ".join(target.venues).split()
    return target.form is Genre.CHAPTER and not _MEETING.isdisjoint(named)


def _may_be_its_acronym(passage: Passage, target: Target, start: int) -> bool:
    """Whether the work is of a meeting, and the reference names one by acronyms alone."""
    if not _is_of_meeting(target):
        return False
    acronyms = {at for span, _ in _acronyms(passage, start) for at in span}
    words = list(enumerate(passage.words))[start:]
    named = {word for at, word in words if at in acronyms} - _OF_ANY_MEETING
    others = left_over([word for at, word in words if at not in acronyms])
    return bool(named) and _OF_ANY_MEETING.issuperset(others)


def _with_series(
    passage: Passage, names: list[tuple[str, ...]], start: int, series: str
) -> range | None:
    """Return the place of an acronym that ends in the series letter, as `PRB` does."""
    for span, letters in _acronyms(passage, start):
        if letters[-1] == series and any(n[1:] and _is_made_of(letters[:-1], n) for n in names):
            return span
    return None


@lru_cache(4096)
def _name(venue: str) -> tuple[str, ...]:
    words = venue.split()
    return tuple(word for at, word in enumerate(words) if not at or word not in _UNSAID)


def _is_named(word: str, is_first: bool) -> bool:
    return is_venue_word(word) and (is_first or word not in _UNSAID)


def _runs(
    passage: Passage, name: tuple[str, ...], places: list[int], follows_title: bool
) -> Iterator[VenueMention]:
    """Yield the places at which the words of a name come in a row, from its first on."""
    words, initial = passage.words, name[0][0]
    for index, first in enumerate(places):
        if words[first][0] != initial:
            continue
        count = 0
        for own, at in zip(name, places[index:], strict=False):
            if not abbreviates(own, words[at]):
                break
            count += 1
        run = places[index : index + count]
        if sum(len(words[at]) for at in run) < 3 or (count == 1 and name[0] == "journal"):
            continue
        span = range(first, run[-1] + 1)
        has_more_before = index > 0 and _are_joined(passage, places[index - 1], first, name[0])
        has_more_after = index + count < len(places) and _are_joined(
            passage, run[-1], places[index + count], name[count - 1]
        )
        if not follows_title and first <= passage.names_end:
            has_more_before = False
        flaws = (count < len(name)) + has_more_before + has_more_after
        if not flaws:
            yield VenueMention("same", span)
        elif count > 2 and (flaws == 1 or count > 3):
            yield VenueMention("most", span, has_more_after, count < len(name))
        elif flaws == 1 and (count > 1 or (follows_title and not index) or _ends(passage, span)):
            yield VenueMention(
                "partly" if count > 1 else "one-word", span, has_more_after, count < len(name)
            )


def _are_joined(passage: Passage, one: int, other: int, own: str) -> bool:
    """Whether the words at two positions are of one name. A full stop may end an abbreviation."""
    if not all(map(str.isalpha, passage.words[one:other])):
        return False
    marks = "".join(passage.gaps[one + 1 : other + 1]).strip(" &-/")
    word = passage.words[one]
    is_short = len(word) < (max(len(own), 4) if abbreviates(word, own) else 5)
    return not marks or (marks == "." and is_short and one >= passage.names_end)


def _ends(passage: Passage, span: range) -> bool:
    """Whether these words are all that stands between the authors and a number."""
    return span.start == passage.names_end and _ends_at(passage, span.stop)


def _ends_at(passage: Passage, stop: int) -> bool:
    """Whether the text ends at a position, or goes on with a number or its label."""
    return not (stop < len(passage.words) and is_venue_word(passage.words[stop]))


def _loosely(
    passage: Passage, name: tuple[str, ...], places: list[int], start: int
) -> Iterator[VenueMention]:
    """Yield the places that have a name as an acronym, misspelt, or in other words of a meeting."""
    for span, letters in _acronyms(passage, start):
        if letters not in _OF_ANY_MEETING and _is_acronym(letters, name):
            yield VenueMention("acronym", span)
    if not places:
        return
    words = [passage.words[at] for at in places]
    whole = range(places[0], places[-1] + 1)
    if len(name[0]) < 7 and len(words) > 2 and name[0] in "".join(word[0] for word in words)[:8]:
        if len(name[0]) > 2:
            yield VenueMention("acronym", whole)
    elif fuzz.ratio("".join(name), "".join(words)) >= 88:
        yield VenueMention("most", whole)
    own = set(name) - _OF_ANY_MEETING
    shared = [
        at
        for at, word in zip(places, words, strict=True)
        if len(word) > 2 and any(each.startswith(word) for each in own)
    ]
    count = len({passage.words[at] for at in shared})
    if count > 1 and count * 2 >= min(len(own), len(set(words) - _OF_ANY_MEETING), 6):
        is_meeting = not (_MEETING.isdisjoint(name) and _MEETING.isdisjoint(words))
        is_all = count > 2 and count >= sum(len(word) > 2 for word in own)
        if is_meeting or is_all or count * 4 >= len(own) * 3:
            first = max(at for at in range(shared[0] + 1) if at in passage.breaks or at == start)
            yield VenueMention("meeting" if is_meeting else "partly", range(first, shared[-1] + 1))


def _acronyms(passage: Passage, start: int) -> Iterator[tuple[range, str]]:
    """Yield the words with several capitals, and the rows of single letters such as `A.E.R.`."""
    cased, first = passage.cased, start
    for at in range(start, len(cased) + 1):
        word = cased[at] if at < len(cased) else ""
        if len(word) == 1 and word.isalpha():
            continue
        if at - first > 1:
            yield range(first, at), "".join(passage.words[first:at])
        first, letters = at + 1, word.rstrip("0123456789")
        is_alone = at == start and len(letters) < 6 and _ends_at(passage, at + 1)
        if 1 < len(letters) < 9 and letters.isalpha() and (is_alone or not letters[1:].islower()):
            yield range(at, at + 1), letters.lower()


@lru_cache(4096)
def _is_acronym(letters: str, name: tuple[str, ...]) -> bool:
    initials = "".join(word[0] for word in name)
    if len(letters) > 2 and (letters in initials or (letters in name and len(name) > 2)):
        return True
    # The first word of a long name may be unsaid: `Advances in Neural Information Processing …`.
    return any(_is_made_of(letters, name[at:]) for at in (0, 1) if len(name) > 1 + 3 * at)


def _is_made_of(letters: str, name: tuple[str, ...]) -> bool:
    """Whether each word of a name gives the next few letters, as in `ApJ`."""
    if not (letters and name):
        return not (letters or name)
    return any(
        abbreviates(letters[:count], name[0]) and _is_made_of(letters[count:], name[1:])
        for count in range(1, min(len(letters), 4) + 1)
    )


def _series(passage: Passage, venue: range) -> str:
    """Return the series letter in or after the venue's name, or before the volume's digits."""
    for at in range(venue.start + 1, min(venue.stop + 2, len(passage.words))):
        word = passage.cased[at]
        is_after_year = at > venue.stop and passage.words[at - 1].isdigit()
        is_letter = (len(word) == 1 and not is_after_year) or (
            word[0].isupper() and at >= venue.stop and word[1:].isdigit()
        )
        if is_letter and passage.words[at][0] in _SERIES_LETTERS:
            return passage.words[at][0]
        is_year = len(word) == 4 and word.isdigit()  # as in `Acta Cryst. (2017). C41`
        if at >= venue.stop and passage.words[at] not in _UNSAID and not is_year:
            break
    volume = passage.clues.volume
    return volume[0] if volume[:1] in _SERIES_LETTERS and volume[1:].isdigit() else ""
