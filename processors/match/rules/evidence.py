"""Comparing a reference with one work. Each field agrees, contradicts, or is unknown."""

from operator import add
from string import ascii_lowercase
from typing import Literal, NamedTuple

from rapidfuzz import fuzz

from processors.match.rules.clues import Clues
from processors.match.rules.numbers import Numbers, numbers_in
from processors.match.rules.targets import Target
from processors.match.rules.titles import Likeness, find_title
from processors.match.rules.words import is_venue_word, run_of, surname, venue_words, words_of

Field = Literal["title", "author", "coauthor", "year", "venue", "volume", "issue", "page", "part"]
Verdict = bool | None
"""True: it agrees. False: it contradicts."""

_YEARS_APART = 1
"""A work is often online in the year before its issue."""
_LEADING_WORDS = 12
"""Of free text with no title: where the first author must be."""


class Evidence(NamedTuple):
    agreed: tuple[Field, ...]
    contradicted: tuple[Field, ...]
    is_part: bool
    """The work is in a journal or a book."""
    has_page: bool
    is_page_common: bool
    """Such a page is in every issue of a journal whose pages start anew."""
    has_more_numbers: bool
    """The reference has a volume or a page, and the work has none."""


def compare(clues: Clues, target: Target) -> Evidence:
    title = find_title(clues, target)
    numbers = numbers_in(clues, title.words)
    venue, venue_span = _venue(clues, target, title.words)
    volume, issue, page, has_more = _imprint(clues, target, numbers)
    author, coauthor = _authors(clues, target, title.words, venue_span)
    verdicts: dict[Field, Verdict] = {
        "title": _title(clues, target, title.likeness, venue_span),
        "author": author,
        "coauthor": coauthor,
        "year": _year([clues.year] if clues.year else numbers.years, target),
        "venue": venue,
        "volume": volume,
        "issue": issue,
        "page": page,
    }
    if title.likeness is Likeness.OTHER_PART or (title.likeness is Likeness.SIBLING and not page):
        verdicts["part"] = False
    return Evidence(
        tuple(field for field, verdict in verdicts.items() if verdict),
        tuple(field for field, verdict in verdicts.items() if verdict is False),
        target.is_part,
        bool(target.page or target.number),
        len(target.page.lstrip(ascii_lowercase)) == 1,
        has_more
        or (not target.page and "".join(clues.words[title.words.stop :][:1]) in numbers.others),
    )


def _title(clues: Clues, target: Target, likeness: Likeness, venue: range) -> Verdict:
    if likeness is not Likeness.ABSENT or not target.title:
        return likeness is Likeness.SAME or None
    if not (clues.title or clues.is_free_text):
        return None
    if clues.title:
        stated = " ".join(clues.title)
        is_alike = fuzz.token_set_ratio(stated, target.title) >= 70
        return None if is_alike or stated in target.venues else False
    # Names are capitalised, so words in lower case before the venue are some other title.
    before = range(venue.start if venue else len(clues.words))
    others = [clues.words[at] for at in before if clues.cased[at].islower()]
    own = set(target.title.split())
    others = [word for word in others if len(word) > 3]
    return False if len(others) > 2 and sum(w in own for w in others) * 2 < len(others) else None


def _authors(clues: Clues, target: Target, title: range, venue: range) -> tuple[Verdict, Verdict]:
    """The verdicts on the first author, and on the next ones, whom a reference may leave out."""
    if not target.authors or not (clues.author or clues.is_free_text):
        return None, None
    end = title.start if title else venue.start if venue else _LEADING_WORDS
    written = words_of(clues.author) or clues.words[:end]
    names = list(map(surname, written))
    first, *others = (name.split() for name in target.authors)
    has_other = any(_is_among(other, names) for other in others)
    if _is_among(first, names):
        return True, has_other or None
    own = set(target.title.split())
    names_someone = any(len(word) > 2 and word not in own for word in written)
    return (False if names_someone and not has_other else None), None


