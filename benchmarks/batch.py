"""The embedded runner: against its peers, with one much-cited work, and applying changes."""

import shutil
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from benchmarks import differences, snapshots
from benchmarks.measuring import CITESTREAM, Usage, measure, print_table, side_by_side

READ_ONLY = """
import gzip, json, sys, tarfile
with tarfile.open(fileobj=gzip.open(sys.argv[1]), mode="r:") as archive:
    for member in filter(tarfile.TarInfo.isfile, archive):
        json.loads(archive.extractfile(member).read())
"""


def job(snapshot: Path) -> list[object]:
    """The same arguments for both tools. The Rust tool's `--source all` writes nothing."""
    outputs = ["--output-crossref=valid.jsonl", "--output-crossref-failed=failed.jsonl"]
    return ["pipeline", "--input", snapshot, "--source=crossref", *outputs, "--log-level=ERROR"]


def afresh(command: Sequence[object], folder: Path) -> Usage:
    shutil.rmtree(folder, ignore_errors=True)
    return measure(command, folder)


def pipelines(snapshot: Path, folder: Path, runs: int, peer: Path | None) -> dict[str, Usage]:
    contenders = {
        "citestream": partial(afresh, [*CITESTREAM, *job(snapshot)], folder / "ours"),
        "gzip + json.loads": partial(
            afresh, [sys.executable, "-c", READ_ONLY, snapshot], folder / "read"
        ),
    }
    if peer:
        contenders["Rust tool"] = partial(afresh, [peer, *job(snapshot)], folder / "peer")
    results = side_by_side(contenders, runs)
    print_table(results)
    for name in list(results)[1:]:
        share = results["citestream"].seconds / results[name].seconds
        print(
            f"\ncitestream takes {share:.2f} of the time of {name} ({1 / share:.1f} times as fast)."
        )
    if peer:
        differences.report(folder / "ours", folder / "peer")
    return results


def growth(snapshot: Path, larger: Path, folder: Path, runs: int) -> None:
    contenders = {
        name: partial(afresh, [*CITESTREAM, *job(path)], folder / "growth")
        for name, path in (("the snapshot", snapshot), ("the larger one", larger))
    }
    print_table(side_by_side(contenders, runs))


def much_cited(folder: Path, runs: int) -> None:
    snapshot = snapshots.write_snapshot(folder / "one.tar.gz", snapshots.all_citing_one(1_000_000))
    run = partial(afresh, [*CITESTREAM, *job(snapshot)], folder / "one")
    print_table(side_by_side({"one DOI cited 1,000,000 times": run}, runs))


def update(snapshot: Path, folder: Path, runs: int) -> None:
    changes = snapshots.write_snapshot(folder / "changes.tar.gz", snapshots.changed(snapshot, 100))
    replay, folder = (
        [*CITESTREAM, "replay", "--state=state", "--log-level=error"],
        folder / "update",
    )
    contenders = {
        "full load, with the feed": partial(afresh, [*replay, snapshot], folder),
        "1% changed, with the feed": partial(measure, [*replay, changes], folder),
        "full load, --no-feed": partial(afresh, [*replay, "--no-feed", snapshot], folder),
    }
    results = side_by_side(contenders, runs)
    print_table(results)
    full, part, bulk = (usage.seconds for usage in results.values())
    print(
        f"\nThe update takes {part / full:.1%} of the full load ({part / bulk:.1%} with no feed)."
    )


def start_up(folder: Path, runs: int) -> None:
    run = partial(measure, [*CITESTREAM, "--help"], folder / "help")
    print_table(side_by_side({"citestream --help": run}, runs))
