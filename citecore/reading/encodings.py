"""Which encoding some bytes are in: chardet's answer, and the user's choice for where it errs."""

import codecs
import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from citecore.errors import SettingsError

VARIABLE = "CITESTREAM_ENCODING"
"""Holds the value of `--encoding`. Worker processes inherit it with the environment."""

MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""What `detect` calls text that starts with a byte-order mark."""
WIDE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("mac-roman", "cp850", "cp932", "cp949", "gb18030"),
)
"""Those in which spreadsheets commonly save. With more, chardet misreads more lists of names."""
_ASCII = "".join(map(chr, range(128))) + "\x1b(B\x1b$)C"
"""With escapes of ISO 2022, whose other characters are written in ASCII too."""


def detect(sample: bytes, code_pages: Sequence[str] = _CODE_PAGES) -> str | None:
    """Return the Unicode encoding or the code page that `sample` is in, or None if it is binary."""
    import chardet

    return chardet.detect(
        sample,
        max_bytes=len(sample) + 1,
        include_encodings=("utf-8", *MARKED, *WIDE, *code_pages),
        no_match_encoding=code_pages[0],
        compat_names=False,
    )["encoding"]


def chosen() -> str | None:
    """Return the encoding that the user gave in place of a guess, if any."""
    name = os.environ.get(VARIABLE)
    return codec_name(name) if name else None


def reproducing(text: str, data: bytes) -> tuple[str, str] | None:
    """Return the byte-order mark, if any, and the encoding with which `text` gives `data` again."""
    unmarked = (name for name in WIDE if name not in MARKED)
    for name, mark in product(
        ("utf-8", chosen() or "ascii", *unmarked, *_CODE_PAGES), ("", "\ufeff")
    ):
        with suppress(UnicodeError):
            if (mark + text).encode(name, "surrogateescape") == data:
                return mark, name
    return None


def codec_name(name: str) -> str:
    """Return Python's name for an encoding. Raises `SettingsError` if files cannot be read in it.

    Lines and headers are found before they are decoded, so a code page must extend ASCII.
    """
    try:
        codec = codecs.lookup(name).name.removesuffix("-sig")
        if codec in WIDE or _ASCII.encode().decode(codec, "surrogateescape") == _ASCII:
            return codec
    except UnicodeError:
        pass
    except (LookupError, ValueError):
        examples = "cp1252, windows-1250, mac-roman, shift-jis or utf-16-le"
        raise SettingsError(f"unknown encoding {name!r}: give one such as {examples}") from None
    raise SettingsError(f"files in {name} cannot be read: convert them to UTF-8")
