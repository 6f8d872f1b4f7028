"""What a reference says, from its fields and its free text.

Free text is not parsed into fields, which would fail on every other style. It is kept as words, in
which `evidence` looks for a target's fields. Only the keys rest on guesses about its layout.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

from citecore.descriptions import plain
from processors.match.rules import urls
from processors.match.rules.words import in_ascii, number_in, surname, words_of

MAX_CHARACTERS = 2000
"""A longer text is several references, or none."""

_NUMBERS = ("volume", "first-page", "year")
_LABEL = re.compile(r"\W*\[?\d{1,4}[a-z]?[\]).]*\s*(?=[A-Z\"])")
_NOISE = re.compile(
    rf"{urls.URL.pattern}|\b(?:doi\W*)?10\.\d{{4,}}/\S+|\b(?:pmid|pmcid|isbn|issn)\W*[\dx-]+"
    r"|\b(?:accessed|retrieved|cited|last visited)\b.{0,24}?\d{4}(?:\W\w{2,9}\W\d\d?\b)?",
    re.IGNORECASE,
)
_BROKEN_WORD = re.compile(r"(?<=[a-z])- ?\n\s*(?=[a-z])")
_TOKEN = re.compile(r"([^A-Za-z0-9]*)([A-Za-z0-9]+)")
_BREAK = re.compile(r"[.,:;?!()\[\]\"]|\s[-/]|-\s|--|//")
_YEAR = re.compile(r"(?:1[6-9]|20)\d\d(?=[a-z]?$)")
_PARTICLES = frozenset("and et al van von de der den del da di du la le dos jr ed eds".split())  # noqa: SIM905


@dataclass(slots=True)
class Clues:
    words: list[str]
    cased: list[str]
    """The same words as they are written."""
    gaps: list[str]
    """What stands before each word."""
    breaks: set[int]
    """The positions of the words that start a phrase, and the position after the last."""
    letters: str
    """The words with nothing between them, so that hyphens and lost spaces do not count."""
    offsets: list[int]
    """Of each word in `letters`, and of their end."""
    is_free_text: bool
    author: str
    title: list[str]
    venue: list[str]
    """These three and the next five are empty unless a field of their own states them."""
    issn: str
    year: int
    volume: str
    issue: str
    page: str
    urls: dict[str, str]
    """Each as it is written, by its `landing` form."""
    written: str
    """Its free text, or else its fields."""


def clues_of(reference: Mapping[str, object]) -> Clues:
    def field(name: str) -> str:
        return plain(reference[name]) if name in reference else ""

    free = reference.get("unstructured")
    free = (
        _BROKEN_WORD.sub("", free) if isinstance(free, str) and len(free) <= MAX_CHARACTERS else ""
    )
    free = " ".join(map(plain, (free[:1000], free[1000:]))) if free[1000:] else plain(free)
    author, title, book = field("author"), field("article-title"), field("volume-title")
    venue = field("journal-title") or field("series-title")
    title, venue = (title, venue or book) if title or field("journal-title") else (book, venue)
    addresses = urls.in_text(" ".join((free, field("URL"), title, venue)))
    text = in_ascii(free) if free else f"{in_ascii(author)}; {in_ascii(title)}; {in_ascii(venue)}"
    if free and (label := _LABEL.match(text)):
        text = text[label.end() :]
    tokens = _TOKEN.findall(_NOISE.sub(";", text) if free or addresses else text)
    gaps, cased = [gap for gap, _ in tokens], [word for _, word in tokens]
    words = " ".join(cased).lower().split()
    breaks = {at for at, gap in enumerate(gaps) if gap != " " and _BREAK.search(gap)}
    return Clues(
        words=words,
        cased=cased,
        gaps=gaps,
        breaks=breaks | {0, len(words)},
        letters="".join(words),
        offsets=list(accumulate(map(len, words), initial=0)),
        is_free_text=bool(free),
        author=author,
        title=words_of(title),
        venue=words_of(venue),
        issn=field("ISSN")[-9:].replace("-", "").lower(),
        year=year_in(field("year")[:4]),
        volume=number_in(field("volume")),
        issue=number_in(field("issue")),
        page=number_in(field("first-page")),
        urls=addresses,
        written=free or ", ".join(filter(None, (author, title, venue, *map(field, _NUMBERS)))),
    )


def year_in(word: str) -> int:
    """0 if it is not a year, such as `2019` or `2019b`."""
    return int(word[:4]) if _YEAR.match(word) else 0


def first_authors(clues: Clues) -> list[str]:
    """The words that may be the first author's family name, which may come first or last."""
    names: list[str] = []
    for at, word in enumerate(clues.cased[:8]):
        gap = clues.gaps[at]
        is_after_initial = "." in gap and _is_initials(clues.cased[at - 1]) and "," not in gap
        ends_name = (at in clues.breaks and not is_after_initial) or "&" in gap
        if names and (ends_name or word in ("and", "et") or word[0].isdigit()):
            break
        is_short_name = at == 0 and len(word) > 1 and word.isupper()  # as in `LI Y` or `CAI,`
        is_short_name = is_short_name and all(
            len(w) < len(word) or at + 1 in clues.breaks for w in clues.words[1:2]
        )
        if word.isalpha() and (is_short_name or not _is_initials(word)) and word not in _PARTICLES:
            names.append(surname(clues.words[at]))
    return list(dict.fromkeys(names[-1:] + names[:1])) if clues.author or clues.is_free_text else []


