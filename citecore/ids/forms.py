"""ORCID iDs, ISSNs and ISBNs by their form alone. `schemes` also tests their check digits."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

_SEPARATORS = re.compile(r"[\s\-\u00ad\u200b-\u2015\u2060\u2212\ufeff]+")
_AROUND = "\"'<>[].,;\u2018\u2019\u201c\u201d"
_USUAL_ORCID = re.compile(r"https?://orcid\.org/((?:\d{4}-){3}\d{3}[\dX])", re.ASCII)
_EDITION = r"PRINT|ONLINE|ELECTRONIC"


def _reader(label: str, digits: str) -> Callable[[str], str]:
    """Makes a function that gives an id's bare digits, or nothing if it has another shape."""
    after = rf"/?(?:\([^()]*\)|{_EDITION}|[?#].*)?"
    shape = re.compile(rf"(?:(?:{label})[:=]?)*({digits}){after}", re.ASCII)

    def read(text: str) -> str:
        if len(text) >= 200:
            return ""
        bare = _SEPARATORS.sub("", unicodedata.normalize("NFKC", text)).strip(_AROUND)
        found = shape.fullmatch(bare.upper().replace("\u0425", "X"))  # Cyrillic
        return found[1] if found else ""

    return read


_orcid_digits = _reader(
    r"ORCID(?:ID)?|(?:HTTPS?://)?(?:WWW\.)?ORCID\.ORG/(?:MYORCID\?)?", r"\d{15}[\dX]"
)
_issn_digits = _reader(
    rf"(?:URN:|[EP]|{_EDITION})?ISSNL?(?:\([A-Z]+\))?|HTTPS?://[A-Z./]+/ISSNL?/", r"\d{7}[\dX]"
)
isbn = _reader(r"(?:URN:|E)?ISBN(?:1[03])?|HTTPS?://[A-Z./]+/ISBN/", r"\d{13}|\d{9}[\dX]")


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
