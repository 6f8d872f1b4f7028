"""Making and reading records."""

import gzip
import json
import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = Path(os.environ.get("CITESTREAM_TEST_DATA", ROOT.parent / "shared" / "data"))


def work(doi, *references, indexed=1, **fields):
    """A Crossref work. A reference given as a string is a DOI that its publisher asserts."""
    listed = [
        {"DOI": reference, "doi-asserted-by": "publisher"}
        if isinstance(reference, str)
        else reference
        for reference in references
    ]
    record = {"DOI": doi, "indexed": {"timestamp": indexed}, **fields}
    return record | {"reference": listed} if listed else record


def text(unstructured):
    return {"unstructured": unstructured}


def dataset(doi, state="findable", **attributes):
    return {"id": doi, "type": "dois", "attributes": {"doi": doi, "state": state, **attributes}}


def write_jsonl(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def read_jsonl(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        return [json.loads(line) for line in file]
