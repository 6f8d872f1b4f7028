"""Identifier schemes. Each function gives the canonical form, or None for what is no such id."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from stdnum import isbn as isbns
from stdnum import issn as issns
from stdnum.iso7064 import mod_11_2

from citecore.ids import doi as dois

_SEPARATORS = re.compile(r"[\s\-\u00ad\u2010-\u2015\u2212]+")


def _reader(label: str, digits: str) -> Callable[[str], str]:
    """Makes a function that gives an id's bare digits, or nothing if it has another shape."""
    shape = re.compile(rf"(?:{label})*({digits})/?(?:\([^()]*\))?", re.ASCII)

    def read(text: str) -> str:
        found = len(text) < 200 and shape.fullmatch(_SEPARATORS.sub("", text).upper())
        return found[1] if found else ""

    return read


_orcid_digits = _reader(r"ORCID:?|(?:HTTPS?://)?(?:WWW\.)?ORCID\.ORG/", r"\d{15}[\dX]")
_issn_digits = _reader(r"(?:URN:|[EP])?ISSNL?:?|HTTPS?://[A-Z./]+/ISSN/", r"\d{7}[\dX]")
_isbn_digits = _reader(r"(?:URN:|E)?ISBN(?:1[03])?:?|HTTPS?://[A-Z./]+/ISBN/", r"\d{13}|\d{9}[\dX]")


def doi(text: str) -> str | None:
    """`10.5555/a`. White space is dropped: a cell of a CSV parts its ids with it."""
    found = dois.normalise(text)
    return dois.normalise("".join(found.split())) if found else None


def orcid(text: str) -> str | None:
    """`0000-0002-1825-0097`, from that, an `orcid:` form or an orcid.org address."""
    digits = _orcid_digits(text)
    if not (digits and mod_11_2.is_valid(digits)):
        return None
    return f"{digits[:4]}-{digits[4:8]}-{digits[8:12]}-{digits[12:]}"


@lru_cache(maxsize=4096)  # a journal's is on every one of its articles
def issn(text: str) -> str | None:
    """`1225-4339`. `0000-0000` has a good check digit, but only ever stands for "none"."""
    digits = _issn_digits(text)
    return f"{digits[:4]}-{digits[4:]}" if digits.strip("0") and issns.is_valid(digits) else None


def isbn(text: str) -> str | None:
    """Ten or thirteen characters, as many as were written, without hyphens."""
    digits = _isbn_digits(text)
    return digits if digits.strip("0") and isbns.is_valid(digits) else None


SCHEMES: dict[str, Callable[[str], str | None]] = {
    "doi": doi,
    "orcid": orcid,
    "issn": issn,
    "isbn": isbn,
}


def labelled(scheme: str, texts: Iterable[str]) -> list[str]:
    """`scheme:value` for each distinct valid id among `texts`, in their order."""
    values = dict.fromkeys(map(SCHEMES[scheme], texts))
    return [f"{scheme}:{value}" for value in values if value]
