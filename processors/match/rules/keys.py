"""The keys by which a reference meets the works that it may cite.

| key | made of                                                       |
|-----|---------------------------------------------------------------|
| `v` | first author, volume, and first page or article number        |
| `y` | first author, year and first page, for want of a volume       |
| `a` | first author, and the start of the title, or of the venue     |
| `t` | a longer start of the title                                   |
| `n` | year and title, for a work with no author and a short title   |
| `j` | volume, page, and the initials of the venue's first two words |
| `i` | a book's ISBN                                                 |
| `u` | the landing page                                              |

A title counts by the letters of its content words, so that hyphens and lost spaces do no harm.
Every key that a reference asks for costs a row. So one with a title does without `j`, and without
`a` if it has both `t` and `v`.
"""

import re
from collections.abc import Iterator

from processors.match.rules import urls
from processors.match.rules.clues import Clues
from processors.match.rules.layout import layout_of
from processors.match.rules.numbers import Number, numbers_in
from processors.match.rules.targets import Target
from processors.match.rules.words import (
    content_letters,
    digits_of,
    is_group,
    split,
    surname,
    venue_words,
    word_set,
)

URL_KEY = "u"

_WITH_AUTHOR, _ALONE = 12, 24
"""Letters of a title."""
_ENOUGH_CHARACTERS = 90
"""Of a title as it is written, to have those letters."""
_MOST_WORDS = 16
"""Likewise, of a work's title."""
_NO_FAMILY = word_set(
    "and et al van von de der den del da di du la le dos jr sr dr mr prof ed eds ii iii"
)
_USUAL_NAME = re.compile(r"(?>[A-Z]{1,3}\b[. ]*)*+([A-Z][a-z]++)(?:,.*| [A-Z]{1,3}\.?)?")
_NAME_WORD = re.compile(r"[A-Za-z]{2,}")
_GLUED_INITIALS = re.compile(r"(?<=[a-z])[A-Z]+\b")
_FIRST_OF_SEVERAL = re.compile(r"[,;&]| and ")
_PHRASE_END = re.compile(r"[.,:;?!(\[\"]| -")
_VENUE = re.compile(r"\D*")
_JOURNAL_AS_INITIAL = re.compile(r"\b[JZ]\.? (?:\w+\.? )?$")
_SENTENCE_END = re.compile(r"[.?,\"](?:(?<=[a-z]{4}[.?,])\"? (?=[A-Z])|(?<=\") )")


def held_by(target: Target, url: str) -> set[str]:
    """Return the keys of a work."""
    keys = {"i" + isbn for isbn in target.isbns} if target.isbns else set()
    if url and (form := urls.landing(url)):
        keys.add(URL_KEY + form)
    authors = [target.authors[0].rpartition(" ")[2]] if target.authors else []
    if target.authors[1:] and is_group(target.authors[0].split()):  # which is often left out
        authors.append(target.authors[1].rpartition(" ")[2])
    _add_title_keys(keys, target, authors)
    if target.page or target.number:
        _add_page_keys(keys, target, authors)
    if authors and target.venues and not ((target.page or target.number) and target.years):
        keys.add(f"a{authors[0]} {target.venues[0].replace(' ', '')[:_WITH_AUTHOR]}")  # no title
    return keys


def _add_title_keys(keys: set[str], target: Target, authors: list[str]) -> None:
    words, starts = target.title.split(), []
    if target.main_words < min(len(words), _MOST_WORDS):
        starts.append(content_letters(words[: target.main_words]))
    for title in (words, *map(str.split, target.other_titles)):
        starts.append(whole := content_letters(title[:_MOST_WORDS]))
        if len(whole) >= _ALONE:
            keys.add("t" + whole[:_ALONE])
        elif whole and not authors:
            keys.update(f"n{year} {whole[:_WITH_AUTHOR]}" for year in target.years)
    for author in authors:
        for start in filter(None, starts):
            keys.add(f"a{author} {start[:_WITH_AUTHOR]}")


