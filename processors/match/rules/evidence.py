"""Comparing a reference with one work. Each field gets a *level*, which `weights.toml` describes.

The work's title, venue, authors and numbers are taken out of the reference in turn. What is left
over, or stands in their place, counts against the work.
"""

import re

from processors.match.rules.authors import compare_authors
from processors.match.rules.imprints import compare_imprint
from processors.match.rules.numbers import Number, numbers_in
from processors.match.rules.passage import Passage
from processors.match.rules.targets import Genre, Target
from processors.match.rules.titles import judge_no_title, judge_title, locate_title
from processors.match.rules.venues import judge_no_venue, locate_venue
from processors.match.rules.wording import ORDINALS
from processors.match.rules.words import digits_of

Levels = dict[str, str]
"""By field. One of which either side says nothing is left out."""

_YEARS_AHEAD = 2
"""A work may be cited while it is in press."""
_INITIALS_OF_A_VENUE = 3
"""As many words at the end of the authors may be the venue's, as in `J. Chem. Phys.`."""
_IF_PAGE_AGREES = {
    ("title", "words-added"): "reworded",
    ("title", "word-replaced"): "reworded",
    ("title", "alike"): "reworded",
    ("title", "inside"): "reworded",
    ("title", "generic"): "generic-with-page",
    ("venue", "other-book"): "other-book-with-page",
    ("part", "notice"): "with-page",
    ("part", "one-numbered"): "with-page",
}
"""Some levels raise the fear of a sibling. Its page would differ, so they then weigh less."""
_EDITION = re.compile(rf"\b(?:(\d\d?)(?:st|nd|rd|th|\.)?|({'|'.join(ORDINALS)})) (?:ed|aufl)")


def compare(passage: Passage, target: Target, citing_year: int = 0) -> Levels:
    """Return the level of each field. `citing_year` is that of the work that has the reference."""
    clues, names_end = passage.clues, passage.names_end
    title = locate_title(passage, target)
    venue = locate_venue(passage, target, title.words.stop, follows_title=True) if title else None
    if not title or not (venue or title.is_whole):  # what was taken for the title may be the venue
        is_sure = passage.layout.is_sure
        start = max(names_end - _INITIALS_OF_A_VENUE, 0) if is_sure else 0
        venue = locate_venue(passage, target, start if clues.is_free_text else names_end, False)
        if title and venue and venue.level == "same" and venue.words.start <= title.words.start + 1:
            title = None
        elif title:
            venue = None
    place = venue.words if venue else range(0)
    if title:
        names_end, rest = title.words.start, title.words.stop
        if not clues.is_free_text:
            names_end, rest = passage.names_end, max(rest, passage.title_end)
        title_level, part = judge_title(passage, title, place)
    else:
        rest = names_end = min(names_end, place.start) if place else names_end
        title_level, part = judge_no_title(passage, target, place), ""
    offsets = passage.in_text
    skipped = range(offsets[names_end], offsets[rest])
    years, numbers = numbers_in(clues, skipped, offsets[max(rest, place.start)])
    imprint = compare_imprint(numbers, years, target)
    author, coauthor = compare_authors(passage, target, names_end)
    has_isbn = not set(clues.isbns).isdisjoint(target.isbns)  # a chapter may have its book's
    levels = {
        "title": title_level,
        "author": author,
        "coauthor": coauthor,
        "year": _year(years, target, has_numbers=bool(numbers)),
        "venue": venue.level if venue else judge_no_venue(passage, target, rest, numbers),
        "volume": imprint.volume,
        "issue": imprint.issue,
        "page": imprint.page if target.is_part or imprint.page != "unrecorded" else "",
        "part": part or _edition(passage, target),
        "isbn": "same" if has_isbn and title_level != "inside" else "",
        "last-page": imprint.last_page,
    }
    if imprint.volume == imprint.issue == "same" and not years:
        levels["year"] = "by-issue"
    is_page_own = imprint.page in ("same", "first-of-issue") or (
        imprint.page == "common" and "same" in (imprint.volume, imprint.issue, imprint.last_page)
    )
    if is_page_own and imprint.issue != "other":
        levels = {field: _IF_PAGE_AGREES.get((field, at), at) for field, at in levels.items()}
    if imprint.volume == "other" and imprint.page == levels["year"] == levels["author"] == "same":
        is_slip = levels["venue"] == "same" and not _has_near_volume(numbers, target)
        levels["volume"] = "slip" if is_slip else "other"
    if citing_year and target.years and min(target.years) > citing_year + _YEARS_AHEAD:
        # Some records have the year in which an old volume was scanned.
        is_scanned = imprint.volume == imprint.page == "same" and levels["year"] == "other"
        levels["year"] = "other" if is_scanned else "after-citer"
    return {field: level for field, level in levels.items() if level}


def _has_near_volume(numbers: list[Number], target: Target) -> bool:
    """Whether a number may be another volume of the work's year, with another paper on its page."""
    own, *cited = (digits_of(n)[:9] for n in (target.volume, *(each.value for each in numbers)))
    return not own.isdigit() or any(n.isdigit() and abs(int(n) - int(own)) < 10 for n in cited)


def _year(years: list[int], target: Target, has_numbers: bool) -> str:
    is_forthcoming = target.form is Genre.ARTICLE and bool(target.volume) and not has_numbers
    if not (years and target.years):
        return "forthcoming" if is_forthcoming and not years else ""
    if not (apart := min(abs(cited - own) for cited in years for own in target.years)):
        return "same"
    if is_forthcoming and apart < 4:
        return "forthcoming"
    if apart == 1:
        return "next" if max(years) > max(target.years) else "previous"
    if target.form is Genre.BOOK:
        return "other-for-book"
    return "near" if apart < 4 else "other"


def _edition(passage: Passage, target: Target) -> str:
    if not target.edition:
        return ""
    cited = passage.clues.edition
    if not cited and (found := _EDITION.search(passage.clues.text.lower())):
        cited = found[1] or str(ORDINALS.index(found[2]) + 1)
    return "other" if cited and cited != target.edition else ""
