"""Where references start in wrapped text that has no labels, indents or blank lines to show it.

Each joint between two lines has *signs*, and a reference starts if their weights add up to more
than 0. Some signs compare the joint with the list's own habits. Those are learnt from its short
lines, which surely end a reference.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise
from statistics import median

from citestream.bibliographies.pages import Line
from processors.match.rules.layout import layout_of
from processors.match.rules.words import in_ascii

TABLE = files(__package__) / "flush.toml"
YEAR = re.compile(r"(?<![\d/.])(?:1[5-9]|20)\d\d(?!\d)|n\.d\.|in press")

_SHORT = 0.8
_FILLS = {"half": 0.6, "short": _SHORT, "roomy": 0.9, "tight": 1.0, "full": float("inf")}
_ENDINGS = re.compile(
    r"""(?: (?P<address>(?:://|10\.\d{4,}/)\S*[^-/_\s]) | (?P<year_stop>\b(?:19|20)\d\d[a-z]?\.)
          | (?P<bracket_stop>[)\]]\.) | (?P<bracket>[)\]]) | (?P<number_stop>\d[a-z]?\.)
          | (?P<number>\d) | (?P<initial>\b[A-Z]{1,3}\.) | (?P<abbreviation>\b\w{1,4}\.)
          | (?P<stop>[.?!]"?) | (?P<comma>[,;:&"]) | (?P<hyphen>[-/]) | (?P<name>\b[A-Z]\w*) )\Z""",
    re.VERBOSE,
)
_OPENINGS = re.compile(
    r"""(?P<address>(?i:https?:|www\.|doi\b|arxiv|pmi?[cd]|isbn)|10\.\d)
      | (?P<note>(?:In|Available|Retrieved|Accessed|Epub|URL|Online|Edited|Vol|Pp)\b)
      | (?P<number>\d) | (?P<bracket>[(\[]) | (?P<quotation>")
      | (?P<lower>(?!(?:v[ao]n|d[aeiu]l?)\ (?:de[nr]?\ |la\ )?[A-Z]\w+,?\ [A-Z]+\b)[a-z])""",
    re.VERBOSE,
)
_DITTO = re.compile(r"[-_\u2013\u2014]+[.,] |[-_\u2013\u2014]{2,} ")
"""Stands for the authors of the reference before."""
_SHAPES = re.compile(
    r"(?P<I>\b[A-Z]{1,2}\b(?:\.[ -]?[A-Z]\b)*)|(?P<W>[A-Za-z][\w'-]*(?: [a-z]{2,3}(?= [A-Z]))*)"
)
_NUMBER = re.compile(r"\b(?!(?:19|20)\d\d[a-z]?\b)e?\d")
_IMPRINT = re.compile(r"\d\W{0,3}[-:(,;]\W{0,2}[a-zA-Z]?\d|\bpp?\. ?\d|10\.\d{4,}/|://")
_VENUE_WORD = re.compile(
    r"(?i)\b(?:journal|proceedings|press|university|conference|review|research|sciences?|letters"
    r"|international|society|springer|elsevier|wiley|ieee|acm|eds?|editors?|of|the|for|in|on)\b"
)


class Flush:
    """Tells whether a line starts a reference, given the lines of the one before."""

    def __init__(self, sample: Sequence[Line]) -> None:
        self._width = width_of(sample)
        joints = [
            (a, b)
            for a, b in pairwise(sample)
            if self._fill(a, b) < _SHORT and not _OPENINGS.match(in_ascii(b.text))
        ]
        firsts = [sample[0], *(b for _, b in joints)]
        self._endings = Counter(_ending(last) for last in (*(a for a, _ in joints), sample[-1]))
        self._shapes = Counter(_shape(first.text) for first in firsts)
        self._is_dated = 2 * sum(map(_has_date_after_names, firsts)) > len(firsts)
        rising = sum(_letter(a) <= _letter(b) for a, b in pairwise(firsts))
        self._is_sorted = len(firsts) > 3 and rising >= 0.8 * (len(firsts) - 1)

    def __call__(self, held: Sequence[Line], line: Line) -> bool:
        if _DITTO.match(line.text):
            return True
        return sum(weights().get(sign, 0) for sign in self.signs(held, line)) > 0

    def signs(self, held: Sequence[Line], line: Line) -> Iterator[str]:
        """Yield the names, as in `flush.toml`, of what can be seen at the joint before `line`."""
        fill, ending = self._fill(held[-1], line), _ending(held[-1])
        yield "any"
        yield "fill-" + next(name for name, limit in _FILLS.items() if fill < limit)
        yield f"ends-{ending}"
        yield f"ending-{_how_usual(self._endings, ending)}"
        yield from self._signs_of_a_whole(in_ascii(" ".join(each.text for each in held)))
        if opening := _OPENINGS.match(in_ascii(line.text)):
            yield f"opens-{opening.lastgroup}"
            return
        yield f"opening-{_how_usual(self._shapes, _shape(line.text))}"
        yield from self._signs_of_names(line)
        if self._is_sorted:
            step = ord(_letter(line)) - ord(_letter(held[0]))
            yield "order-" + ("back" if step < 0 else "next" if step < 3 else "far")

    def _signs_of_a_whole(self, text: str) -> Iterator[str]:
        rest = text[layout_of(text).names_end :]
        yield "has-year" if YEAR.search(text) else "has-no-year"
        if _IMPRINT.search(rest):
            yield "has-imprint"
        elif not re.search(r'[a-z][.?,]"? .*\w', rest):
            yield "has-title-only" if re.search(r"\b[a-z]{4}", rest) else "has-names-only"
        if text.count("(") > text.count(")") or text.count('"') % 2:
            yield "has-open-bracket"
        if re.search(r"\b[Ii]n:? [^a-z]", rest) and not _NUMBER.search(rest):
            yield "has-unfinished-book"

    def _signs_of_names(self, line: Line) -> Iterator[str]:
        text = in_ascii(f"{line.text} {line.ahead}")
        layout = layout_of(text)
        yield "names-" + ("sure" if layout.is_sure else "unsure" if layout.first_name else "none")
        if layout.has_others:
            yield "names-several"
        if self._is_dated:
            is_long = layout.names_end > len(text) - 12
            yield "date-" + (
                "next" if _has_date_after_names(line) else "later" if is_long else "no"
            )
        if _NUMBER.search(line.text[:45]):
            yield "then-number"
        if _VENUE_WORD.search(re.split(r"[,(]|\w{3}[.:]\B", text + " ")[0][:40]):
            yield "then-venue-word"
        if len(line.text) < _SHORT * self._width:
            yield "then-short-line"

    def _fill(self, line: Line, following: Line) -> float:
        """Return how full a line would be with the next word."""
        word = following.text.split()[0]
        needed = len(word) if "/" in word else min(len(word), 12)  # a long word would be divided
        return (len(line.text) + 1 + needed) / self._width


def width_of(sample: Sequence[Line]) -> float:
    """Return the usual length of a full line."""
    full = [
        len(a.text)
        for a, b in pairwise(sample)
        if b.text[0].islower() and a.text[-1] not in ".0123456789"
    ]
    lengths = sorted(len(line.text) for line in sample)
    return median(full) + 2 if len(full) > 4 else lengths[len(lengths) * 4 // 5]


@cache
def weights() -> dict[str, int]:
    """Return the weight of each sign."""
    return tomllib.loads(TABLE.read_text("utf-8"))


def _ending(line: Line) -> str:
    found = _ENDINGS.search(in_ascii(line.text[-200:]))
    return str(found.lastgroup).replace("_", "-") if found else "word"


def _shape(text: str) -> str:
    """Return how a line opens, as `W, I` for a word, a comma and initials."""
    shape = _SHAPES.sub(lambda found: str(found.lastgroup), in_ascii(text[:50]))
    return re.sub(r"(?<=W) W(?=,? I)", "", shape)[:4].rstrip(".,; ")


def _letter(line: Line) -> str:
    return in_ascii(line.text)[:1].upper() or " "


def _has_date_after_names(line: Line) -> bool:
    text = in_ascii(f"{line.text} {line.ahead}")
    return YEAR.search(text, 0, layout_of(text).names_end) is not None


def _how_usual(habits: Counter[str], seen: str) -> str:
    share = habits[seen] / habits.total()
    if share > 0.3:
        return "usual"
    return "seen" if share else "unseen" if habits.total() > 5 else "unknown"
