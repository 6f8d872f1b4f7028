"""How often `check` accuses a DOI that was asserted for a reference, and catches a swapped one.

    python -m benchmarks.checking SAMPLES [ACCUSED.jsonl]

SAMPLES is the folder of real records, with the sets of `matching/`. All its records make one index.
Each reference with a DOI of that index is checked, as it was deposited and with another work's DOI.
The rows that are `other-work` as deposited are printed, and saved if a file is named.
"""

import gzip
import random
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import orjson

from citestream import Checked, Checker, Outputs, run_pipeline

_RECORDS = (
    *(f"matching/{name}-targets" for name in ("wide", "styled", "csl", "real")),
    *("reported/real-retractions", "crossref-versions", "crossref-works"),
)
"""Of a work that is in several, the last record counts."""
_LABELLED = ("real", "wide", "standin")
_NOT_TEXT = ("key", "DOI", "doi-asserted-by")

Pair = tuple[str, dict]
"""A citing DOI, and a reference with its `DOI`."""


def _lines(samples: Path, name: str) -> Iterator[dict]:
    with gzip.open(samples / f"{name}.jsonl.gz") as file:
        yield from map(orjson.loads, file)


def _asserted(samples: Path, works: dict[str, dict]) -> Iterator[Pair]:
    """Yield the references that a publisher or Crossref has given a DOI."""
    for doi, work in works.items():
        yield from ((doi, each) for each in work.pop("reference", None) or () if each.get("DOI"))
    for name in _LABELLED:
        for line, each in enumerate(_lines(samples, f"matching/{name}-references"), 1):
            if each["doi"] and each["labelled_by"] != "people":
                given = {"DOI": each["doi"], "doi-asserted-by": each["labelled_by"]}
                yield f"10.5555/{name}.{line}", each["reference"] | given


def _distinct(pairs: Iterator[Pair], works: dict[str, dict]) -> list[Pair]:
    """Return, each once, those that have some text and whose work is known."""
    found = {}
    for citing, reference in pairs:
        said = {name: value for name, value in reference.items() if name not in _NOT_TEXT}
        if said and (doi := reference["DOI"].lower()) in works and doi != citing:
            found.setdefault((doi, str(sorted(said.items()))), (citing, reference))
    return list(found.values())


def _swapped(pairs: list[Pair], works: dict[str, dict], within: str) -> Iterator[Pair]:
    """Yield each pair with the DOI of another work that has the same value of a field."""
    groups, rng = defaultdict(list), random.Random(0)
    for doi, work in works.items():
        groups[str(work.get(within))].append(doi)
    for citing, reference in pairs:
        right = reference["DOI"].lower()
        if len(group := groups[str(works[right].get(within))]) > 1:
            yield citing, reference | {"DOI": next(d for d in rng.sample(group, 2) if d != right)}


def _checked(label: str, pairs: list[Pair], folder: Path) -> list[Checked]:
    citing = (orjson.dumps({"DOI": doi, "reference": [reference]}) for doi, reference in pairs)
    (folder / "citing.jsonl").write_bytes(b"\n".join(citing))
    with Checker(folder / "state") as checker:
        rows = list(checker.files(folder / "citing.jsonl", workers=1))
    print(f"{label}: {len(rows):,} rows, {dict(Counter(row.status for row in rows))}")
    return [row for row in rows if row.status == "other-work"]


def main(samples: Path, saved: Path | None) -> None:
    works = {w["DOI"].lower(): w for name in _RECORDS for w in _lines(samples, name) if "DOI" in w}
    pairs = _distinct(_asserted(samples, works), works)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (records := folder / "works.jsonl").write_bytes(
            b"\n".join(map(orjson.dumps, works.values()))
        )
        outputs = Outputs(source="crossref", crossref=folder / "cites.jsonl")
        run_pipeline(records, outputs, state=folder / "state", match=True, workers=1)
        accused = _checked(f"as asserted, against {len(works):,} works", pairs, folder)
        for row in accused:
            print(f"  {row.text}\n    is not: {row.given_title} {row.contradicted}")
        _checked("swapped at random", list(_swapped(pairs, works, "")), folder)
        _checked(
            "swapped within a journal", list(_swapped(pairs, works, "container-title")), folder
        )
    if saved:
        saved.write_bytes(b"".join(orjson.dumps(row) + b"\n" for row in accused))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None)
