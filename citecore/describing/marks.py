"""What a title says of a retraction: that its work is retracted, or that it is the notice of one.

A title that is merely about retraction or withdrawal says neither, so a mark must be set off from
the rest of the title: by brackets, by punctuation or by capitals.
"""

# ruff: noqa: RUF001

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from citecore.notices import NoticeKind


def _pattern(text: str) -> Callable[[], re.Pattern[str]]:
    """Return a function that compiles the pattern at its first call. Most runs need none."""
    return cache(lambda: re.compile(text, re.IGNORECASE))


_WORDS: dict[NoticeKind, str] = {
    "retraction": r"retracted|retrac?tad[oa]|r[eé]tract[eé]e?|ретрагирован[ао]?"
    r"|отозван[ао]?|відкликан[ао]|geri çek[iİı]ld[iİı]|已撤稿",
    "withdrawal": r"withdrawn|retirad[oa]|retirée?|ritirato|zurückgezogen(?:er)?|wycofan[ya]"
    r"|ditarik|已?撤回",
    "removal": r"removed|temporar(?:y removal|ily removed)",
}
_ORDINARY_WORD = _pattern(r"removed|retir\w+|ritirato|ditarik|撤回")
"""Alone and in lower case, these start ordinary titles too: `Removed: a year in foster care`."""
_THING = (
    r"(?:article|chapter|paper|book|manuscript|abstract|preprint|publication|review"
    r"|artigo|art[ií]culo|articolo|artikel|beitrag|artykuł|makale|статья|стаття)"
)
_PHRASE = (
    rf"(?P<phrase>(?:(?:this |the )?{_THING} (?:has been |was |is )?)?"
    rf"(?:{'|'.join(f'(?P<{kind}>{words})' for kind, words in _WORDS.items())})(?: {_THING})?"
    r"(?: and (?:republished|replaced)| (?:by|at the request of) (?:the )?"
    r"(?:authors?|editors?|publisher)| (?:on )?(?:[a-z]+ )?\d[\d ,./-]*(?:[a-z]+ \d{4})?)?)"
)
_DASH = r"\s*[\u2013\u2014]|\s+-|-+\s|--"
_IN_BRACKETS = _pattern(rf"[\[(【\uff08*]\s*{_PHRASE}\s*[\])】\uff09*:.]")
_FIRST = _pattern(rf"(?:\S*\d\S* )?\W*{_PHRASE}\b(?P<stop>\s*[:\uff1a|]|{_DASH}|\W*\Z|[.!](?= ))?")
_LAST = _pattern(rf"(?:[:.?]|{_DASH})\s*{_PHRASE}\W*\Z")

_ACT = r"(?:retractions?|retrata[cç][aã]o|retractaci[oó]n|rétractation|ретракция|撤稿声明)"
_ANY_ACT = rf"(?:{_ACT}|withdrawal|removal|expression of concern)"
_END = rf"(?:\W*\Z|\s*[:.\]]|{_DASH})"
_QUOTE = r""" ["'“\u2018]"""
_NOTICE = _pattern(
    r"\A\W*(?:(?:(?:notice|statement|note) of|editorial|publisher|partial|authors?['\u2019]?s?)"
    rf" {_ANY_ACT}(?:{_END}| (?:to|for|of|and)\b)"
    rf"|{_ANY_ACT} (?:notice|note|statement)(?:{_END}|{_QUOTE}| (?:to|for|of|on|regarding)\b)"
    rf"|{_ACT}(?:{_END}| (?:to|for|of)(?::|{_QUOTE}| .*\bet al\b)))"
    rf"|(?:[:.?\[]|{_DASH})\s*retraction\W*\Z"
)
_LIKE_A_NOTICE = _pattern(rf"\W*{_ANY_ACT}(?:{_END}| (?:to|for|of)\b)")
_ABOUT_ANOTHER = _pattern(
    r"\W*(?:(?:author |publisher )?correction|erratum|corrigendum|comment(?:ary)? on|reply|re:)"
)
_LETTERS_OF_OTHER_MARKS = re.compile("[éÉüÜçÇоОвВ撤]")
_ANY_WORD = _pattern("|".join((*_WORDS.values(), "retra", "remov")))

