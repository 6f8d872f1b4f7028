"""Fit the matcher's weights to labelled references, and write them into `weights.toml`.

    python -m benchmarks.weights FOLDER

`FOLDER` has pairs of files. `X-targets.jsonl.gz` has Crossref records. A line of
`X-references.jsonl.gz` has a `reference`, its right `doi` or null, and perhaps others right `also`.
Only the references of `is_for_fitting` are used, so that the other half can measure the result.

The fit is a logistic regression on the levels of every pair that a key brings together. It is drawn
towards each level's `prior`. A sample has far fewer near misses than a registry, and few terse
styles, so some of both are made from each true pair.
"""

import argparse
import gzip
import math
import random
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import orjson
from msgspec.structs import replace
from xxhash import xxh3_64_intdigest

from benchmarks.pairs import Holders, Reference, asked
from citecore import records
from processors.match.rules import weights
from processors.match.rules.evidence import Levels
from processors.match.rules.targets import Genre, Target, decode_target, encode_target

_DECIBELS = 10 / math.log(10)
"""In one unit of the natural logarithm."""
_SPREAD = 1.0
"""How far, in decibels, a weight is expected to lie from its prior."""
_MADE_UP = 0.1
"""What a made-up pair counts for, beside a real one."""
_SIBLINGS = 0.5
"""Other works that are expected to fit a reference as well, if it has no title and no page."""
_ABRIDGEMENTS = (
    ("title",),
    ("title", "author", "coauthor"),
    ("title", "venue"),
    ("title", "volume", "issue"),
    ("volume", "issue", "page", "last-page"),
)
_ROUNDS = 100
_ROW = re.compile(r"^\[([\w-]+)\]$|^([\w-]+)( *= \{ weight = ) *-?\d+", re.MULTILINE)

Level = tuple[str, str]
Examples = Counter[tuple[tuple[Level, ...], bool]]
"""How many pairs have these levels and are true, or are false."""


def is_for_fitting(reference: Reference) -> bool:
    """Whether a reference is in the first half, by a hash of its JSON."""
    return xxh3_64_intdigest(orjson.dumps(reference, option=orjson.OPT_SORT_KEYS)) % 2 == 0


def examples_in(references: Path) -> Examples:
    """Return the pairs of one set, and the near misses of the true ones."""
    with gzip.open(references) as lines:
        rows = [row for row in map(orjson.loads, lines) if is_for_fitting(row["reference"])]
    holders = Holders(row["reference"] for row in rows)
    with gzip.open(references.with_name(references.name.replace("references", "targets"))) as lines:
        for record in (record for line in lines for record in records.decode(line)):
            if isinstance(record, records.Record):
                holders.add(record)
    found, rng, seen = Examples(), random.Random(1), list[Target]()

    def add(levels: Levels, is_true: bool, count: float = 1) -> None:
        found[(("any", "pair"), *levels.items()), is_true] += count

    for row in rows:
        right = {row["doi"], *row.get("also", ())}
        (scorer, keys), *several = asked(row["reference"])
        met = {doi: t for targets in holders.offered(keys).values() for doi, t in targets.items()}
        true = [scorer.levels(met[doi]) for doi in met.keys() & right]
        for doi, target in sorted(met.items()) if not several else ():
            if doi not in right and scorer.levels(target) not in true:  # else it is a twin
                add(scorer.levels(target), False)
            elif doi in right:
                add(scorer.levels(target), True)
                for fewer in abridged(scorer.levels(target)):
                    add(fewer, True, _MADE_UP)
                if not true[0].keys() & {"title", "page", "isbn"}:
                    add(true[0], False, _SIBLINGS)
                seen.append(decode_target(target))
                for other in near_misses(seen[-1], rng.choice(seen[:-1] or seen), true[0], rng):
                    add(scorer.levels(encode_target(other)), False, _MADE_UP)
    return found


def abridged(levels: Levels) -> Iterator[Levels]:
    """Yield the levels that a complete reference would have in the styles that say less."""
    if all(levels.get(field) == "same" for field in ("title", "author", "venue", "volume", "page")):
        for unsaid in _ABRIDGEMENTS:
            yield {field: level for field, level in levels.items() if field not in unsaid}


