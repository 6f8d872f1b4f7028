"""What a reference says, from its fields and its free text.

Free text is not parsed into fields, which would fail on every other style. It is kept as words, in
which `evidence` looks for a target's fields. Only the keys rest on guesses at its `layout`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, compress, count

from citecore.describing.fields import plain
from processors.match.rules import urls
from processors.match.rules.words import in_ascii, number_in, words_of

MAX_CHARACTERS = 2000
"""A longer text is several references, or none."""

_LABEL = re.compile(r"(?!\((?:1[6-9]|20)\d\d\))\W*\[?\d{1,4}[a-z]?[\]).]*\s*(?=[A-Z\"])")
"""A reference's number in its list, but not the `(2019).` of one with no author."""
_NOISE = re.compile(
    rf"""{urls.URL.pattern}
       | \b(?:doi\W*)? 10\.\d{{4,}}/\S+
       | \b(?:pmid|pmcid|isbn|issn) \W* [\dx-]+
       | \b(?:accessed|retrieved|cited|last\ visited)\b .{{0,24}}? \d{{4}}  # a date,
         (?:\W\w{{2,9}}\W\d\d?\b)?                                       # perhaps year first
    """,
    re.IGNORECASE | re.VERBOSE,
)
_SIGNS_OF_NOISE = ("/", "www.", "pm", "isbn", "issn", "accessed", "retrieved", "cited", "visited")
_BROKEN_WORD = re.compile(r"(?<=[a-z])- ?\n\s*(?=[a-z])")
_WORD = re.compile(r"([A-Za-z0-9]+)")
_is_break = lru_cache(4096)(re.compile(r"[.,:;?!()\[\]\"]|\s[-/]|-\s|--|//").search)
_YEAR = re.compile(r"(?:1[6-9]|20)\d\d(?=[a-z]?$)")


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
    """This and the next seven are empty unless a field of their own states them."""
    title: list[str]
    venue: list[str]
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

    free = _free_text(reference.get("unstructured"))
    author, title, book = field("author"), field("article-title"), field("volume-title")
    volume, page, year = field("volume"), field("first-page"), field("year")
    venue = (journal := field("journal-title")) or field("series-title")
    if title or journal:
        venue = venue or book
    else:
        title = book
    addresses = urls.in_text(" ".join((free, field("URL"), title, venue)))
    text = in_ascii(free) if free else f"{in_ascii(author)}; {in_ascii(title)}; {in_ascii(venue)}"
    if free and (label := _LABEL.match(text)):
        text = text[label.end() :]
    if any(map(text.lower().__contains__, _SIGNS_OF_NOISE)):
        text = _NOISE.sub(";", text)
    parts = _WORD.split(text)
    gaps, cased = parts[:-1:2], parts[1::2]
    words = " ".join(cased).lower().split()
    return Clues(
        words=words,
        cased=cased,
        gaps=gaps,
        breaks={0, len(words), *compress(count(), map(_is_break, gaps))},
        letters="".join(words),
        offsets=list(accumulate(map(len, words), initial=0)),
        is_free_text=bool(free),
        author=author,
        title=words_of(title),
        venue=words_of(venue),
        issn=field("ISSN")[-9:].replace("-", "").lower(),
        year=year_in(year[:4]),
        volume=number_in(volume),
        issue=number_in(field("issue")),
        page=number_in(page),
        urls=addresses,
        written=free or ", ".join(filter(None, (author, title, venue, volume, page, year))),
    )


def year_in(word: str) -> int:
    """0 if it is not a year, such as `2019` or `2019b`."""
    return int(word[:4]) if word[:1].isdigit() and _YEAR.match(word) else 0


def _free_text(written: object) -> str:
    if not isinstance(written, str) or len(written) > MAX_CHARACTERS:
        return ""
    return plain(_BROKEN_WORD.sub("", written) if "\n" in written else written, MAX_CHARACTERS)