def _add_page_keys(keys: set[str], target: Target, authors: list[str]) -> None:
    volumes = [digits_of(target.volume)] if target.volume else []
    if target.issue and len(target.volume) == 4 and target.volume in map(str, target.years):
        volumes.append(digits_of(target.issue))  # cited as `05 (2019) 123`
    for page in map(digits_of, filter(None, (target.page, target.number))):
        for volume in volumes:
            for author in authors:
                keys.add(f"v{author} {volume} {page}")
            for venue in target.venues[:3]:
                keys.add(f"j{volume} {page} {_initials(venue.split())}")
        for year in target.years[-1:] if volumes else target.years:
            for author in authors:
                keys.add(f"y{author} {year} {page}")


def asked_by(clues: Clues) -> set[str]:
    """Return the keys of a reference."""
    keys = set[str]()
    if clues.urls or clues.isbns:
        keys = {URL_KEY + form for form in clues.urls} | {"i" + isbn for isbn in clues.isbns}
    text, name, names_end, is_sure = clues.text, clues.author, 0, bool(clues.author)
    titles = [clues.title[:_ENOUGH_CHARACTERS]] if clues.title else []
    has_title = len(clues.title) > _ALONE
    if clues.is_free_text and not (name and has_title and clues.page and clues.volume):
        layout = layout_of(text)
        name, names_end = name or layout.first_name, layout.names_end
        is_sure |= layout.is_sure
        titles = titles or [text[at : at + _ENOUGH_CHARACTERS] for at in layout.starts]
    year, page, volumes = _numbers(clues, names_end)
    if clues.is_free_text and not clues.title:
        has_title = not page or _has_sentence(text, names_end)
    authors = _families(name) if name else []
    is_complete = bool(clues.title and has_title and is_sure and volumes and page)
    for title in titles:
        whole = content_letters(split(title))
        if is_long := len(whole) >= _ALONE:
            keys.add("t" + whole[:_ALONE])
        is_plain = is_long and whole[:_ALONE].isalpha()  # a formula is spaced in many ways
        if authors and whole and not (is_plain and is_complete):
            starts = [whole[:_WITH_AUTHOR]] if clues.title else _starts(title, whole)
            if not (has_title or clues.title) and volumes:  # these are probably the venue's words
                starts = starts[-1:]
            for author in authors[: 2 - is_long]:
                for start in starts:
                    keys.add(f"a{author} {start}")
    if not is_sure and (clues.title or clues.is_free_text):
        keys.update(_keys_with_no_author(clues, year))
    if page:
        for author in authors[: 2 - has_title]:
            for volume in volumes:
                keys.add(f"v{author} {volume} {page}")
            if year and not (volumes and has_title):
                keys.add(f"y{author} {year} {page}")
        if volumes and not (has_title and is_sure):
            for initials in _venue_initials(clues, names_end, is_sure):
                keys.add(f"j{volumes[0]} {page} {initials}")
    return keys


def _numbers(clues: Clues, start: int) -> tuple[int, str, list[str]]:
    """Return the year, the page, and the numbers that may be the volume."""
    if not clues.is_free_text or (clues.page and clues.volume):
        volumes = [digits_of(clues.volume)] if clues.volume else []
        return clues.year, digits_of(clues.page), volumes if clues.page else []
    years, numbers = numbers_in(clues, range(start, start), start)
    page, volumes = _page_and_volumes(numbers) if numbers else ("", [])
    return years[0] if years else 0, page, volumes


def _keys_with_no_author(clues: Clues, year: int) -> Iterator[str]:
    title = clues.title or clues.text[:_ENOUGH_CHARACTERS]
    if len(whole := content_letters(split(title))) >= _ALONE:
        yield f"t{whole[:_ALONE]}"
    may_end_soon = not clues.title and _PHRASE_END.search(title, 3, 2 * _ALONE)
    if year and whole and (len(whole) < _ALONE or may_end_soon):
        starts = [whole[:_WITH_AUTHOR]] if clues.title else _starts(title, whole)
        yield from (f"n{year} {start}" for start in starts[:2])