def _is_among(name: list[str], words: list[str]) -> bool:
    if any(len(word) > 1 and word in words for word in (name[-1], max(name, key=len))):
        return True
    joined = "".join(name)
    if len(joined) < 5:
        return False
    spellings = [*words, *map(add, words, words[1:])]  # a space may have got into it
    return any(word.endswith(joined) or fuzz.ratio(joined, word) >= 82 for word in spellings)


def _year(years: list[int], target: Target) -> Verdict:
    apart = min((abs(one - other) for one in years for other in target.years), default=1)
    return None if apart == _YEARS_APART else apart == 0


def _venue(clues: Clues, target: Target, title: range) -> tuple[Verdict, range]:
    """The verdict, and the positions of the venue's words in free text."""
    if clues.issn and clues.issn in target.issns:
        return True, range(0)
    names = [venue.split() for venue in target.venues]
    if stated := venue_words(clues.venue):
        return (any(_is_named(name, stated) for name in names) if names else None), range(0)
    places = [at for at in range(title.stop, len(clues.words)) if is_venue_word(clues.words[at])]
    words = [clues.words[at] for at in places]
    for name in (*names, *(name[:3] for name in names if name[4:]), *map(_acronym, names)):
        start = run_of(name, words)
        if start is not None and sum(map(len, words[start : start + len(name)])) > 2:
            return True, range(places[start], places[start + len(name) - 1] + 1)
    is_cut_short = bool(words) and any(name[: len(words)] == words for name in names)
    return (False if title and names and words and not is_cut_short else None), range(0)


def _is_named(name: list[str], stated: list[str]) -> bool:
    short, long = sorted((name, stated), key=len)
    if run_of(short, long) is not None and (len(short) > 1 or len(long) < 3):
        return True
    is_acronym = short == _acronym(long)[:1] or (
        len(short) == 1 and len(short[0]) > 3 and _acronym(long)[0].startswith(short[0])
    )
    return is_acronym or fuzz.ratio("".join(name), "".join(stated)) >= 88


def _acronym(name: list[str]) -> list[str]:
    return ["".join(word[0] for word in name)] if len(name) > 2 else name


def _imprint(
    clues: Clues, target: Target, numbers: Numbers
) -> tuple[Verdict, Verdict, Verdict, bool]:
    """The verdicts on volume, issue and page; and whether the work lacks what the reference has."""
    rest = list(numbers.others)

    def takes(*own: str) -> bool:
        taken = next((number for number in own if number in rest), None)
        if taken:
            rest.remove(taken)
        return bool(taken)

    def verdict(stated: str, *own: str) -> Verdict:
        if not any(own):
            return None
        if stated:
            takes(stated)
            return any(_same_number(stated, number) for number in own)
        return takes(*own) or None

    page = verdict(clues.page or numbers.page, target.page, target.number)
    is_year = target.volume.isdigit() and int(target.volume) in numbers.years
    volume = (
        verdict(clues.volume, target.volume)
        if clues.volume or not is_year
        else takes(target.volume) or True
    )
    issue = verdict(clues.issue or numbers.issue, target.issue)
    if page is False and _may_be_in(clues.page or numbers.page, target):
        page = None
    if volume is False and clues.volume in (target.issue, target.page, *map(str, target.years)):
        volume = None  # a right number in the wrong field
    # A number that nothing explains stands against whichever of the two was not found.
    for written in (numbers.page, numbers.issue):
        takes(written)
    if rest and volume is None and target.volume and not clues.volume:
        volume = False
    elif rest and page is None and (target.page or target.number) and (rest[1:] or target.issue):
        page = False
    has_numbers = clues.volume or clues.page or numbers.page or len(numbers.others) > 1
    return volume, issue, page, bool(has_numbers) and not (target.volume or target.page)


def _may_be_in(page: str, target: Target) -> bool:
    """A page inside the work, as in a quotation; or page 1, as before it was in an issue."""
    pages = (target.page, page, target.last_page)
    return page == "1" or (
        all(map(str.isdigit, pages)) and int(pages[0]) < int(page) <= int(pages[2])
    )


def _same_number(one: str, other: str) -> bool:
    """`e123` and `123` are; `s12` is in a supplement, and is not page 12."""
    return bool(other) and one.lstrip("ep0") == other.lstrip("ep0")
