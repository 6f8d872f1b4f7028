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

_OF_DOIS = [
    rf"{_NOT_A_FIELD}10{_GAP}?\.\.?(?:{_GAP}{{0,3}}[0-9]){{3}}[^,]",  # a prefix
    rf"(?i)doi(?:[:./]|org|{_GAP}){{0,7}}(?:[li]?[0o][.,]|1o|[0-9]{{2}}[.,]|[0-9lo]{{4}})",
    rf"(?:[:/]|{_GAP})10/",  # a shortDOI
    implied.SIGNS,
]
_OF_DISGUISES = [r"\xef\xbc[\x8e-\x99]", "(?i)proofpoint"]
"""Full-width digits, full stops and slashes; and rewritten addresses."""
_OF_ARXIV = [
    r"(?i)arxiv|alphaxiv|lanl\.gov|abs/|\bcorr\b|e-?print:|huggingface",
    # A modern id with a version or a bracket, or after a category; then an old one.
    rf"\.{_GAP}?[0-9]{{4,5}}(?:v[0-9]|\]|{_GAP}?\[)",
    rf"(?i)[a-z][:/]{_GAP}?[0-9]{{4}}{_GAP}?\.{_GAP}?[0-9]{{4}}",
    rf"(?i)(?:[a-z]|{_GAP})(?:/|%2f){_GAP}?[0-9]{{7}}(?:[^0-9]|$)",
    rf"(?i)(?:{_ARCHIVE})[^a-z]",  # asking for its digits too would double the time to compile
    r"(?i)\.\.[0-9]{4,5}[a-z]",  # a bibcode
]

HINTS = Sieve([*_OF_DOIS, *_OF_DISGUISES, *_OF_ARXIV])
OF_IMPLIED = Sieve([implied.SIGNS])
OF_ARXIV = Sieve([*_OF_DISGUISES, *_OF_ARXIV, "48550"])


def may_cite(text: str) -> bool:
    """For text that is not JSON, though it may quote some."""
    return HINTS.catches(text.replace('"', "'"))
