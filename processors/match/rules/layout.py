"""Where free text has its first author and its list of authors, and where its title may start."""

import re
from typing import NamedTuple

_PARTICLE = r"(?:v[ao]n|de[nrl]?|della|d[aiou]s?|l[ae]|te[nr]|[ae]l|bin|zu|y|t)[ -]"
_WORD = r"[a-z]{0,3}+[A-Z][A-Za-z]++(?>-\ ?[A-Za-z]++)*+"
_FAMILY = rf"(?>{_PARTICLE})*+{_WORD}(?>\ (?>{_PARTICLE})*+(?![A-Z]{{1,3}}\b){_WORD}){{0,2}}+"
_LETTER = r"(?:[A-Z]|(?:Yu|Ya|Zh|Kh|Sh|Ch|Th|Ph)(?=\.))\b"
_NOT_A_WORD = rf"(?!-[a-z]{{2}}|\ (?!and\b|et\b|und\b|{_PARTICLE})[a-z])"
_INITIALS = rf"""(?: [A-Z]{{2,4}}\b(?:-[A-Z]\b)?(?!\ [A-Z]{{4}})
                   | {_LETTER}(?>[.\ -]{{1,3}}{_LETTER}{_NOT_A_WORD}
                               | \.?-?[a-z]\b(?=[.,])){{0,3}}+ )"""
_JUNIOR = r"(?>\.?,?\ (?:[JS]n?r|II+|2nd|3rd)\b)?+"
_FAMILY_FIRST = rf"{_FAMILY}{_JUNIOR}\.?\ ?,?\ ?{_INITIALS}(?>\.?\ (?:{_PARTICLE}?)+\b)?+{_JUNIOR}"
_INITIALS_FIRST = rf"(?:[A-Z]{{2,3}}\ |{_INITIALS}[.\ ]{{1,2}}+){_FAMILY}{_JUNIOR}"
_GIVEN = rf"(?:{_LETTER}\.?-?\ ?|{_WORD}\ |{_PARTICLE})"
_NAME_END = r"(?=\ ?[,;.:(&\"\d]|\ and\b|\ et\b)"
_IN_FULL = rf"{_GIVEN}{{1,4}}{_WORD}{_JUNIOR}{_NAME_END}"
_AND = r"\.?[,;]?\ ?(?:and\ |AND\ |&\ ?|und\ |et\ (?!al)|y\ |e\ )"
_NEXT = rf"(?:{_AND}|\.?\ ?[,;]\ ?(?:\.\.\.\ ?&?\ ?)?)"
_UNPARTED = (
    rf"\.\ {_WORD}(?:\ ,)?\ [A-Z](?=\.)(?>\.\ ?[A-Z](?=\.))*+(?!\.\ \d{{1,3}}\b|\.\ \d+[,;])"
)
_GROUP = r"(?:Group|Consortium|Collaboration|Investigators|Committee)(?=[.,)]|\ \()"
_COMMA = r"\.?\ ?[,;]\ ?"

