"""The embedded runner: against its peers, with one much-cited work, and applying changes."""

import filecmp
import sys
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks import chart, differences, snapshots
from benchmarks.measuring import (
    CITESTREAM,
    NOW,
    QUIET,
    Bench,
    Jobs,
    Release,
    afresh,
    disk_use,
    measure,
    print_table,
    side_by_side,
)

WHOLE, PEER = "the whole job", "Rust tool"
READING = "gzip + json.loads"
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


def replay(release: Release, *words: object) -> list[object]:
    return [*release.command, "replay", "--state=state", QUIET, *words]


def pipelines(bench: Bench, datacite: Path | None, peer: Path | None, svg: Path | None) -> None:
    """The whole job and each narrow `--source`, beside reading alone and the Rust tool."""
    snapshot, folders = bench.snapshot, dict[tuple[str, str], Path]()
    records = datacite or snapshots.write_datacite(bench.folder / "datacite.csv")
    shared = {WHOLE: job(snapshot)}
    for source in ("arxiv", "datacite"):
        flags = [f"--source={source}", f"--output-{source}=valid.jsonl", "--log-level=ERROR"]
        inputs = ["--input", snapshot, "--datacite-records", records]
        shared[f"--source {source}"] = ["pipeline", *inputs, *flags]

    def jobs_of(release: Release, folder: Path) -> Jobs:
        commands = {name: [*release.command, *words] for name, words in shared.items()}
        if release == NOW:
            packed = [str(word).replace(".jsonl", ".jsonl.zst") for word in job(snapshot)]
            commands[f"{WHOLE}, to .zst"] = [*release.command, *packed]
            commands[READING] = [sys.executable, "-c", READ_ONLY, snapshot]
            commands |= {f"{PEER}, {name}": [peer, *w] for name, w in shared.items() if peer}
        for number, name in enumerate(commands):
            folders[name, release.name] = folder / str(number)
        return {n: partial(afresh, c, folders[n, release.name]) for n, c in commands.items()}

    results = bench.compare("`pipeline`", jobs_of)
    now = {name: usage for (name, by), usage in results.items() if by == NOW.name}
    ours = folders[WHOLE, NOW.name]
    share = now[WHOLE].disk_bytes / (written := disk_use(ours))
    print(f"\nPeak disk is {share:.2f} of the {written / 1e6:,.0f} MB of outputs.")
    for name, usage in now.items():
        print(f"{name}: {usage.seconds / now[READING].seconds:.2f} of the time of {READING}.")
    for (by, _), name in product(bench.releases[1:], shared):
        is_same = have_same_outputs(folders[name, NOW.name], folders[name, by])
        print(f"{name} gives the same bytes as in {by}: {is_same}.")
    if peer:
        differences.report(ours, folders[f"{PEER}, {WHOLE}", NOW.name])
    if svg:
        bars = {"citestream": WHOLE, READING: READING, PEER: f"{PEER}, {WHOLE}"}
        chart.write(svg, {label: now[name] for label, name in bars.items() if name in now})


def have_same_outputs(one: Path, other: Path) -> bool:
    names = sorted({path.name for folder in (one, other) for path in folder.glob("*.jsonl")})
    return bool(names) and filecmp.cmpfiles(one, other, names, shallow=False)[0] == names


def growth(bench: Bench, larger: Path) -> None:
    snapshot, folder, runs, _ = bench
    contenders = {
        name: partial(afresh, [*CITESTREAM, *job(path)], folder / "growth")
        for name, path in (("the snapshot", snapshot), ("the larger one", larger))
    }
    print_table(side_by_side(contenders, runs))


def much_cited(bench: Bench) -> None:
    _, folder, runs, _ = bench
    snapshot = snapshots.write_snapshot(folder / "one.tar.gz", snapshots.all_citing_one(1_000_000))
    run = partial(afresh, [*CITESTREAM, *job(snapshot)], folder / "one")
    print_table(side_by_side({"one DOI cited 1,000,000 times": run}, runs))


def feed_load(bench: Bench) -> None:
    """A first load with the change feed, against one without."""

    def jobs_of(release: Release, folder: Path) -> Jobs:
        flags = ["--feed", "--no-feed"]
        flags += ["--feed-compress"] if release.accepts("replay", "--feed-compress") else []
        return {f: partial(afresh, replay(release, f, bench.snapshot), folder) for f in flags}

    results = bench.compare("`replay`", jobs_of)
    print()
    for by, _ in bench.releases:
        ratio = results["--feed", by].cpu_seconds / results["--no-feed", by].cpu_seconds
        print(f"{by}: with the feed, a load takes {ratio:.2f} times the CPU time.")


def update(bench: Bench) -> None:
    """Replaying a changed 1% of the works, with the feed."""
    changed = snapshots.changed(bench.snapshot, 100)
    changes = snapshots.write_snapshot(bench.folder / "changes.tar.gz", changed)

    def jobs_of(release: Release, folder: Path) -> Jobs:
        return {  # in each round, the second job finds the state of the first
            "the first load": partial(afresh, replay(release, bench.snapshot), folder),
            "1% changed": partial(measure, replay(release, changes), folder),
        }

    bench.compare("`replay`", jobs_of)


def start_up(bench: Bench) -> None:
    _, folder, runs, _ = bench
    run = partial(measure, [*CITESTREAM, "--help"], folder / "help")
    print_table(side_by_side({"citestream --help": run}, runs))
