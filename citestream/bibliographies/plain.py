"""Plain text: one reference a line, or wrapped, as when it is copied from a PDF.

The first lines settle the layout, so a list of any length streams. They are tried in this order:

| layout     | a reference starts                                                        |
|------------|---------------------------------------------------------------------------|
| labelled   | at the next number, at `[Key19]` or at a bullet                           |
| indented   | at the first line's indent, where other lines have another                |
| paragraphs | after a blank line                                                        |
| flush      | with names, or after a short line, if the one before has a year and ended |
| lines      | on each line                                                              |
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

from citestream.bibliographies.items import Item
from processors.match.rules.layout import layout_of
from processors.match.rules.words import in_ascii

log = logging.getLogger(__name__)

_LINES_SAMPLED = 2000
_MOST_LINES = 60
"""Of one reference. A list that changes its layout must not become one reference."""
_WIDEST = 200
_MOST_SKIPPED = 3
_HEADING = re.compile(
    r"""[\W\d_]* (?:[IVX]+\.\s*)? (?:
        (?:(?:list\ of|selected|cited|supplementary)\ )?
        (?:references?|bibliography|literature|works|sources)
        (?:\ (?:cited|list|and\ notes))?
      | literatur(?:verzeichnis|a)? | bibliogra(?:ph|f)[ií][ae] | r[ée]f[ée]r[eê]n[cz](?:es|ias|en)
      | литература | список\ литературы | 参考文献 ) [\W_]*""",
    re.IGNORECASE | re.VERBOSE,
)
_FURNITURE = re.compile(r"(?i)[\W_]*(?:page \d+(?: of \d+)?)?[\W_]*")
_LABEL = re.compile(
    r"""\[(?P<key>[^\]\s]{0,12}\d[a-z]?)\]\s* | (?P<bullet>[-*•▪●])\s+
      | \(?(?!(?:19|20)\d\d)(?P<number>\d{1,4})(?:[.)]\s+|[.)]?\s*(?<=\D)(?=[^\d\s(.)]))""",
    re.VERBOSE,
)
_YEAR = re.compile(r"(?<![\d/.])(?:1[5-9]|20)\d\d(?!\d)|n\.d\.|in press")
_ADDRESS = re.compile(r"(?i)https?://|doi\b|10\.\d{4}|arxiv:")
_ENDED = re.compile(r"(?:[.\d)\]]|(?:://|10\.\d{4,}/)\S+)\Z")


class _Line(NamedTuple):
    number: int
    text: str
    indent: int
    follows_blank: bool


_Starts = Callable[[Sequence[_Line], _Line], bool]
"""Tells whether a line starts a reference, given the lines of the one before."""


def read(lines: Iterable[str], name: str) -> Iterator[Item]:
    """Yield the references in the lines of the file `name`. Headings are none."""
    filled = _filled(lines)
    sample = _below_heading(list(islice(filled, _LINES_SAMPLED)), name)
    if not sample:
        return
    starts = _layout([line for line in sample if not line.text.isdecimal()] or sample)
    held: list[_Line] = []
    for line in chain(sample, filled):
        if _HEADING.fullmatch(line.text) and (not held or _has_ended(held)):
            continue
        if starts and held and line.text.isdecimal() and held[-1].text.endswith("."):
            continue  # the number of a page
        if held and (not starts or starts(held, line) or len(held) == _MOST_LINES):
            yield _item(held)
            held = []
        held.append(line)
    if held:
        yield _item(held)


def _filled(lines: Iterable[str]) -> Iterator[_Line]:
    follows_blank = False
    for number, line in enumerate(lines, 1):
        line = line.lstrip("\f\ufeff")
        if _FURNITURE.fullmatch(text := line.strip()):
            follows_blank = True
        else:
            indent = len(line[: line.index(text)].expandtabs())
            yield _Line(number, text, indent, follows_blank)
            follows_blank = False


def _below_heading(sample: list[_Line], name: str) -> list[_Line]:
    """Return the lines without a title, or a manuscript, that stands above the references."""
    at = next((n for n, line in enumerate(sample) if _HEADING.fullmatch(line.text)), None)
    if at is None:
        has_title = len(sample) > 1 and _is_first_label(sample[1]) and not _label(sample[0])
        at = 0 if has_title and not _opens_with_names(sample[0]) else -1
        if at < 0 or _ADDRESS.search(sample[0].text):
            return sample
    elif 8 * sum(map(_may_open, sample[:at])) > at:
        return sample
    if at > 1:
        log.warning("%s: reading only what is below line %d", name, sample[at].number)
    return sample[at + 1 :]


def _layout(sample: list[_Line]) -> _Starts | None:
    """Return the rule by which references start; None if each line is one."""
    first = sample[0]
    if label := _label(first):
        alike = [each for line in sample if (each := _label(line, label.lastgroup))]
        unlabelled = [line for line in sample if not _label(line)]
        if (len(alike) > 1 or _is_first_label(first)) and not _are_whole(unlabelled):
            return _starts_at_label
    others = [line for line in sample if abs(line.indent - first.indent) > 1]
    if 6 * len(others) >= len(sample) and not _are_whole(others):
        margin = min(line.indent for line in others)
        if margin > first.indent:
            return lambda _, line: line.indent < margin
        return lambda _, line: line.indent > margin + 1
    width = sorted(len(line.text) for line in sample)[len(sample) * 9 // 10]
    joints = [(a, b) for a, b in pairwise(sample) if _is_wrapped(a, b, width)]
    if width > _WIDEST or 7 * len(joints) < len(sample) or not any(map(_opens_with_names, sample)):
        return None
    paragraphs = 1 + sum(line.follows_blank for line in sample[1:])
    if 8 * paragraphs > len(sample) > paragraphs > 1:
        cut = sum(line.follows_blank for _, line in joints)
        if 10 * cut <= len(joints) and 3 * paragraphs > 2 * _count(sample, _flush(width)):
            return lambda held, line: line.follows_blank and _has_ended(held)
    return _flush(width)


def _flush(width: int) -> _Starts:
    def starts(held: Sequence[_Line], line: _Line) -> bool:
        if not (_has_ended(held) and any(_YEAR.search(each.text) for each in held)):
            return False
        if _opens_with_names(line) and _has_more_than_names(held):
            return True
        is_capital = line.text[0].isupper() and not _ADDRESS.match(line.text)
        return is_capital and not _is_full(held[-1], line, width)

    return starts


def _count(sample: list[_Line], starts: _Starts) -> int:
    """Return how many references a rule finds."""
    firsts = [0]
    for at, line in enumerate(sample[1:], 1):
        if starts(sample[firsts[-1] : at], line):
            firsts.append(at)
    return len(firsts)


def _starts_at_label(held: Sequence[_Line], line: _Line) -> bool:
    before = _label(held[0])
    if not (label := _label(line, before.lastgroup if before else None)):
        return False
    if not (before and label["number"]):
        return True
    step, is_alike = int(label["number"]) - int(before["number"]), _marks(label) == _marks(before)
    if is_alike and (step == 1 or (1 < step <= _MOST_SKIPPED and _has_ended(held))):
        return True
    return _has_ended(held) and _opens_with_names(line)


def _label(line: _Line, kind: str | None = None) -> re.Match[str] | None:
    found = _LABEL.match(line.text)
    return found if found and kind in (None, found.lastgroup) else None


def _marks(label: re.Match[str]) -> str:
    return re.sub(r"[\d\s]", "", label[0])


def _is_first_label(line: _Line) -> bool:
    label = _label(line)
    return label is not None and "1" in (label["number"], label["key"])


def _unlabelled(text: str) -> str:
    return text[label.end() :] if (label := _LABEL.match(text)) else text


def _opens_with_names(line: _Line) -> bool:
    layout = layout_of(text := in_ascii(_unlabelled(line.text)))
    return layout.is_sure and not text.startswith(("In ", "In:"))


def _has_more_than_names(held: Sequence[_Line]) -> bool:
    """Tell whether a title and a venue can have been given. `J. Chem. Phys.` looks like a name."""
    text = in_ascii(" ".join(line.text for line in held))
    rest = text[layout_of(text).names_end :]
    return bool(re.search(r"\d", rest[8:]) or re.search(r"[a-z][.?] .*\w", rest))


def _may_open(line: _Line) -> bool:
    return bool(_ADDRESS.search(line.text) or (_opens_with_names(line) and _YEAR.search(line.text)))


def _are_whole(lines: list[_Line]) -> bool:
    """Tell whether most of these lines are references on their own."""
    whole = (_opens_with_names(n) and _YEAR.search(n.text) and _has_ended([n]) for n in lines)
    return 4 * sum(map(bool, whole)) > 3 * len(lines)


def _has_ended(held: Sequence[_Line]) -> bool:
    return _ENDED.search(held[-1].text[-_WIDEST:]) is not None


def _is_full(line: _Line, following: _Line, width: int) -> bool:
    """Tell whether the next word would hardly have fitted on a line."""
    return len(line.text) + len(following.text.split()[0]) >= width * 0.85


def _is_wrapped(line: _Line, following: _Line, width: int) -> bool:
    """Tell whether a line clearly goes on in the next."""
    if not _is_full(line, following, width) or _opens_with_names(following):
        return False
    return not _has_ended([line]) or bool(re.search(r"\d[,:(]|\d[-\u2013]\d", following.text[:60]))


def _item(lines: Sequence[_Line]) -> Item:
    """Line ends stay in the reference, so that a word or a DOI that one divides can be joined."""
    text = "\n".join(line.text for line in lines)
    text = re.sub(r"(?<=\d[-\u2013])\n(?=\d)", "", text)
    label = _LABEL.match(text)
    key = label and (label["key"] or label["number"])
    is_plain_label = not label or (key or "").isdecimal()  # which matching passes over by itself
    reference = text if is_plain_label else _unlabelled(text)
    return Item(lines[0].number, key, text.replace("\n", " "), reference)
