"""A quick test that every text with a DOI or an arXiv id in it passes, and few others do.

It also takes references as JSON, where it passes over the start of a `DOI` or `key` field.
"""

from citecore.sieves import Sieve

_GAP = r"(?:[\s\x1c-\x1f]|\\[nrtf]|\\u00[01].|[\xc2\xe1-\xe3\xef][\x80-\xbf]{1,2})"
"""In UTF-8 or JSON: any space or invisible character, and some others."""
_NOT_A_FIELD = r'(?:^(?:"|:"|":")?|[^"]|[^:]"|[^"]:"|[^Iy]":")'

HINTS = Sieve(
    [
        rf"{_NOT_A_FIELD}10\.\.?(?:{_GAP}{{0,2}}[0-9]){{4}}",  # the prefix of a DOI
        rf"(?:[:/]|{_GAP})10/",  # a shortDOI
        r"(?i)arxiv|lanl\.gov|abs/|\bcorr\b",
        rf"[0-9]{{4}}(?:[vV][0-9]{{1,3}})?{_GAP}?\[",  # an arXiv id before its category
        rf"(?i)(?:[a-z]|{_GAP})(?:/|%2f){_GAP}?[0-9]{{7}}(?:[^0-9]|$)",  # an old one
    ]
)


def may_cite(text: str) -> bool:
    return bool(HINTS.ends(text.encode(errors="replace")))
