"""Loading one record with many relations, and many data sets that name one article."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import orjson

from benchmarks.aliases import require_citers
from benchmarks.batch import replay
from benchmarks.measuring import NOW, Bench, Jobs, Release, Usage, afresh
from benchmarks.snapshots import Work, doi_of

_ARTICLE, _DATA = "10.4999/article.1", "10.4998/data.1"


def loads(bench: Bench, sizes: Sequence[int]) -> None:
    """Measure each load into a new state, with the feed."""

    def load(path: Path, cited: str, citers: int, folder: Path) -> Usage:
        usage = afresh([*replay(NOW, path), "--relations", "--workers=1"], folder)
        require_citers(folder / "state", cited, citers)
        return usage

    def jobs_of(release: Release, folder: Path) -> Jobs:
        jobs = Jobs()
        for size in sizes if release == NOW else ():
            for name, records, cited, citers in (
                ("`References` in one record", _one_record("References", size), doi_of(0), 1),
                ("`IsCitedBy` in one record", _one_record("IsCitedBy", size), _DATA, size),
                ("damaged DOIs in one record", _damaged(size), _DATA, size),
                ("data sets that an article cites", _many("IsSupplementTo", size), doi_of(0), 1),
                ("data sets that cite an article", _many("Cites", size), _ARTICLE, size),
            ):
                with (path := folder / f"{len(jobs)}.jsonl").open("wb") as file:
                    file.writelines(orjson.dumps(record) + b"\n" for record in records)
                jobs[f"{size:,} {name}"] = partial(load, path, cited, citers, folder / "run")
        return jobs

    bench.compare("loading", jobs_of, ("CPU seconds", "peak memory, MB"))


def _one_record(kind: str, count: int, end: str = "") -> Iterator[Work]:
    yield _data_set(_DATA, kind, [f"https://doi.org/{doi_of(n)}{end}" for n in range(count)])


def _damaged(count: int) -> Iterator[Work]:
    """Each DOI has a full stop after it, and is registered, so the key join answers for each."""
    yield from _one_record("IsCitedBy", count, ".")
    yield from ({"DOI": doi_of(number)} for number in range(count))


def _many(kind: str, count: int) -> Iterator[Work]:
    yield {"DOI": _ARTICLE, "reference": [{"DOI": doi_of(n)} for n in range(50)]}
    yield from (_data_set(doi_of(number), kind, [_ARTICLE]) for number in range(count))


def _data_set(doi: str, kind: str, others: Sequence[str]) -> Work:
    related = [
        {"relationType": kind, "relatedIdentifier": other, "relatedIdentifierType": "DOI"}
        for other in others
    ]
    return {"doi": doi, "titles": [{"title": "Data"}], "relatedIdentifiers": related}
