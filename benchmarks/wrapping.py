"""How many references are split rightly when a list is wrapped with no labels or indents.

    python -m benchmarks.wrapping STYLED WORKS [--fit] [--show]

STYLED has references in many journals' styles, each with its style as `source`. WORKS has Crossref
records, whose lists count if they were deposited as text. Each list is typeset in a column of
random width. `--fit` writes `flush.toml` from half of the lists, and the other half is held out.
"""

import gzip
import math
import random
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import orjson

from citestream.bibliographies import flush, pages, plain

Typeset = list[list[str]]
"""The lines of each reference of a list."""

_LABEL = re.compile(r"\A\W{0,2}\d{1,3}[\]).:]*\s*(?=\D)")
_HEADER = """\
# What each sign at a joint between two lines adds to the odds that a reference starts there, in
# decibels. `flush.py` finds the signs, and `python -m benchmarks.wrapping --fit` writes this file.
"""


def styled(path: str | Path) -> list[list[str]]:
    """Return the references of each style. In two styles of three, half of them get their DOI."""
    lists, rng = defaultdict(list), random.Random(0)
    with gzip.open(path) as file:
        for each in map(orjson.loads, file):
            label = ("", " doi:", " https://doi.org/")[len(each["source"]) % 3]
            link = f"{label}{each['doi']}" if label and rng.random() < 0.5 else ""
            lists[each["source"]].append(each["reference"]["unstructured"] + link)
    return list(lists.values())


def _deposited(path: str) -> Iterator[list[str]]:
    with gzip.open(path) as file:
        for work in map(orjson.loads, file):
            texts = [each.get("unstructured") or "" for each in work.get("reference") or ()]
            if len(texts) >= 8 and all(30 < len(text) < 900 for text in texts):
                yield texts[:40]


def _breadth(text: str) -> float:
    """Return the room that text takes in a proportional font."""
    return sum(0.6 if c in " .,:;iljtf()" else 1.5 if c.isupper() else 1.1 for c in text)


def _typeset(reference: str, width: int, rng: random.Random) -> list[str]:
    lines, words = [""], rng.choice([r"\S{1,30}?[-/\u2013](?=\w)|\S+\s*", r"\S+\s*"])
    for word in re.findall(words, _LABEL.sub("", reference)):
        word = re.sub(r"\s+", " ", word)
        if lines[-1] and _breadth(lines[-1] + word) > width:
            if re.match(r"[A-Za-z]{8}", word) and rng.random() < 0.4:
                lines[-1], word = f"{lines[-1]}{word[:3]}-", word[3:]
            lines.append("")
        lines[-1] += word
    return [line.strip() for line in lines]


def typeset_lists(lists: Iterable[list[str]]) -> list[Typeset]:
    """Return each list in a column of its own width."""
    rng = random.Random(0)
    widths = ((texts, rng.randrange(45, 115)) for texts in lists)
    return [[_typeset(text, width, rng) for text in texts] for texts, width in widths]


def _joined(lines: list[str]) -> str:
    return re.sub(r"(?<=[-/\u2013])\n", "", "\n".join(lines)).replace("\n", " ")


def _spans(typeset: Typeset) -> set[tuple[int, int]]:
    """Return the number of each reference's first line, and of the next one's."""
    return set(pairwise(accumulate(map(len, typeset), initial=1)))


def _fit(lists: list[Typeset]) -> dict[str, int]:
    """Return the weights of a logistic regression."""
    joints = Counter[tuple[tuple[str, ...], bool]]()
    for typeset in lists:
        starts = {start for start, _ in _spans(typeset)}
        filled = pages.filled(line for lines in typeset for line in lines)
        sample = list(pages.without_furniture(filled, set()))
        rule, held = flush.Flush(sample), sample[:1]
        for line in sample[1:]:
            joints[tuple(rule.signs(held, line)), line.number in starts] += 1
            held = [line] if line.number in starts else [*held, line]
    weights, squares = defaultdict(float), defaultdict(float)
    rows, rng = list(joints.elements()), random.Random(0)
    for _ in range(12):
        rng.shuffle(rows)
        for signs, is_start in rows:
            error = is_start - 1 / (1 + math.exp(-sum(weights[sign] for sign in signs)))
            for sign in signs:
                squares[sign] += error * error
                weights[sign] += 0.3 * error / math.sqrt(1 + squares[sign])
    return {sign: round(weight * 10 / math.log(10)) for sign, weight in sorted(weights.items())}


def count_right(lists: list[Typeset], show: bool = False) -> tuple[int, int]:
    """Return how many references are read with just their own lines, and how many there are."""
    right = total = 0
    for typeset in lists:
        lines = [line for each in typeset for line in each]
        starts = [item.line for item in plain.read(lines, "list")]
        found = set(pairwise([*starts, len(lines) + 1]))
        right, total = right + len(found & _spans(typeset)), total + len(typeset)
        for start, end in sorted(found - _spans(typeset))[:2] if show else ():
            print("   ", " | ".join(lines[start - 1 : end - 1])[:400])
    return right, total


def _score(lists: list[Typeset], show: bool = False) -> str:
    right, total = count_right(lists, show)
    return f"{right:,} of {total:,} references in {len(lists)} lists ({right / total:.1%})"


def main(references: str, works: str, options: list[str]) -> None:
    sets = {
        "styled": typeset_lists(styled(references)),
        "deposited": typeset_lists(_deposited(works)),
    }
    if "--fit" in options:
        fitted = _fit([typeset for lists in sets.values() for typeset in lists[::2]])
        rows = "".join(f"{sign} = {weight}\n" for sign, weight in fitted.items())
        Path(str(flush.TABLE)).write_text(f"{_HEADER}\n{rows}")
    for name, lists in sets.items():
        print(f"{name}, fitted: {_score(lists[::2], '--show' in options)}")
        print(f"{name}, held out: {_score(held_out := lists[1::2])}")
        print(f"  their first 4 alone: {_score([typeset[:4] for typeset in held_out])}")
        print(f"  one a line: {_score([[[_joined(r)] for r in typeset] for typeset in held_out])}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], sys.argv[3:])
