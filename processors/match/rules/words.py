"""Text as it is compared: in ASCII and lower case, cut into words and phrases."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from string import ascii_lowercase

from anyascii import anyascii


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


STOP_WORDS = word_set(
    "a an and are as at by da das de del der des di die do du e el en et for from fur im in is la"
    " le les of on or the to und von with y zur"
)
_NOT_OF_A_VENUE = STOP_WORDS | word_set("vol no pp p pag n al eds ed available online doi")
_OF_A_GROUP = word_set(
    "group consortium collaboration collaborators investigators committee team network society"
    " association organization organisation council institute project initiative force"
)
_AS_WORDS = bytes(c if bytes([c]).isalnum() else ord(" ") for c in range(256)).lower()
"""For bytes, which are translated several times as fast as text."""
_NUMBER = re.compile(
    r"""(?P<manuscript> [a-z]{3}\d{3}\b )  # which stands in for the pages before there are any
      | [a-z]{0,3} \d{1,20} [a-z]{0,2}
      | (?P<roman> \b[ivxlc]{1,9}\b )""",
    re.VERBOSE,
)
_NOT_ASCII = re.compile(r"[^\x00-\x7f][^\x00-\x7f]*")  # which is sought faster than with `+`
_BEFORE_ASCII = str.maketrans({"\u2014": " - ", "\ufffd": "", "\u00ab": '"', "\u00bb": '"'})
_TEX = re.compile(r"""\\(?:math\w+|text\w\w|emph|bf|it|rm|em|[cvuHk](?=\{)|["'`^~=.])|[\\{}$]""")
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50, "c": 100}


def in_ascii(text: str) -> str:
    """Return the text transliterated and without TeX. An apostrophe does not part a word."""
    if not text.isascii() or "\\" in text or "{" in text:
        text = transliterated(text)
    return text.replace("'", "").replace("`", "")


def transliterated(text: str) -> str:
    """Return the text in ASCII and without TeX, with its case and its apostrophes."""
    if not text.isascii():
        text = _NOT_ASCII.sub(lambda run: _run_in_ascii(run[0]), text)
    return _TEX.sub("", text) if "\\" in text or "{" in text else text


@lru_cache(4096)
def _run_in_ascii(run: str) -> str:
    """A lone Greek letter is spelt out, as references often do."""
    if len(run) == 1 and (name := unicodedata.name(run, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower().replace("lamda", "lambda")
    return anyascii(run.translate(_BEFORE_ASCII))


def words_of(text: str) -> list[str]:
    return split(in_ascii(text)) if text else []


def split(ascii_text: str) -> list[str]:
    """Return the words of a text that `in_ascii` has made, in lower case."""
    return ascii_text.encode().translate(_AS_WORDS).decode().split()


def content(words: Iterable[str]) -> list[str]:
    """Without stop words and numbers."""
    return [word for word in words if word not in STOP_WORDS and word[0].isalpha()]


def content_letters(words: Iterable[str]) -> str:
    """Return the `content` words with nothing between them."""
    return "".join([word for word in words if word >= "a" and word not in STOP_WORDS])


def venue_words(words: Iterable[str]) -> list[str]:
    return [word for word in words if is_venue_word(word)]


def is_venue_word(word: str) -> bool:
    return word not in _NOT_OF_A_VENUE and word.isalpha()


def surname(word: str) -> str:
    """One word of a name, such that `Müller`, `Mueller` and `Muller` are the same."""
    return word.replace("ae", "a").replace("oe", "o").replace("ue", "u")


def number_in(text: str) -> str:
    """The first volume, issue or page in a field: `pp. 012-19` gives `12`, and `XL` gives `40`."""
    if text.isascii() and (text.isdigit() or not text):
        return text.lstrip("0")
    if not (found := _NUMBER.search(in_ascii(text).lower())):
        return ""
    if found["roman"]:
        values = [_ROMAN[letter] for letter in found["roman"]]
        return str(sum(-v if v < after else v for v, after in pairwise([*values, 0])))
    return "" if found["manuscript"] else found[0].lstrip("0")


def digits_of(number: str) -> str:
    """Return a volume or a page without its letters and its first zeros: `d0104` gives `104`."""
    return number.strip(ascii_lowercase).lstrip("0")


def abbreviates(one: str, other: str) -> bool:
    """Whether either word may be short for the other: `j` for `journal`, `natl` for `national`."""
    if one[0] != other[0]:
        return False
    short, long = (one, other) if len(one) <= len(other) else (other, one)
    if long.startswith(short):
        return True
    letters = iter(long)
    return len(short) < 7 and all(letter in letters for letter in short)


def is_group(name: Iterable[str]) -> bool:
    """Whether these words name an organisation rather than a person."""
    return not _OF_A_GROUP.isdisjoint(name)
