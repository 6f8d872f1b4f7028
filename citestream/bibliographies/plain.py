"""Plain text: one reference a line, or wrapped, as when it is copied from a PDF.

The first lines settle the layout, so a list of any length streams. They are tried in this order:

| layout     | a reference starts                                                        |
|------------|---------------------------------------------------------------------------|
| labelled   | at the next number, at `[Key19]` or at a bullet                           |
| indented   | at the first line's indent, where other lines have another                |
| links      | on each line that is more than a link to the reference above it           |
| paragraphs | after a blank line                                                        |
| flush      | where the signs in `flush` speak for it                                   |
| lines      | on each line                                                              |
"""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, pairwise

from citestream.bibliographies import pages
from citestream.bibliographies.flush import YEAR, Flush, width_of
from citestream.bibliographies.items import Item
from citestream.bibliographies.pages import Line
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
_LABEL = re.compile(
    r"""\[(?P<key>[^\]\s]{0,12}(?:\+\s)?\d+[a-z]?|\w{1,8}\+\Z)(?:\]|(?<=\+))\s*
      | (?P<bullet>[-*•▪●])\s+
      | \(?(?!(?:19|20)\d\d)(?P<number>\d{1,4})(?:[.)](?:\s+|\Z)|[.)]?\s*(?<=\D)(?=[^\d\s(.)]))""",
    re.VERBOSE,
)
_ADDRESS = re.compile(r"(?i)https?://|doi\b|10\.\d{4}|arxiv:")
_LINK = re.compile(r"(?i)(?:https?://|doi:? ?)\S+")
_GUTTER = re.compile(r"\S.{24}\S {3,}\S.{19}|\S \[\d{1,3}\] [A-Z]")
"""Where a line of one column meets one of the other."""
_BROKEN = re.compile(r"(?<=[-/])\n(?!and\b)")
_ENDED = re.compile(r"(?:[.\d)\]]|(?:://|10\.\d{4,}/)\S+)\Z")


_Starts = Callable[[Sequence[Line], Line], bool]
"""Tells whether a line starts a reference, given the lines of the one before."""


def read(lines: Iterable[str], name: str) -> Iterator[Item]:
    """Yield the references in the lines of the file `name`. Headings are none."""
    rest = pages.filled(lines)
    whole = list(islice(rest, _LINES_SAMPLED))
    sample, heads = _below_heading(whole, name), pages.running_heads(whole)
    bare = list(pages.without_furniture(sample, heads))
    if _has_mixed_columns(bare):
        log.warning(
            "%s seems to mix the lines of two columns, which spoils its references:"
            " copy one column at a time, or use `pdftotext -raw`",
            name,
        )
    if not (bare and (starts := _layout(bare))):
        yield from (_item([line]) for line in chain(sample, rest) if not _is_heading(line))
        return
    held: list[Line] = []
    for line in pages.without_furniture(chain(sample, rest), heads):
        if _is_heading(line) and (not held or _has_ended(held)):
            continue
        if held and (starts(held, line) or len(held) == _MOST_LINES):
            yield _item(held)
            held = []
        held.append(line)
    if held:
        yield _item(held)


def _has_mixed_columns(sample: list[Line]) -> bool:
    """Tell whether lines stand side by side, or the numbers of references go to and fro."""
    if 12 * sum(bool(_GUTTER.search(line.text)) for line in sample) > len(sample) > 10:
        return True
    labels = (_label(line) for line in sample)
    keys = (label["key"] or label["number"] or "" for label in labels if label and _marks(label))
    steps = [b - a for a, b in pairwise(map(int, filter(str.isdecimal, keys)))]
    return 6 * sum(-20 < step < -1 for step in steps) > len(steps) > 10


def _is_heading(line: Line) -> bool:
    return _HEADING.fullmatch(line.text) is not None


def _below_heading(sample: list[Line], name: str) -> list[Line]:
    """Return the lines without a title, or a manuscript, that stands above the references."""
    at = next((n for n, line in enumerate(sample) if _is_heading(line)), None)
    if at is None:
        has_title = len(sample) > 1 and _is_first_label(sample[1]) and not _label(sample[0])
        at = 0 if has_title and not _opens_with_names(sample[0]) else -1
        if at < 0 or _ADDRESS.search(sample[0].text):
            return sample
    elif 8 * sum(map(_may_open, sample[:at])) > at:
        return sample
    if at > 2:
        log.warning("%s: reading only what is below line %d", name, sample[at].number)
    return sample[at + 1 :]