def near_misses(
    work: Target, other: Target, levels: Levels, rng: random.Random
) -> Iterator[Target]:
    """Yield works that a reference with these `levels` for `work` would meet, and does not cite."""
    retitled = replace(work, title=other.title, main_words=other.main_words, other_titles=[])
    by_others = {"authors": other.authors, "given": other.given}
    page = rng.randrange(10, 2000)
    paged = {"page": str(page), "last_page": str(page + 9), "number": ""} if work.page else {}
    words = work.title.split()
    if other == work or not (work.authors and other.authors and words and other.title):
        return
    if levels.get("title") == "same":
        yield retitled  # an abstract on the same page
        if levels.get("author") == "same":
            yield replace(work, **by_others)  # another letter under the same heading
        words[rng.randrange(len(words))] = max(other.title.split(), key=len)
        for title in (" ".join(words), f"{work.title} ii", f"reply to {work.title}"):
            yield replace(work, title=title, **paged)
    if levels.get("page") in ("same", "common") and levels.get("venue") == "same":
        yield replace(retitled, venues=other.venues, series="", issns=[], **by_others)
        namesake = [work.authors[0], *other.authors[1:]]
        yield replace(retitled, venues=other.venues, issns=[], authors=namesake, given=other.given)
        if work.volume.isdigit():  # a letter about it, in the next volume
            later = tuple(year + 1 for year in work.years)
            yield replace(work, volume=str(int(work.volume) + 1), years=later, **paged)
    if work.is_part and levels.get("venue") == "same":
        unnumbered = dict.fromkeys(("volume", "issue", "page", "last_page", "number"), "")
        yield replace(work, form=Genre.PREPRINT, is_part=False, venues=[], issns=[], **unnumbered)


def fit(examples: Examples, priors: dict[Level, int]) -> dict[Level, int]:
    """Return the most probable weights, by Newton's steps on one weight at a time."""
    fitted = {level: prior / _DECIBELS for level, prior in priors.items()}
    pull = (_DECIBELS / _SPREAD) ** 2
    rows = [(levels, is_true, count) for (levels, is_true), count in examples.items()]
    sums = [sum(fitted[level] for level in levels) for levels, _, _ in rows]
    having = defaultdict(list)
    for at, (levels, _, _) in enumerate(rows):
        for level in levels:
            having[level].append(at)
    for _ in range(_ROUNDS):
        for level, places in sorted(having.items()):
            slope, curve = pull * (priors[level] / _DECIBELS - fitted[level]), pull
            for at in places:
                chance = 1 / (1 + math.exp(-sums[at]))
                slope += rows[at][2] * (rows[at][1] - chance)
                curve += rows[at][2] * chance * (1 - chance)
            step = max(-0.5, min(0.5, slope / curve))
            fitted[level] += step
            for at in places:
                sums[at] += step
    return {level: round(weight * _DECIBELS) for level, weight in fitted.items()}


def with_weights(table: str, fitted: dict[Level, int]) -> str:
    """Return the text of `weights.toml` with these weights, and all else as it is."""
    field = ""

    def row(found: re.Match[str]) -> str:
        nonlocal field
        field = found[1] or field
        return found[0] if found[1] else f"{found[2]}{found[3]}{fitted[field, found[2]]:4}"

    return _ROW.sub(row, table)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.weights", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if not (sets := sorted(folder.glob("*-references.jsonl.gz"))):
        parser.error(f"{folder} has no file named X-references.jsonl.gz")
    examples = sum(map(examples_in, sets), Examples())
    priors = {(f, n): level.prior for f, own in weights.table().items() for n, level in own.items()}
    path = Path(str(weights.TABLE))
    path.write_text(with_weights(path.read_text(), fit(examples, priors)))
    true = sum(count for (_, is_true), count in examples.items() if is_true)
    print(f"Fitted {len(priors)} weights to {true:,.0f} true pairs, and wrote them to {path}.")


if __name__ == "__main__":
    main()
