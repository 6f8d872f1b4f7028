"""Text as it is compared: in ASCII and lower case, cut into words and phrases."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from anyascii import anyascii


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_STOP_WORDS = word_set(
    "a an and are as at by da das de del der des di die do du e el en et for from fur im in is la"
    " le les of on or the to und von with y zur"
)
_NOT_OF_A_VENUE = _STOP_WORDS | word_set("vol no pp p pag n al eds ed available online doi")
_AS_WORDS = bytes(c if bytes([c]).isalnum() else ord(" ") for c in range(256)).lower()
"""For bytes, which are translated several times as fast as text."""
_NUMBER = re.compile(
    r"""(?P<manuscript> [a-z]{3}\d{3}\b )  # which stands in for the pages before there are any
      | [a-z]{0,3} \d{1,20} [a-z]{0,2}
      | (?P<roman> \b[ivxlc]{1,9}\b )""",
    re.VERBOSE,
)
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50, "c": 100}


def in_ascii(text: str) -> str:
    """Transliterated, with its case kept. An apostrophe does not part a word."""
    if not text.isascii():
        text = anyascii(text.replace("\u2014", " - ").replace("\ufffd", ""))
    return text.replace("'", "").replace("`", "")


def words_of(text: str) -> list[str]:
    return in_ascii(text).encode().translate(_AS_WORDS).decode().split() if text else []


def content(words: Iterable[str]) -> list[str]:
    """Without stop words and numbers."""
    return [word for word in words if word not in _STOP_WORDS and word[0].isalpha()]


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


def abbreviates(one: str, other: str) -> bool:
    """Whether either word may be short for the other: `j` for `journal`, `natl` for `national`."""
    if one[0] != other[0]:
        return False
    short, long = (one, other) if len(one) <= len(other) else (other, one)
    if long.startswith(short):
        return True
    letters = iter(long)
    return len(short) < 7 and all(letter in letters for letter in short)


def run_of(name: Sequence[str], words: Sequence[str]) -> int | None:
    """Where `words` have all the words of `name` in a row, each perhaps abbreviated."""
    initial = name[0][0]
    for start in range(len(words) - len(name) + 1):
        if words[start][0] == initial and all(map(abbreviates, name, words[start:])):
            return start
    return None
