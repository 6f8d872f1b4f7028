"""Synthetic inputs: a snapshot, one with a single much-cited work, and changes to any snapshot."""

import gzip
import io
import random
import tarfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import orjson
from isal import igzip

from citecore.records import Record
from producers.files import chunks
from producers.files.inputs import Input

Work = dict[str, Any]

_WORDS = ["tide", "marsh", "delta", "gauge", "sediment", "model", "survey", "storm", "estuary"]


def doi_of(number: int) -> str:
    return f"10.{5000 + number % 97}/j.example.{1990 + number % 35}.{number}"


def generated(works: int, missing_prefix: str | None = None) -> Iterator[Work]:
    """A quarter have references, 50 on average, of which 60% have a DOI. Targets are skewed.

    With `missing_prefix`, the targets that are not among the works are all under that.
    """
    rng = random.Random(1)

    def words(count: int) -> str:
        return " ".join(rng.choices(_WORDS, k=count)).capitalize()

    def reference(key: str) -> Work:
        number, draw = int(works * 1.1 * rng.random() ** 3), rng.random()
        target = (
            f"{missing_prefix}/{number}" if missing_prefix and number >= works else doi_of(number)
        )
        fields = {"key": key, "year": str(rng.randrange(1950, 2026)), "article-title": words(9)}
        if draw < 0.6:
            by = "publisher" if draw < 0.22 else "crossref"
            return fields | {"DOI": target, "doi-asserted-by": by, "journal-title": words(3)}
        return {
            "key": key,
            "unstructured": words(20) + (f". doi:{target}." if draw < 0.61 else "."),
        }

    for number in range(works):
        count = rng.randrange(100) if number % 4 == 0 else 0
        work: Work = {"DOI": doi_of(number), "indexed": {"timestamp": 1_700_000_000_000 + number}}
        work |= {"title": [words(10)], "link": [{"URL": words(4)} for _ in range(40)]}
        listed = [reference(f"{doi_of(number)}_r{n}") for n in range(count)]
        yield work | {"reference": listed} if listed else work


def all_citing_one(works: int) -> Iterator[Work]:
    reference = {
        "DOI": doi_of(0),
        "doi-asserted-by": "crossref",
        "unstructured": " ".join(_WORDS * 3),
    }
    return ({"DOI": doi_of(number), "reference": [reference]} for number in range(works + 1))


def changed(snapshot: Path, every: int) -> Iterator[Work]:
    """Every nth work, reindexed. Each with references loses one, gains one and has one edited."""
    items = (
        item for chunk in chunks.cut(Input(snapshot).members()) for item in chunks.decode(chunk)
    )
    records = (item for item in items if isinstance(item, Record))
    for number, record in enumerate(islice(records, 0, None, every)):
        work = orjson.loads(bytes(record.raw)) | {"indexed": {"timestamp": record.updated + 1000}}
        if listed := work.get("reference"):
            listed[-1]["year"] = "1900"
            listed[0] = {"DOI": doi_of(number), "doi-asserted-by": "publisher"}
        yield work


def write_datacite(path: Path) -> Path:
    """A list of DOIs under a prefix that generated works do not cite."""
    path.write_text("doi,state\n" + "".join(f"10.4999/d.{n},findable\n" for n in range(10_000)))
    return path


def as_folder(snapshot: Path, folder: Path) -> Path:
    """The same works as Crossref's public data file has them: a .jsonl.gz for each member."""
    folder.mkdir()
    for number, chunk in enumerate(chunks.cut(Input(snapshot).members())):
        lines = (
            bytes(item.raw) + b"\n" for item in chunks.decode(chunk) if isinstance(item, Record)
        )
        (folder / f"{number:05}.jsonl.gz").write_bytes(igzip.compress(b"".join(lines)))
    return folder


def write_snapshot(path: Path, works: Iterable[Work]) -> Path:
    works = iter(works)
    with gzip.open(path, "wb", 4) as packed, tarfile.open(fileobj=packed, mode="w") as archive:
        for number, items in enumerate(iter(lambda: list(islice(works, 5000)), [])):
            body = orjson.dumps({"items": items})
            header = tarfile.TarInfo(f"{number}.json")
            header.size = len(body)
            archive.addfile(header, io.BytesIO(body))
    return path
