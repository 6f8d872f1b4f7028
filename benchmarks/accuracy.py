"""How well `--match` does on a snapshot, judged by the DOIs that its publishers assert.

A sample of those references lose their DOI, and are matched against all works of the snapshot. It
is read twice. Memory follows the sample, so the whole registry will do.
"""

import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import orjson
from xxhash import xxh3_64_intdigest

from benchmarks.pairs import Holders
from citecore.describing.fields import objects, parse
from citecore.describing.works import details_of
from citecore.ids import doi as dois
from citecore.records import Record
from producers.files import chunks
from producers.files.inputs import Input

SAMPLE = 200_000
_SCORES = (40, 20, 0)
_IDENTIFIER = re.compile(r"(?:\S*doi\S*\s*)?10\.\d{4,9}/\S+|https?://\S+", re.IGNORECASE)
_NO_CLUES = ("DOI", "doi-asserted-by", "key", "URL")


class Labelled(NamedTuple):
    order: int
    """A hash, by which the sample is drawn."""
    citing: str
    year: int
    cited: str
    reference: bytes
    """Its JSON, without the DOI."""


def report(snapshot: Path, size: int = SAMPLE) -> None:
    """Print precision and recall by the shape of the reference, the type of work, and the score."""
    sample = heapq.nsmallest(size, _labelled(snapshot))
    holders = Holders(orjson.loads(each.reference) for each in sample)
    cited, types, works = {each.cited for each in sample}, dict[str, str](), 0
    for record in _records(snapshot):
        holders.add(record)
        works += 1
        if record.doi in cited and (details := details_of(record)):
            types[record.doi] = details.description.type or "no type"
    rows: dict[str, Counter[str]] = defaultdict(Counter)
    scores: dict[int, Counter[bool]] = defaultdict(Counter)
    for each in sample:
        reference = orjson.loads(each.reference)
        found = list(filter(None, holders.choices(reference, each.citing, each.year)))
        right = any(choice.doi == each.cited for choice in found)
        counts = Counter(references=1, right=right, wrong=len(found) - right)
        if each.cited in types:
            others = holders.choices(reference, each.citing, each.year, without={each.cited})
            counts.update(present=1, false=any(others))
        for name in ("all", _shape(reference), f"to: {types.get(each.cited, 'an absent work')}"):
            rows[name].update(counts)
        for choice in found:
            least = next(least for least in _SCORES if (choice.score or 0) >= least)
            scores[least][choice.doi == each.cited] += 1
    print(f"\n{len(sample):,} references with a publisher's DOI, against {works:,} works.")
    print("\n| references | number | with a target | precision, % | recall, % |", end="")
    print(" match although their target is removed, % |\n|---|--:|--:|--:|--:|--:|")
    for name, n in sorted(rows.items()):
        shares = (
            _percent(n["right"], n["right"] + n["wrong"]),
            _percent(n["right"], n["present"]),
            _percent(n["false"], n["present"]),
        )
        print(f"| {name} | {n['references']:,} | {n['present']:,} | {' | '.join(shares)} |")
    print("\n| score from | matches | precision, % |\n|--:|--:|--:|")
    for least, are_right in sorted(scores.items()):
        total = are_right.total()
        print(f"| {least} | {total:,} | {_percent(are_right[True], total)} |")


def _records(snapshot: Path) -> Iterator[Record]:
    for chunk in chunks.cut(Input(snapshot).members()):
        yield from (item for item in chunks.decode(chunk) if isinstance(item, Record))


def _labelled(snapshot: Path) -> Iterator[Labelled]:
    """Yield the references that have a publisher's DOI, and say something besides."""
    for record in _records(snapshot):
        if b'"publisher"' not in bytes(record.references):
            continue
        details = details_of(record)
        year = min(details.years, default=0) if details else 0
        for reference in objects(parse(record.references)):
            is_asserted = reference.get("doi-asserted-by") == "publisher"
            cited = dois.normalise(str(reference.get("DOI"))) if is_asserted else None
            if cited and cited != record.doi and (hidden := _without_identifiers(reference)):
                text = orjson.dumps(hidden, option=orjson.OPT_SORT_KEYS)
                order = xxh3_64_intdigest(record.doi.encode() + text)
                yield Labelled(order, record.doi, year, cited, text)


def _without_identifiers(reference: dict[str, object]) -> dict[str, str]:
    texts = ((name, _IDENTIFIER.sub("", str(value))) for name, value in reference.items())
    return {name: text for name, text in texts if name not in _NO_CLUES and text.strip(" .")}


def _shape(reference: dict[str, str]) -> str:
    if "unstructured" in reference:
        return "as: text" if len(reference) == 1 else "as: text and fields"
    has_title = "article-title" in reference or "volume-title" in reference
    return "as: fields with a title" if has_title else "as: fields with no title"


def _percent(part: int, whole: int) -> str:
    return f"{100 * part / whole:.1f}" if whole else ""