def title_starts(clues: Clues) -> list[int]:
    """The positions at which the title most likely starts in free text."""
    cased, count = clues.cased, len(clues.words)
    marked = [
        at
        for at in range(count)
        if (
            '"' in clues.gaps[at]
            and not clues.gaps[at].endswith(" ")
            and (not at or clues.gaps[at] != '"')
        )
        or (
            at
            and year_in(clues.words[at - 1])
            and len(cased[at]) + len(cased[(at + 1) % count]) > 4
        )
    ]
    marked = [at for at in marked if cased[at].isalpha() and at + 1 < count]
    guessed = [at for at in _after_names(clues) if not marked or at < marked[0] - 8]
    return [*guessed[-3:], *marked[:2]]


def _after_names(clues: Clues) -> list[int]:
    """The starts of the first phrases that are not in a list of authors."""
    starts = sorted(clues.breaks)
    found: list[int] = []
    for before, start, stop in zip([0, *starts], starts, starts[1:], strict=False):
        phrase, gap = clues.cased[start:stop], clues.gaps[start]
        if not _is_name(phrase) or (
            start
            and _is_last_name(clues, before, start)
            and phrase[0] != "and"
            and not _is_initials(phrase[0])
            and phrase[0].isalpha()
        ):
            is_run_on = before and any(mark in gap for mark in ":,?-") and not found
            has_word = (
                not _is_initials(clues.cased[start - 1])
                and clues.words[before] not in ("et", "and")
                and not _is_last_name(clues, before, start)
            )
            found += [before, start] if is_run_on and has_word else [start]
            if len(phrase) > 3 or len(found) > 2:
                break
        elif start and not found and ("." in gap or ":" in gap) and _may_follow_names(clues, start):
            found.append(start)
    return found


def _is_last_name(clues: Clues, start: int, stop: int) -> bool:
    """Whether this phrase ends a list of authors such as `A. Kim and B. Lee,`."""
    before = clues.words[max(start - 4, 0) : start]
    is_last = "and" in before or (len(before) == start and all(len(word) == 1 for word in before))
    return is_last and bool(before) and len(before[-1]) == 1 and "," in clues.gaps[stop]


def _may_follow_names(clues: Clues, start: int) -> bool:
    """Whether a few capitalised words after a full stop may be a title rather than a name."""
    phrase = clues.cased[start : start + 2]
    if len(clues.words[0]) == len(clues.words[start - 1]) == 1:  # initials come first here
        return False
    return "," not in clues.gaps[start] and all(len(w) > 2 and w.isalpha() for w in phrase)


def _is_initials(word: str) -> bool:
    return len(word) == 1 or (len(word) <= 3 and word.isupper())


def _is_name(phrase: list[str]) -> bool:
    """Whether a phrase may be part of a list of authors, or a date."""
    full = [w for w in phrase if not (_is_initials(w) or w.lower() in _PARTICLES or w[0].isdigit())]
    most = 4 if "and" in phrase[1:] else 3 if len(full) < len(phrase) else 2
    return len(full) <= most and all(word[0].isupper() for word in full)
