"""ORCID iDs, ISSNs and ISBNs by their form alone. `schemes` also tests their check digits."""

import re
from collections.abc import Callable
from functools import lru_cache

_SEPARATORS = re.compile(r"[\s\-\u00ad\u2010-\u2015\u2212]+")
_USUAL_ORCID = re.compile(r"https?://orcid\.org/((?:\d{4}-){3}\d{3}[\dX])", re.ASCII)


def _reader(label: str, digits: str) -> Callable[[str], str]:
    """Makes a function that gives an id's bare digits, or nothing if it has another shape."""
    shape = re.compile(rf"(?:{label})*({digits})/?(?:\([^()]*\))?", re.ASCII)

    def read(text: str) -> str:
        found = len(text) < 200 and shape.fullmatch(_SEPARATORS.sub("", text).upper())
        return found[1] if found else ""

    return read


_orcid_digits = _reader(r"ORCID:?|(?:HTTPS?://)?(?:WWW\.)?ORCID\.ORG/", r"\d{15}[\dX]")
_issn_digits = _reader(r"(?:URN:|[EP])?ISSNL?:?|HTTPS?://[A-Z./]+/ISSN/", r"\d{7}[\dX]")
isbn = _reader(r"(?:URN:|E)?ISBN(?:1[03])?:?|HTTPS?://[A-Z./]+/ISBN/", r"\d{13}|\d{9}[\dX]")


def orcid(text: str) -> str:
    """Return `0000-0002-1825-0097` from that, an `orcid:` form or an address; or else nothing."""
    if usual := _USUAL_ORCID.fullmatch(text):
        return usual[1]
    digits = _orcid_digits(text)
    return digits and f"{digits[:4]}-{digits[4:8]}-{digits[8:12]}-{digits[12:]}"


@lru_cache(maxsize=1 << 16)  # a journal's is on every one of its articles
def issn(text: str) -> str:
    """Return `1225-4339`, or else nothing. `0000-0000` only ever stands for "none"."""
    digits = _issn_digits(text)
    return f"{digits[:4]}-{digits[4:]}" if digits.strip("0") else ""
