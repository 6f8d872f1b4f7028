"""DOI syntax: case folding, prefixes, and the forms in which a whole DOI is written."""

import re
import string
import zlib
from urllib.parse import unquote

MAX_LENGTH = 1024
"""The longest DOI that citestream accepts, in characters."""

_FOLD = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_DOI = re.compile(r"10\.[0-9]+(?:\.[0-9]+)*/[^\x00-\x1f\x7f\ud800-\udfff]+")
_LABEL = re.compile(
    r"(?P<url>(?:https?://)?(?:dx\.|www\.)?doi\.org/)|(?:info:doi/|doi:)\s*", re.IGNORECASE
)


def fold(text: str) -> str:
    """Lower-case A-Z and nothing else: DOIs that differ in other letters' case are distinct."""
    return text.lower() if text.isascii() else text.translate(_FOLD)


def prefix(doi: str) -> str:
    return doi.partition("/")[0]


def partition(doi: str, partitions: int) -> int:
    """Where everything about a folded DOI lives. It is librdkafka's default for a message key."""
    return zlib.crc32(doi.encode()) % partitions


def is_doi(text: str) -> bool:
    return len(text) <= MAX_LENGTH and _DOI.fullmatch(text) is not None


def strip_label(text: str) -> str:
    """Remove a leading `doi:` or resolver address; after an address, undo percent-encoding."""
    if label := _LABEL.match(text):
        bare = text[label.end() :]
        return unquote(bare) if label["url"] else bare
    return text


def normalise(text: str) -> str | None:
    """The folded DOI in a bare, `doi:` or URL form; None if `text` is none of these."""
    bare = text.strip() if text.startswith("10.") else strip_label(text.strip())
    return fold(bare) if is_doi(bare) else None