def _families(name: str) -> list[str]:
    """Return the one or two words that may be the family name, the likelier first."""
    if (usual := _USUAL_NAME.fullmatch(name)) and (lower := usual[1].lower()) not in _NO_FAMILY:
        return [surname(lower)]
    words = _NAME_WORD.findall(_GLUED_INITIALS.sub("", _FIRST_OF_SEVERAL.split(name, 1)[0]))
    full = [word for word in words if len(word) > 3 or not word.isupper()] or words[:1]
    names = [surname(lower) for word in full if (lower := word.lower()) not in _NO_FAMILY]
    names = names or [word.lower() for word in full]
    return names[-1:] + names[:1] if len(names) > 1 else names


def _starts(text: str, letters: str) -> list[str]:
    """Return the starts under which the work may be whose title begins a text with these letters.

    A short title ends at one of the next marks, and the venue follows.
    """
    starts, at = [letters[:_WITH_AUTHOR]], 3
    while len(starts) < 3 and (mark := _PHRASE_END.search(text, at, _ALONE)):
        if len(head := content_letters(split(text[: mark.start()]))) >= _WITH_AUTHOR:
            break
        if len(head) > 2 and head not in starts:
            starts.append(head)
        at = mark.end()
    return starts


def _has_sentence(text: str, start: int) -> bool:
    """Whether what follows the authors is long enough for a title, and more comes after it."""
    return bool(_SENTENCE_END.search(text, start + _ALONE + 4, len(text) - _WITH_AUTHOR))


def _page_and_volumes(numbers: list[Number]) -> tuple[str, list[str]]:
    """Return the page, and the one or two numbers before it that may be the volume."""
    pages = [n for n in numbers if n.role == "page"] or [n for n in numbers if not n.role]
    if not pages:
        return "", []
    page = pages[-1]
    if not page.role and len(pages) > 2 and _is_range(pages[-2].value, page.value):
        page = pages[-2]  # as in `41 311 320`, where a deposit has lost the punctuation
    volumes = [n for n in numbers if n.role == "volume"][-1:]
    if not volumes:
        before = numbers[: next(at for at, n in enumerate(numbers) if n is page)]
        volumes = [n for n in before[-2:] if not n.role]
    return digits_of(page.value), [digits_of(n.value) for n in reversed(volumes)]


def _is_range(first: str, last: str) -> bool:
    """Whether two numbers are more like a first and a last page than an issue and a page."""
    are_plain = (first + last).isdigit() and len(first + last) < 12
    return are_plain and 24 < int(first) < int(last) < int(first) + 100


def _venue_initials(clues: Clues, start: int, is_sure: bool) -> Iterator[str]:
    """Yield guesses at the initials of the venue, which in free text starts at `start` or later."""
    venues = [clues.venue] if clues.venue else []
    if clues.is_free_text and not venues:
        rest = _VENUE.match(clues.text, start)
        assert rest
        venues = [rest[0], _SENTENCE_END.split(rest[0].rstrip(' ,."'))[-1]]
        if not (is_sure and rest[0].strip(" ,.")):  # it only looked like a name: `JETP Lett.`
            venues.append(clues.text[:start])
        if initial := _JOURNAL_AS_INITIAL.search(clues.text, max(start - 20, 0), start):
            venues.append(initial[0] + rest[0])
    for venue in venues:
        letters = "".join(words := split(venue))
        is_acronym = 1 < len(letters) < 6 and not venue.strip(" ,.")[1:].islower()
        if is_acronym:
            yield "".join(filter(str.isupper, venue))[:2].lower()
        if (named := venue_words(words)) and not (is_acronym and len(words) > 1):
            yield _initials(named)


def _initials(venue: list[str]) -> str:
    return "".join([word[0] for word in venue[:2]])
