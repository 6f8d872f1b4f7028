"""Landing pages: the addresses that may stand for one work, in one spelling."""

import re
from urllib.parse import unquote

URL = re.compile(r"(?:https?://|ftp://|\bwww\.)[^\s<>\"]+", re.IGNORECASE)

_PARTS = re.compile(r"(?:[a-z]+://)?(?:www\.)?([^/?#]*)([^#]*)(#.*)?", re.IGNORECASE | re.DOTALL)
_RESOLVER = re.compile(r"(.*\.)?(doi\.org|handle\.net|n2t\.net|identifiers\.org|shortdoi\.org)")
_ROOT = re.compile(r"/*([a-z]{2}/*)?((index|default|home)(\.\w+)?)?", re.IGNORECASE)
_PUNCTUATION = ".,;:'\u201d\u2019"
_BRACKETS = {")": "(", "]": "["}
_MOST_A_REFERENCE = 3


def landing(url: str) -> str:
    """Without scheme, `www.` and a last slash. Empty for an address that names no single work."""
    parts = _PARTS.fullmatch(url.strip())
    assert parts
    host, path, fragment = parts.groups("")
    host = host.lower().removesuffix(":80").removesuffix(":443")
    if "." not in host.strip(".") or _RESOLVER.fullmatch(host):
        return ""
    if _ROOT.fullmatch(path) and not fragment.startswith(("#/", "#!")):
        return ""
    return host + unquote(path.rstrip("/") + fragment)


def in_text(text: str) -> dict[str, str]:
    """The first few addresses in a text: each as it is written, by its `landing` form."""
    if not (signs := list(filter(text.__contains__, ("://", "ww.", "WW.")))):
        return {}
    found: dict[str, str] = {}
    for written in URL.findall(text, text.rfind(" ", 0, min(map(text.find, signs))) + 1):
        url = _without_punctuation(written)
        if len(found) < _MOST_A_REFERENCE and (form := landing(url)):
            found.setdefault(form, url)
    return found


def _without_punctuation(url: str) -> str:
    """A last bracket is the sentence's, unless the address has opened it."""
    url = url.rstrip(_PUNCTUATION)
    while (opening := _BRACKETS.get(url[-1])) and url.count(url[-1]) > url.count(opening):
        url = url[:-1].rstrip(_PUNCTUATION)
    return url