def _layout(sample: list[Line]) -> _Starts | None:
    """Return the rule by which references start; None if each line is one."""
    first = sample[0]
    if label := _label(first):
        alike = [each for line in sample if (each := _label(line, label.lastgroup))]
        unlabelled = [line for line in sample if not _label(line)]
        has_others = _are_whole(unlabelled) and label.end() < len(first.text)
        if (len(alike) > 1 or _is_first_label(first)) and not has_others:
            return _starts_at_label
    others = [line for line in sample if line.indent != first.indent]
    if 6 * len(others) >= len(sample) and not _are_whole(others):
        usual = Counter(line.indent for line in others).most_common(1)[0][0]
        if abs(usual - first.indent) > 1 or 3 * len(others) > len(sample):
            return partial(_starts_at_indent, is_hanging=usual > first.indent)
    if _has_links_below(sample):
        return lambda _, line: not _LINK.fullmatch(line.text)
    width = width_of(sample)
    joints = [(a, b) for a, b in pairwise(sample) if _is_wrapped(a, b, width)]
    if width > _WIDEST or 7 * len(joints) < len(sample) or not any(map(_may_be_names, sample)):
        return None
    flush, paragraphs = Flush(sample), 1 + sum(line.follows_blank for line in sample[1:])
    if 8 * paragraphs > len(sample) > paragraphs > 1:
        cut = sum(line.follows_blank for _, line in joints)
        if 10 * cut <= len(joints) and 3 * paragraphs > 2 * _count(sample, flush):
            return partial(_starts_at_blank, flush=flush)
    return flush


def _has_links_below(sample: list[Line]) -> bool:
    """Tell whether references are on one line each, but have their DOIs on a line of their own."""
    above = [a for a, b in pairwise(sample) if _LINK.fullmatch(b.text)]
    if len(above) < 3 or any(_ADDRESS.search(line.text) for line in above):
        return False
    return _are_whole([line for line in sample if not _LINK.fullmatch(line.text)])


def _starts_at_blank(held: Sequence[Line], line: Line, flush: Flush) -> bool:
    if line.follows_furniture:  # where blank lines may be added or lost
        return flush(held, line)
    return line.follows_blank and (_has_ended(held) or flush(held, line))


def _starts_at_indent(held: Sequence[Line], line: Line, is_hanging: bool) -> bool:
    """Each page may have another margin, so a line is compared with those just before it."""
    first, last, own = (
        each.indent * (1 if is_hanging else -1) for each in (held[0], held[-1], line)
    )
    if own == first:
        return True
    return own < last and _has_ended(held) and (own < first or last - own > 1)


def _count(sample: list[Line], starts: _Starts) -> int:
    """Return how many references a rule finds."""
    firsts = [0]
    for at, line in enumerate(sample[1:], 1):
        if starts(sample[firsts[-1] : at], line):
            firsts.append(at)
    return len(firsts)


def _starts_at_label(held: Sequence[Line], line: Line) -> bool:
    before = _label(held[0])
    if not (label := _label(line, before.lastgroup if before else None)):
        return False
    if not (before and label["number"]):
        return True
    step, is_alike = int(label["number"]) - int(before["number"]), _marks(label) == _marks(before)
    if is_alike and (step == 1 or (1 < step <= _MOST_SKIPPED and _has_ended(held))):
        return True
    return _has_ended(held) and _opens_with_names(line)


def _label(line: Line, kind: str | None = None) -> re.Match[str] | None:
    found = _LABEL.match(line.text)
    return found if found and kind in (None, found.lastgroup) else None


def _marks(label: re.Match[str]) -> str:
    return re.sub(r"[\d\s]", "", label[0])


def _is_first_label(line: Line) -> bool:
    label = _label(line)
    return label is not None and "1" in (label["number"], label["key"])


def _unlabelled(text: str) -> str:
    return text[label.end() :] if (label := _LABEL.match(text)) else text


def _opens_with_names(line: Line) -> bool:
    layout = layout_of(text := in_ascii(_unlabelled(line.text)))
    return layout.is_sure and not text.startswith(("In ", "In:"))


def _may_be_names(line: Line) -> bool:
    return _opens_with_names(line) or YEAR.search(line.text) is not None


def _may_open(line: Line) -> bool:
    return bool(_ADDRESS.search(line.text) or (_opens_with_names(line) and YEAR.search(line.text)))


def _are_whole(lines: list[Line]) -> bool:
    """Tell whether most of these lines are references on their own."""
    whole = (_opens_with_names(n) and YEAR.search(n.text) and _has_ended([n]) for n in lines)
    return 4 * sum(map(bool, whole)) > 3 * len(lines)


def _has_ended(held: Sequence[Line]) -> bool:
    return _ENDED.search(held[-1].text[-_WIDEST:]) is not None


def _is_wrapped(line: Line, following: Line, width: float) -> bool:
    """Tell whether a line clearly goes on in the next."""
    if len(line.text) + len(following.text.split()[0]) < width * 0.85:
        return False
    if line.text.endswith((",", "-")) or following.text[0].islower():
        return not _ADDRESS.match(following.text) or not _ADDRESS.search(line.text)
    if _opens_with_names(following):
        return False
    return not _has_ended([line]) or bool(re.search(r"\d[,:(]|\d[-\u2013]\d", following.text[:60]))


def _item(lines: Sequence[Line]) -> Item:
    """Line ends stay in the reference, so that a word or a DOI that one divides can be joined."""
    text = "\n".join(line.text for line in lines)
    text = re.sub(r"(?<=\d[-\u2013])\n(?=\d)", "", text)
    label = _LABEL.match(text)
    key = label and (label["key"] or label["number"])
    is_plain_label = not label or (key or "").isdecimal()  # which matching passes over by itself
    reference = text if is_plain_label else _unlabelled(text)
    shown = _BROKEN.sub("", text).replace("\n", " ")
    return Item(lines[0].number, key and "".join(key.split()), shown, reference)
