"""A work as references are compared with it."""

import re
from enum import IntEnum
from functools import lru_cache

import msgspec

from citecore.descriptions import Description, Details
from processors.match.rules.isbns import short_isbn
from processors.match.rules.wording import ORDINALS, without_retraction
from processors.match.rules.words import (
    in_ascii,
    number_in,
    split,
    surname,
    venue_words,
    word_set,
    words_of,
)

_NEVER_MEANT = word_set(
    "journal journal-issue journal-volume proceedings-series book-series report-series component"
    " report-component peer-review grant"
)
"""Types whose title or address a reference has only because it cites something else."""
_MAIN_TITLE_END = re.compile(r"[:?!(\[.-](?:(?<![.-])|(?<=\.)\s|(?<=\s-)-*\s)")
_MAX_TITLE_WORDS = 48
_CHAPTER_NUMBER = re.compile(r"(?:chapter )?\d\d?[.:]? +(?=[A-Z])", re.IGNORECASE)
_SERIES = re.compile(r"[A-H12](?<=\w[\w.,:] .)(?:(?<=[A-H])\b|$)")
_EDITION = re.compile(
    r"[,:( ]+(\d+|[a-z]+)(?:(?<=\d)[a-z]{2})? (?:edition|ed\.)\)?$", re.IGNORECASE
)
_PREPRINT_SERVER = re.compile(r"ssrn|\w*[ar]xiv\b")
_BOOKS = ("book", "monograph")
_PARTS = ("-article", "-paper", "-chapter", "-section")
_DATA = word_set("dataset collection software image audiovisual model workflow")
_SUFFIXES = word_set("jr sr ii iii")


class Genre(IntEnum):
    """What kind of work a target is, as far as references to such works differ."""

    UNKNOWN = 0
    ARTICLE = 1
    CHAPTER = 2
    """Of a book or of proceedings."""
    BOOK = 3
    PREPRINT = 4
    OTHER = 5
    """A report, thesis or standard."""
    DATA = 6
    """Or software, or a figure. It may have the title and authors of a paper that it goes with."""


class Target(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """Its words are in ASCII and lower case, and parted by spaces.

    Targets that were stored under rules before 6 lack the fields that have defaults.
    """

    title: str
    main_words: int
    """How many words of the title come before its subtitle."""
    authors: list[str]
    """The family names of the first few."""
    years: tuple[int, ...]
    venues: list[str]
    """Content words of the full name, then of shorter ones and of a second."""
    issns: list[str]
    volume: str
    issue: str
    page: str
    last_page: str
    number: str
    """An article number, which references give in place of a page."""
    is_part: bool
    """It appeared in a journal, book or proceedings, which a reference would name."""
    form: Genre = Genre.UNKNOWN
    given: str = ""
    """The first word of the first author's given names."""
    series: str = ""
    """Its mark in the venue's name, as in `Physical Review B` and `Perkin Transactions 2`."""
    other_titles: list[str] = []
    """In other languages, or with the spaces that its markup lacks."""
    isbns: list[str] = []
    """Of a whole book."""
    edition: str = ""


encode_target = msgspec.msgpack.Encoder().encode
decode_target = msgspec.msgpack.Decoder(Target).decode


def target_of(details: Details) -> Target | None:
    """None for a type of work that is never matched."""
    said = details.description
    if said.type in _NEVER_MEANT:
        return None
    stated = without_retraction(in_ascii(said.title))
    if said.type.startswith("book-") and (prefix := _CHAPTER_NUMBER.match(stated)):
        stated = stated[prefix.end() :]
    is_book = said.type.endswith(_BOOKS)
    edition = number_in(details.edition) if is_book else ""
    if is_book and (named_edition := _EDITION.search(stated)):
        stated, word = stated[: named_edition.start()], named_edition[1].lower()
        edition = str(ORDINALS.index(word) + 1) if word in ORDINALS else edition or number_in(word)
    title, subtitle = split(stated), words_of(details.subtitle)
    main_end = _MAIN_TITLE_END.search(stated, len(stated) - len(stated.lstrip("([:")))
    main_words = len(split(stated[: main_end.start()]) if main_end else title)
    if subtitle and "".join(subtitle[:3]) not in "".join(title):  # else it is a running head
        title += subtitle
    others = [words_of(other)[:_MAX_TITLE_WORDS] for other in details.other_titles]
    venues = _venues(said.venue, details.short_venue, details.second_venue, details.institution)
    form, series = _form(said, venues), ""
    if form is Genre.ARTICLE:
        series, venues = _with_series(said.venue, venues)
    first_page, _, last_page = in_ascii(said.pages).partition("-")
    return Target(
        title=" ".join(title[:_MAX_TITLE_WORDS]),
        main_words=main_words,
        authors=list(filter(None, map(_family, said.authors))),
        years=details.years,
        venues=list(venues),
        issns=[issn.replace("-", "").lower() for issn in said.issns],
        volume=number_in(said.volume),
        issue=number_in(said.issue),
        page=number_in(first_page),
        last_page=number_in(last_page),
        number=number_in(details.article_number),
        is_part=form in (Genre.ARTICLE, Genre.CHAPTER),
        form=form,
        given="".join(words_of(said.authors[0].partition(",")[2])[:1]) if said.authors else "",
        series=series,
        other_titles=[" ".join(other) for other in others if other and other != title],
        isbns=sorted({*map(short_isbn, details.isbns)} - {""}) if form is Genre.BOOK else [],
        edition=edition if form is Genre.BOOK else "",
    )


def _family(name: str) -> str:
    family = name.partition(",")[0]
    if family.isascii() and family.isalpha():
        return surname(family.lower())
    words = words_of(family)
    return surname(" ".join((words[:-1] if words[1:] and words[-1] in _SUFFIXES else words)[-4:]))


@lru_cache(4096)
def _venues(*written: str) -> tuple[str, ...]:
    named = (" ".join(venue_words(words_of(name))) for name in written if name)
    return tuple(dict.fromkeys(filter(None, named)))


@lru_cache(4096)
def _with_series(journal: str, venues: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """Return a journal's series, and its names with one that ends there: `Physica D`."""
    if not (series := _SERIES.search(journal)):
        return "", venues
    names = (*venues[:1], *_venues(journal[: series.end()]), *venues)
    return series[0].lower(), tuple(dict.fromkeys(names))


def _form(said: Description, venues: tuple[str, ...]) -> Genre:
    kind = said.type
    if kind in ("posted-content", "preprint") or (venues and _PREPRINT_SERVER.match(venues[0])):
        return Genre.PREPRINT
    if kind.endswith(_BOOKS):
        return Genre.BOOK
    if kind in _DATA and not (said.volume or said.pages):
        return Genre.DATA
    if kind == "journal-article" or (said.venue and said.volume and not kind.startswith("book")):
        return Genre.ARTICLE
    is_contained = kind in ("", "reference-entry") or kind.endswith(_PARTS)
    return Genre.CHAPTER if said.venue and (said.pages or is_contained) else Genre.OTHER
