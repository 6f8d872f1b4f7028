"""Sorting the differences between our outputs and the Rust tool's into kinds."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import orjson

_RUST_FIELDS = ("DOI", "URL", "article-title", "journal-title", "unstructured")


class _Citation(NamedTuple):
    valid: bool
    provenance: str
    matches: int
    repair: str | None
    in_other_field: bool
    keys: tuple[str, ...]
    """Of its references."""


def _read(folder: Path) -> dict[str, dict[str, _Citation]]:
    """By citing and cited DOI."""
    found: dict[str, dict[str, _Citation]] = defaultdict(dict)
    for name in ("valid", "failed"):
        with (folder / f"{name}.jsonl").open("rb") as file:
            for line in map(orjson.loads, file):
                for entry in line["cited_by"]:
                    found[entry["doi"]][line["doi"]] = _citation(entry, name == "valid")
    return found


def _citation(entry: dict[str, Any], valid: bool) -> _Citation:
    matches = entry["matches"]
    searched = " ".join(str(matches[0]["reference"].get(name, "")) for name in _RUST_FIELDS)
    keys = tuple(match["reference"].get("key", "") for match in matches)
    elsewhere = matches[0]["raw_match"] not in searched
    return _Citation(
        valid, entry["provenance"], len(matches), matches[0].get("repair"), elsewhere, keys
    )


def _kind(cited: str, ours: dict[str, _Citation], theirs: dict[str, _Citation]) -> str:
    our, their = ours.get(cited), theirs.get(cited)
    if our and their:
        if our.provenance != their.provenance:
            return "both, with another provenance"
        return "the same" if our[:3] == their[:3] else "both, with more matches or another validity"
    if our:
        if our.repair:
            return "only ours: repaired"
        if re.search(r"[\])>,;\"']", cited):
            return "only ours: the DOI has a bracket, comma or semicolon"
        return (
            "only ours: in a field that it does not scan"
            if our.in_other_field
            else "only ours: other"
        )
    assert their
    rivals = [doi for doi, other in ours.items() if set(other.keys) & set(their.keys)]
    if any(doi.startswith(cited) for doi in rivals):
        return "only theirs: a DOI cut short"
    return "only theirs: a damaged form of one of ours" if rivals else "only theirs: other"


def report(our_folder: Path, their_folder: Path) -> None:
    ours, theirs = _read(our_folder), _read(their_folder)
    counts: Counter[str] = Counter()
    examples = {}
    for citing in sorted(ours.keys() | theirs.keys()):
        for cited in sorted(ours[citing].keys() | theirs[citing].keys()):
            kind = _kind(cited, ours[citing], theirs[citing])
            counts[kind] += 1
            examples.setdefault(kind, f"{citing} cites {cited}")
    print("\n| citations | count | for example |\n|---|--:|---|")
    for kind, count in counts.most_common():
        print(f"| {kind} | {count:,} | {examples[kind]} |")
