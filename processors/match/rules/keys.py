"""The keys by which a reference meets the works that it may cite.

| key | made of                                                       |
|-----|---------------------------------------------------------------|
| `v` | first author, volume, and first page or article number        |
| `y` | first author, year and first page, for a work with no volume  |
| `a` | first author, and the start of the title, or of the venue     |
| `t` | a longer start of the title                                   |
| `n` | year and title, for a work with no author and a short title   |
| `j` | volume, page, and the initials of the venue's first two words |
| `u` | the landing page                                              |

A title counts by the letters of its content words, so that hyphens and lost spaces do no harm.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

from processors.match.rules import layout, urls
from processors.match.rules.clues import Clues
from processors.match.rules.numbers import Numbers, numbers_in
from processors.match.rules.targets import Target
from processors.match.rules.words import content, venue_words

URL_KEY = "u"

_WITH_AUTHOR, _ALONE = 12, 24
"""Letters of a title."""


class _Title(NamedTuple):
    """A guess at a reference's title."""

    letters: str
    starts: set[str]
    """Those under which its work may be."""


def held_by(target: Target, url: str) -> set[str]:
    words = target.title.split()
    whole, main = "".join(content(words)), "".join(content(words[: target.main_words]))
    pages = [page for page in (target.page, target.number) if page]
    keys = {URL_KEY + form} if url and (form := urls.landing(url)) else set()
    if len(whole) >= _ALONE:
        keys.add(f"t{whole[:_ALONE]}")
    elif whole and not target.authors:
        keys.update(f"n{year} {whole[:_WITH_AUTHOR]}" for year in target.years)
    if target.authors:
        author = target.authors[0].rpartition(" ")[2]
        keys.update(f"a{author} {title[:_WITH_AUTHOR]}" for title in (whole, main) if title)
        if target.volume:
            keys.update(f"v{author} {target.volume} {page}" for page in pages)
        else:
            keys.update(f"y{author} {year} {page}" for year in target.years for page in pages)
        if target.venues and not (pages and target.years):  # where a style with no title has it
            keys.add(f"a{author} {target.venues[0].replace(' ', '')[:_WITH_AUTHOR]}")
    if target.volume and target.venues:
        keys.update(_venue_keys([target.volume], pages, [target.venues[0].split()]))
    return keys


def asked_by(clues: Clues) -> set[str]:
    keys, authors = {URL_KEY + form for form in clues.urls}, layout.first_authors(clues)
    for whole, starts in _titles(clues):
        if len(whole) >= _ALONE:
            keys.add(f"t{whole[:_ALONE]}")
        keys.update(f"a{author} {start}" for author in authors for start in starts if start)
    numbers = numbers_in(clues, range(0))
    years = [clues.year] if clues.year else numbers.years[:1]
    if layout.may_have_no_author(clues):
        keys.update(_keys_with_no_author(clues, years))
    if page := clues.page or numbers.page or "".join(numbers.others[-1:]):
        volumes = [clues.volume] if clues.volume else _volumes(numbers, page)
        keys.update(f"v{author} {volume} {page}" for author in authors for volume in volumes)
        if not clues.volume and len(volumes) < 2:
            keys.update(f"y{author} {year} {page}" for author in authors for year in years)
        keys.update(_venue_keys(volumes, [page], _venues(clues, volumes)))
    return keys


def _keys_with_no_author(clues: Clues, years: list[int]) -> Iterator[str]:
    whole, starts = _stated_title(clues) if clues.title else _title_at(clues, 0)
    if len(whole) >= _ALONE:
        yield f"t{whole[:_ALONE]}"
    yield from (f"n{year} {start}" for year in years for start in starts if start)


def _venue_keys(
    volumes: Iterable[str], pages: Iterable[str], venues: Iterable[list[str]]
) -> Iterator[str]:
    initials = ("".join(word[0] for word in venue[:2]) for venue in venues if venue)
    return ("j{} {} {}".format(*parts) for parts in product(volumes, pages, initials))


def _titles(clues: Clues) -> list[_Title]:
    if clues.title:
        return [_stated_title(clues)]
    starts = layout.title_starts(clues) if clues.is_free_text else ()
    return [_title_at(clues, start) for start in starts]


def _stated_title(clues: Clues) -> _Title:
    whole = "".join(content(clues.title))
    return _Title(whole, {whole[:_WITH_AUTHOR]})


def _title_at(clues: Clues, start: int) -> _Title:
    """A short title ends at one of the next breaks, after which the venue begins."""
    whole = "".join(content(clues.words[start : start + 16]))
    stops = (at for at in range(start + 1, start + 8) if at in clues.breaks)
    heads = ("".join(content(clues.words[start:stop])) for stop in stops)
    short = [head for head in heads if 2 < len(head) < _WITH_AUTHOR]
    return _Title(whole, {*short[:2], whole[:_WITH_AUTHOR]})


def _volumes(numbers: Numbers, page: str) -> list[str]:
    """The one or two numbers before the page; a lone page's year may be its volume too."""
    others = numbers.others
    before = others[: len(others) - 1 - others[::-1].index(page)] if page in others else others
    if numbers.issue and before[-1:] == [numbers.issue]:
        return before[-2:-1]
    return before[-2:] or [str(year) for year in numbers.years[:1]]


def _venues(clues: Clues, volumes: list[str]) -> Iterable[list[str]]:
    if not (stated := venue_words(clues.venue)):
        return layout.venues_before(clues, volumes[0]) if volumes else ()
    may_be_acronym = len(stated) == 1 and len(stated[0]) < 6
    return [stated, list(stated[0])] if may_be_acronym else [stated]
