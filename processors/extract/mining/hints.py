"""A quick test that every text with a DOI or an arXiv id in it passes, and few others do.

It also takes references as JSON, where it passes over the start of a `DOI` or `key` field.
"""

from citecore.ids.arxiv import ARCHIVES
from citecore.sieves import Sieve
from processors.extract.mining import implied

_GAP = r"(?:[\s\x1c-\x1f]|\\[nrtf]|\\u00[01].|%20|[\xc2\xe1-\xe3\xef][\x80-\xbf]{1,2})"
"""In UTF-8 or JSON: any space or invisible character, and some others."""
_NOT_A_FIELD = r'(?:^(?:"|:"|":")?|[^"]|[^:]"|[^"]:"|[^Iy]":"|[^e]y":")'
_ARCHIVE = "|".join(name for name in ARCHIVES.split("|") if "-" in name)
_ARCHIVE = _ARCHIVE.replace("-", rf"(?:[-.]|{_GAP}){{0,2}}")

OF_IMPLIED = Sieve([implied.SIGNS])
HINTS = Sieve(
    [
        rf"{_NOT_A_FIELD}10{_GAP}?\.\.?(?:{_GAP}{{0,3}}[0-9]){{3}}[^,]",  # the prefix of a DOI
        rf"(?i)doi(?:[:./]|org|{_GAP}){{0,7}}(?:[li]?[0o][.,]|1o|[0-9]{{2}}[.,]|[0-9lo]{{4}})",
        r"\xef\xbc[\x8e-\x99]",  # full-width digits, full stops and slashes
        rf"(?:[:/]|{_GAP})10/",  # a shortDOI
        r"(?i)arxiv|alphaxiv|lanl\.gov|abs/|\bcorr\b|e-?print:|huggingface|proofpoint",
        # A modern arXiv id with a version or a bracket, or after a category; then an old one.
        rf"\.{_GAP}?[0-9]{{4,5}}(?:v[0-9]|\]|{_GAP}?\[)",
        rf"(?i)[a-z][:/]{_GAP}?[0-9]{{4}}{_GAP}?\.{_GAP}?[0-9]{{4}}",
        rf"(?i)(?:[a-z]|{_GAP})(?:/|%2f){_GAP}?[0-9]{{7}}(?:[^0-9]|$)",
        rf"(?i)(?:{_ARCHIVE})(?:[-:.a-z]|{_GAP}){{0,16}}[0-9]{{4}}|\.\.[0-9]{{4,5}}[A-Z]",
        implied.SIGNS,
    ]
)


def may_cite(text: str) -> bool:
    """For text that is not JSON, though it may quote some."""
    return HINTS.catches(text.replace('"', "'"))