_IEEE = ("10.1109/", "10.23919/")
_IEEE_MARK = _pattern(r"Notice of (Retraction|Removal|Withdrawal)\b\W*\w")
"""IEEE puts this before the title of the retracted paper itself."""
_SPANDIDOS = "10.3892/"
"""It calls its notices `[Retracted] <the title>`, and leaves the paper's title as it was."""


class Mark(NamedTuple):
    """Words in a title that say that the work is retracted, withdrawn or removed."""

    kind: NoticeKind
    is_stamp: bool = False
    """In capitals and before the title, which is how most publishers mark the work itself."""
    is_heading: bool = False
    """As `Retracted: <the title>`, which is also what some publishers call their notices."""


def may_be_marked(title: str) -> bool:
    """A quick test that all titles pass which have a mark."""
    if not title.isascii() and _LETTERS_OF_OTHER_MARKS.search(title):
        return bool(_ANY_WORD().search(title))
    t = title.lower()
    return (  # to look for one letter is much quicker than to look for several
        "etra" in t
        or "tira" in t
        or ("w" in t and ("drawn" in t or "wycof" in t))
        or ("v" in t and "remov" in t)
        or ("k" in t and "tarik" in t)
    )


def mark_in(doi: str, title: str) -> Mark | None:
    """Return the mark in the title of a work, if it has one."""
    if doi.startswith(_IEEE) and (found := _IEEE_MARK().match(title)):
        return Mark(next(kind for kind in _WORDS if kind == found[1].lower()))
    if _NOTICE().match(title) or (doi.startswith(_SPANDIDOS) and title.startswith("[Retracted]")):
        return None
    if (found := _FIRST().match(title)) and _is_set_off(found):
        is_stamp, has_rest = found["phrase"].isupper(), any(map(str.isalpha, title[found.end() :]))
        is_heading = bool(found["retraction"]) and has_rest and title[0].isalpha()
        return Mark(_kind(found), is_stamp and title[0].isalpha(), is_heading and not is_stamp)
    if _ABOUT_ANOTHER().match(title) or _LIKE_A_NOTICE().match(title):  # it quotes a marked title
        return None
    for found in _IN_BRACKETS().finditer(title):
        is_last = not any(map(str.isalpha, title[found.end() :]))
        is_clear = found["phrase"].isupper() or " " in found["phrase"]
        if not found.start() or is_clear or (is_last and _is_plain(found)):
            return Mark(_kind(found))
    found = _LAST().search(title)
    if found and (found["retraction"] or (found["phrase"].isupper() and not title.isupper())):
        return Mark(_kind(found))
    return None


def is_notice_title(title: str) -> bool:
    """Whether only a notice would have this title, as `Retraction Note: Tides`."""
    return bool(_NOTICE().search(title))


def may_be_notice_title(title: str) -> bool:
    """Whether a notice may have this title, as `Withdrawal: Tides`, though other works may too."""
    return bool(_LIKE_A_NOTICE().match(title)) or is_notice_title(title)


def _kind(found: re.Match[str]) -> NoticeKind:
    return next(kind for kind in _WORDS if found[kind])


def _is_plain(found: re.Match[str]) -> bool:
    """Whether the phrase can mean nothing else."""
    return not _ORDINARY_WORD().fullmatch(found["phrase"])


def _is_set_off(found: re.Match[str]) -> bool:
    """Whether a phrase at the start of a title, or after an abstract's number, is no part of it."""
    title, is_upper = found.string, found["phrase"].isupper()
    if found["stop"] is None:
        return is_upper and not title.isupper() and title[found.end() :].startswith(" ")
    return is_upper or _is_plain(found)