_NAMES = re.compile(
    rf"""(?: (?P<a>(?![A-Z]{{2,3}},?\ [A-Z]\b){_INITIALS_FIRST})
             (?>{_COMMA}{_INITIALS_FIRST})*+ (?>{_AND}{_INITIALS_FIRST})*+
           | (?P<b>{_FAMILY_FIRST}) (?!\.?\ {_WORD}(?:,\ {_IN_FULL}|,?\ and\ {_IN_FULL}|,\ "))
             (?>{_NEXT}(?:{_FAMILY_FIRST}|{_INITIALS_FIRST}(?!\.\ \w+\.))|{_UNPARTED})*+
             (?>(?>{_COMMA}{_IN_FULL})*+{_AND}{_IN_FULL})?+
           | (?P<group>[\w\ -]{{1,80}}?{_GROUP})
           | (?P<c>{_FAMILY}\ ?,\ {_WORD}(?:\ {_WORD})?(?>\.?\ ?{_LETTER})*+{_JUNIOR}{_NAME_END}
                   | {_IN_FULL})
             (?>{_COMMA}(?:{_IN_FULL}|{_WORD},\ {_WORD}(?:\ {_LETTER})?(?=\.?;)))*+
             (?>{_AND}(?:{_IN_FULL}|{_WORD},\ {_WORD}))?+
           | (?P<d>(?>[A-Za-z&-]++\ ?){{1,8}}+)(?=[.,:(\d])
         )""",
    re.VERBOSE,
)
_DATE = r"(?:(?:1[6-9]|20)\d\d[a-z]?\b(?:,\ [A-Z][a-z]+[\d\ -]*(?=\)))?|n\.\ ?d\b|in\ press)"
_AFTER_NAMES = re.compile(
    rf"""(?>(?P<more> \W*+ (?:et\.?\ al|ET\ AL|and\ others|u\.\ ?a)\b ))?+
         (?> [.,;(\ ]++ [\w\ -]{{0,80}}?{_GROUP} )?+
         (?> \W*+ (?:[Ee]ds?|[Ee]ditors?|Hrsg)\b )?+
         (?>(?P<date> \W*+ {_DATE} ))?+ (?> \W*+ (?:Forthcoming|In\ [Pp]ress)(?=[.)]) )?+ \W*+""",
    re.VERBOSE,
)
_YEAR_AFTER_NAMES = re.compile(
    rf"""(?>[^a-z\d]++|(?<=[A-Za-z])[a-z]++|[a-z]{{1,3}}+(?![a-z]))*+
         {_DATE}\W++(?=[A-Za-z]+\W+[A-Za-z])""",
    re.VERBOSE,
)
_QUOTATION = re.compile(r'"(?<![^ (]")\ ?(?=\w)')
_SENTENCE = re.compile(
    r"""(?:[.,:;=)\d]\ |^) (?!et\ al|and\ )
        (?= (?:[\w-]++\ ){1,4}?(?:[a-z]{4}|(?:of|the|for|in|on|to)\ ) | (?:[\w-]++\ ){4}\w\w )""",
    re.VERBOSE,
)
"""Ends before a phrase that is too long for a name, or has a word in lower case."""
_SIGN_OF_NAMES = re.compile(r"\b[A-Z]{1,2}\b(?:[.,]| \(?\d{4})|, and | & |et al")
_is_marked = re.compile(r'(?:"|\d{4}[a-z]?\W)\W*$').search
_SIGN_OF_NO_NAMES = re.compile(r"\b[a-z]{4}|\b\d{1,3}\b")
_LONGEST_NAMES = 80
"""In characters, for authors that are named a second time before the title."""


class TextLayout(NamedTuple):
    """Its numbers are offsets in the text."""

    first_name: str
    """The first author, with initials or given names."""
    is_sure: bool
    """That name is one of a list, or has initials. Otherwise it may be the start of a title."""
    has_others: bool
    """More authors are named."""
    names_end: int
    """After the authors, and after a year that follows them."""
    starts: tuple[int, ...]
    """Where the title may start; or the venue, if there is no title."""


def layout_of(text: str) -> TextLayout:
    """Return the likely layout of a reference's free text."""
    names = _NAMES.match(text)
    after = _AFTER_NAMES.match(text, names.end() if names else 0)
    assert after
    style, end = names.lastgroup or "" if names else "", after.end()
    first_name = names[style] if names else ""
    has_others = bool(names and names.end() > len(first_name))
    is_marked = bool(after["date"]) or text[end - 1 : end] == '"'
    is_sure = style in ("a", "b", "group") or bool(after["more"])
    starts, names_end = [end], end
    if style == "c" and not is_sure:
        before_comma = first_name.rpartition(",")[0]
        is_sure = "," in text[:end].rstrip(' ,"') and (is_marked or " " not in before_comma)
        if not is_sure and " " in before_comma:  # in `Ann Lee, Tides, …`, `Tides` is no given name
            starts.append(len(before_comma) + 1)
    for start in _later_starts(text, end, is_marked, is_sure):
        between = text[end:start]
        if _SIGN_OF_NAMES.search(between) and not _SIGN_OF_NO_NAMES.search(between):
            names_end, has_others = start, True
        if names_end == start or not is_sure or _is_marked(between):
            starts.append(start)
    return TextLayout(first_name, is_sure, has_others, names_end, tuple(starts))


def _later_starts(text: str, end: int, is_marked: bool, is_sure: bool) -> list[int]:
    """Return where the title may start if the authors go on after `end`, in a form unknown here."""
    if text[end - 1 : end] == '"':
        return []
    found = [_QUOTATION.search(text, end)]
    if not is_marked:
        found.append(_YEAR_AFTER_NAMES.match(text, end))
    if not (is_marked and is_sure):
        found.append(_SENTENCE.search(text, max(end - 2, 0)))
    elif found[0] and found[0].start() - end > _LONGEST_NAMES:
        return []
    return sorted({each.end() for each in found if each and each.end() > end})
