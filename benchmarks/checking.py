"""How often `check` accuses a right DOI, and how often it catches a wrong one.

    python -m benchmarks.checking REFERENCES TARGETS [--show]

Each line of REFERENCES has a `reference` and its labelled `doi`, and TARGETS has Crossref records.
Every reference whose work is among those is checked with its own DOI, and with another one's.
"""

import gzip
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import orjson

from citestream import Checker, Outputs, run_pipeline


def _lines(path: str) -> list[dict]:
    with gzip.open(path) as file:
        return list(map(orjson.loads, file))


def main(references: str, targets: str, show: bool) -> None:
    labelled = [each for each in _lines(references) if each["doi"]]
    cited = {each["doi"].lower() for each in labelled}
    with gzip.open(targets) as file:
        works = {doi: w for w in map(orjson.loads, file) if (doi := w["DOI"].lower()) in cited}
    pairs = [(each["reference"], each["doi"].lower()) for each in labelled]
    pairs = [(r if isinstance(r, dict) else {"unstructured": r}, d) for r, d in pairs if d in works]
    rng, dois = random.Random(0), sorted(works)
    swapped = [(r, next(o for o in rng.sample(dois, 2) if o != doi)) for r, doi in pairs]
    with tempfile.TemporaryDirectory() as name:
        records, state = Path(name, "records.jsonl"), Path(name, "state")
        records.write_bytes(b"\n".join(map(orjson.dumps, works.values())))
        outputs = Outputs(source="crossref", crossref=Path(name, "cites.jsonl"))
        run_pipeline(records, outputs, state=state, match=True, workers=1)
        for label, given in (("own DOI", pairs), ("swapped DOI", swapped)):
            citing = {"DOI": "10.5555/citing", "reference": [r | {"DOI": d} for r, d in given]}
            records.write_bytes(orjson.dumps(citing))
            with Checker(state) as checker:
                rows = list(checker.files(records))
            print(f"{label}: {len(rows)} rows, {dict(Counter(row.status for row in rows))}")
            for row in rows if show and given is pairs else ():
                if row.status == "other-work":
                    print(f"  {row.text}\n    is not: {row.given_title} {row.contradicted}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], "--show" in sys.argv[3:])
