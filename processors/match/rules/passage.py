"""A reference's text as words and phrases, in which a work's fields are looked for."""

import re
from bisect import bisect_left
from functools import lru_cache
from itertools import accumulate, compress, count

from processors.match.rules.clues import FIELD_END, Clues, without_noise
from processors.match.rules.layout import TextLayout, layout_of

_WORD = re.compile(r"([A-Za-z]{5,}(?=\d)|[A-Za-z0-9]+)")
_is_break = lru_cache(4096)(re.compile(r"[.,:;?!()\[\]\"|]|\s[-/]|-\s|--|//").search)


class Passage:
    """A *position* counts words, and an *offset* characters."""

    def __init__(self, clues: Clues) -> None:
        self.clues, text = clues, clues.text
        if not clues.is_free_text:
            text = FIELD_END.join(map(without_noise, text.split(FIELD_END)))
        pieces = _WORD.split(text)
        self.cased = pieces[1::2]
        """The words as they are written."""
        self.words = " ".join(self.cased).lower().split()
        self.gaps = pieces[::2]
        """What stands before each word, and after the last."""
        self.breaks = {0, len(self.words), *compress(count(), map(_is_break, self.gaps))}
        """The positions at which a phrase starts, and the position after the last word."""
        self.letters = "".join(self.words)
        """The words with nothing between them, so that hyphens and lost spaces do not count."""
        self.in_letters = list(accumulate(map(len, self.words), initial=0))
        """The offset of each word in `letters`, and that of their end."""
        self.in_text = list(accumulate(map(len, pieces)))[::2]
        """Likewise in the text."""
        self.layout = (
            layout_of(text) if clues.is_free_text else _layout_of_fields(clues.author, text)
        )
        self.names_end = self.position(self.layout.names_end)
        self.title_end = 0 if clues.is_free_text else self.position(text.rindex(FIELD_END))
        """The position after a title that has a field of its own."""

    def position(self, offset: int) -> int:
        """Return that of the first word at or after an offset in the text."""
        return min(bisect_left(self.in_text, offset), len(self.words))

    def is_boundary(self, at: int) -> bool:
        """Whether a title may start or end at a position: at a mark, a year or the authors' end."""
        if at in self.breaks or at == self.names_end:
            return True
        return self.words[at - 1].isdigit() or (
            len(self.words[at]) == 4 and self.words[at].isdigit()
        )

    def is_by_initial(self, at: int) -> bool:
        """Whether the word at a position is capitalised and beside an initial, as a name is."""
        after = self.cased[at + 1 : at + 2]
        if not (self.clues.is_free_text and self.cased[at][0].isupper()):
            return False
        if after and len(after[0]) == 1 and self.gaps[at + 2].startswith("."):
            return self.gaps[at + 1] == ", "  # `Lee, A.`
        return len(self.cased[at - 1]) == 1 and self.gaps[at + 1] == ", "  # `A. Lee,`

    def phrase_end(self, start: int) -> int:
        """Return the first break after a position."""
        return min((at for at in self.breaks if at > start), default=start)


def _layout_of_fields(author: str, text: str) -> TextLayout:
    end = text.index(FIELD_END)
    return TextLayout(author, bool(author), False, end, (end,))
