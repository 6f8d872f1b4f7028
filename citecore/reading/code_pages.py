"""Telling the legacy code page of a text that is not UTF-8. Nothing in such a file says it.

chardet knows languages, and is often wrong about a list of names from many. So the code pages that
spell impossible words are ruled out first, and it chooses among the rest.
"""

import re
import unicodedata
from collections.abc import Sequence

MULTI_BYTE = ("cp932", "cp949", "big5hkscs", "gb18030")

_WINDOWS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874")
_CODE_PAGES = (*_WINDOWS, "mac-roman", "cp850", "iso8859-2", "koi8-r", *MULTI_BYTE)
_HEAD_STARTS = {"cp1252": 2.5, "mac-roman": 1.2}
"""The factor by which chardet must prefer another code page to one of the commonest."""
_SAMPLE_BYTES = 20_000

_PHRASE = re.compile(rb'[^,;\t"\r\n]+')
_JOINERS = "\xa0\xad\xb4\xb7\u2013\u2014\u2019"
_LETTER = "[aAeExXh]"
_IMPOSSIBLE = re.compile(
    rf"""
      \?                                        # no character at all
    | {_LETTER}\$+(?={_LETTER}) | \$(?=[ae])    # a symbol in a word
    | [aex][EX] | e[A] | [AE]E(?=[ae])          # a capital in a word
    | [aAeE][xXh] | [xXh][aAeE]                 # two scripts in a word
    | [eE]{{4}} | (?<![aAeE])[eE]{{2,}}(?![aAeE])  # Latin with nothing but accents
    | \$\$
    """,
    re.VERBOSE,
)
"""In the `_shape` of each character."""


def guess(lines: Sequence[bytes]) -> str:
    """The codec of the likeliest code page of `lines`, among those in which spreadsheets save."""
    import chardet

    phrases = [text for line in lines for text in _PHRASE.findall(line) if not text.isascii()]
    sample = b"\n".join(dict.fromkeys(phrases))[:_SAMPLE_BYTES]
    faults = {page: _faults(sample.decode(page, "replace")) for page in _CODE_PAGES}
    possible = [page for page in _CODE_PAGES if faults[page] == min(faults.values())]
    ranked = chardet.detect_all(
        sample, ignore_threshold=True, compat_names=False, include_encodings=_CODE_PAGES
    )
    odds = {found["encoding"]: found["confidence"] for found in ranked}
    return max(possible, key=lambda page: odds.get(page, 0) * _HEAD_STARTS.get(page, 1))


def _faults(text: str) -> int:
    shapes = {ord(character): _shape(character) for character in set(text)}
    return len(_IMPOSSIBLE.findall(text.translate(shapes)))


def _shape(character: str) -> str:
    """For a letter `a` (ASCII), `e` (other Latin) or `x` (other alphabets), in its case, or `h`
    if it has no case. `$` is a symbol, `?` is not text, and a space is anything harmless."""
    category = unicodedata.category(character)
    if category in ("Ll", "Lu"):
        is_latin = unicodedata.name(character).startswith("LATIN") and character != "\u0192"
        shape = "a" if character.isascii() else "e" if is_latin else "x"
        return shape.upper() if category == "Lu" else shape
    if character.isascii() or character in _JOINERS:
        return " "
    if character == "\ufffd" or category in ("Cc", "Co", "Cn"):
        return "?"
    return "h" if category in ("Lo", "Mn") and character > "\xff" else "$"
