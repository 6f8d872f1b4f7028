"""A quick test that every text with a DOI or an arXiv id in it passes, and few others do.

It also takes references as JSON, where it passes over the start of a `DOI` or `key` field.
"""

from functools import lru_cache

from citecore.ids.arxiv import ARCHIVES
from citecore.sieves import Sieve
from processors.extract.mining import implied

_GAP = r"(?:[\s\x1c-\x1f]|\\[nrtf]|\\u00[01].|%20|[\xc2\xe1-\xe3\xef][\x80-\xbf]{1,2})"
"""In UTF-8 or JSON: any space or invisible character, and some others."""
_NOT_A_FIELD = r'(?:^(?:"|:"|":")?|[^"]|[^:]"|[^"]:"|[^Iy]":"|[^e]y":")'
_ARCHIVE = "|".join(name for name in ARCHIVES.split("|") if "-" in name)
_ARCHIVE = _ARCHIVE.replace("-", rf"(?:[-.]|{_GAP}){{0,2}}")
_LABEL = rf"doi(?:[:./]|org|{_GAP}){{0,7}}"

_OF_DOIS = [
    rf"{_NOT_A_FIELD}10{_GAP}?\.\.?(?:{_GAP}{{0,3}}[0-9]){{3}}[^,]",  # a prefix
    rf"(?i){_LABEL}(?:[li]?[0o][.,]|1o|[0-9]{{2}}[.,]|[0-9lo]{{4}})",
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
_OF_UNCLEAR_PREFIXES = [
    rf"10(?:{_GAP}\.|\.\.|\.{_GAP})\.?(?:{_GAP}{{0,3}}[0-9]){{3}}",  # a gap at the full stop
    rf"10\.[0-9]{{1,3}}{_GAP}[0-9]",  # a gap among the digits
    r"10\.[0-9]{4,9}[\s%&\\\x80-\xff]",  # a gap after them, or an odd slash
    rf'(?i)(?:{_LABEL}|"DOI":")10\.[0-9]{{4,9}}[^0-9/]',  # no slash
    r"(?i)10\.[0-9]{4,8}/(?:[lo][0-9lo]*[^0-9a-z]|[^0-9a-z])",  # the slash may be among them
    rf"(?i){_LABEL}(?:[li]?[0o][.,]|1o|10,|10\.(?:{_GAP}|[0-9]{{0,3}}[lo])|[0-9lo]{{4}})",
    r'"DOI":"(?:[^1]|1[^0]|10[^.]|10\.[0-9]{0,3}[^0-9])',
    r"\xef[\xbc\xbd]|(?i:proofpoint)",  # any disguise
]
"""Every way to spell a DOI but to start it as `10.1234/`. No repair changes a start like that."""

HINTS = Sieve([*_OF_DOIS, *_OF_DISGUISES, *_OF_ARXIV])
OF_IMPLIED = Sieve([implied.SIGNS])
OF_ARXIV = Sieve([*_OF_DISGUISES, *_OF_ARXIV, "48550"])


@lru_cache(1)
def of_prefixes(prefixes: frozenset[bytes]) -> Sieve:
    """For references as JSON: catches each that may cite a DOI under one of `prefixes`."""
    names = {prefix.decode() for prefix in prefixes}
    starts = sorted({rf"10\.{name.split('.')[1]}" for name in names})
    return Sieve([*_OF_UNCLEAR_PREFIXES, *starts, *implied.signs_under(names)])


def may_cite(text: str) -> bool:
    """For text that is not JSON, though it may quote some."""
    return HINTS.catches(text.replace('"', "'"))
