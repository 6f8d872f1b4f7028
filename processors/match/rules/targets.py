"""A work as references are compared with it."""

import re

import msgspec

from citecore.descriptions import Details
from processors.match.rules.words import (
    in_ascii,
    number_in,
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
_MAIN_TITLE_END = re.compile(r"[:?!(\[]|\.\s|\s-+\s")
_MAX_TITLE_WORDS = 48


class Target(msgspec.Struct, array_like=True, gc=False):
    """Its words are in ASCII and lower case, and parted by spaces."""

    title: str
    main_words: int
    """How many words of the title come before its subtitle."""
    authors: list[str]
    """The family names of the first few."""
    years: tuple[int, ...]
    venues: list[str]
    """Content words of the full name, then of the short one and of a second."""
    issns: list[str]
    volume: str
    issue: str
    page: str
    last_page: str
    number: str
    """An article number, which references give in place of a page."""
    is_part: bool
    """It appeared in a journal, book or proceedings, which a reference would name."""


encode_target = msgspec.msgpack.Encoder().encode
decode_target = msgspec.msgpack.Decoder(Target).decode


def target_of(details: Details) -> Target | None:
    """None for a type of work that is never matched."""
    said = details.description
    if said.type in _NEVER_MEANT:
        return None
    title, subtitle = words_of(said.title), words_of(details.subtitle)
    main = words_of(_MAIN_TITLE_END.split(in_ascii(said.title).lstrip("([:"), 1)[0])
    if "".join(subtitle[:3]) not in "".join(title):  # else it is a running head
        title += subtitle
    names = (words_of(name.partition(",")[0]) for name in said.authors)
    written = (said.venue, details.short_venue, details.second_venue)
    venues = (" ".join(venue_words(words_of(name))) for name in written)
    first_page, _, last_page = in_ascii(said.pages).partition("-")
    return Target(
        title=" ".join(title[:_MAX_TITLE_WORDS]),
        main_words=len(main),
        authors=[" ".join(map(surname, name[-4:])) for name in names if name],
        years=details.years,
        venues=list(dict.fromkeys(filter(None, venues))),
        issns=[issn.replace("-", "").lower() for issn in said.issns],
        volume=number_in(said.volume),
        issue=number_in(said.issue),
        page=number_in(first_page),
        last_page=number_in(last_page),
        number=number_in(details.article_number),
        is_part=bool(said.venue) and (bool(said.volume or said.pages) or _is_contained(said.type)),
    )


def _is_contained(kind: str) -> bool:
    return kind in ("", "reference-entry") or kind.endswith(("-article", "-chapter", "-section"))
