"""A quick test that every text with a DOI or an arXiv id in it passes, and few others do."""

from processors.extract.mining.sieves import Sieve

_GAP = r"(?:[\s\x1c-\x1f]|[\xc2\xe1-\xe3\xef][\x80-\xbf]{1,2})"
"""In UTF-8: any space or invisible character, and some others."""

HINTS = Sieve(
    [
        rf"10\.\.?(?:{_GAP}{{0,2}}[0-9]){{3}}",  # the prefix of a DOI
        rf"(?:[:/]|{_GAP})10/",  # a shortDOI
        rf"[0-9]{{4}}\.{_GAP}?[0-9]{{4}}",  # a modern arXiv id
        rf"(?:/|%2[fF]){_GAP}?[0-9]{{4}} ?[0-9]{{3}}",  # an old one
        r"[xX]iv",
        r"abs[: ]{1,2}[0-9]{4}",
        r"\\[nrtfu]",  # in JSON, a space or control character that would hide any of these
    ]
)


def may_cite(text: str) -> bool:
    return bool(HINTS.ends(text.encode(errors="replace")))
