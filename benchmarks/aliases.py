"""Making an alias of a work with many citers, or with many references."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks import snapshots
from benchmarks.batch import replay
from benchmarks.measuring import NOW, Bench, Jobs, Release, Usage, on_copy_of
from benchmarks.snapshots import Work
from sinks.store.locate import locate
from sinks.store.view import View

_ALIAS, _PRIME = "10.4999/alias.1", "10.4999/prime.1"
_MOST_FOR_EARLIER = 20_000
"""Earlier releases take quadratic time."""


def moves(bench: Bench, sizes: Sequence[int]) -> None:
    """Measure the replay, with the feed, of the one record that names the alias."""
    claim = [{"DOI": _PRIME, "aliases": [_ALIAS], "indexed": {"timestamp": 1000}}]
    update = snapshots.write_snapshot(bench.folder / "claim.tar.gz", claim)

    def move(release: Release, state: Path, citers: int, folder: Path) -> Usage:
        usage = on_copy_of(state, replay(release, update), folder)
        require_citers(folder / "state", _PRIME, citers)
        require_citers(folder / "state", snapshots.doi_of(0), 0)
        return usage

    def jobs_of(release: Release, folder: Path) -> Jobs:
        jobs = Jobs()
        for kind, works in (("citers", _with_citers), ("references", _with_references)):
            for size in (n for n in sizes if release == NOW or n <= _MOST_FOR_EARLIER):
                first = snapshots.write_snapshot(folder / "first.tar.gz", works(size))
                state = release.load(first, folder / f"{kind}-{size}")
                require_citers(state, snapshots.doi_of(0), int(kind == "references"))
                citers = size if kind == "citers" else 0
                jobs[f"{size:,} {kind}"] = partial(move, release, state, citers, folder / "run")
        return jobs

    bench.compare("moving an alias with", jobs_of, ("CPU seconds", "peak memory, MB"))


def require_citers(state: Path, doi: str, expected: int) -> None:
    """Exit unless so many works cite `doi`: a benchmark would then have measured something else."""
    start = f"{doi}\t".encode()
    with View(locate([state])) as view:
        found = sum(map(len, view.database(0).scan_pages("citations", start, start + b"\xff")))
    if found != expected:
        sys.exit(f"{doi} has {found:,} citers in {state}, and should have {expected:,}")


def _with_citers(count: int) -> Iterator[Work]:
    yield {"DOI": _ALIAS}
    for number in range(count):
        yield {"DOI": snapshots.doi_of(number), "reference": [_reference_to(_ALIAS)]}


def _with_references(count: int) -> Iterator[Work]:
    yield {"DOI": _ALIAS, "reference": [_reference_to(snapshots.doi_of(n)) for n in range(count)]}


def _reference_to(doi: str) -> Work:
    return {"DOI": doi, "doi-asserted-by": "publisher"}
