"""What share of a command's CPU time its busiest thread has, which no number of cores shortens."""

from functools import partial
from pathlib import Path

from benchmarks import snapshots
from benchmarks.batch import job, replay
from benchmarks.measuring import QUIET, Bench, Jobs, Release, afresh

MANY = "--workers=16"
_COLUMNS = ("busiest thread", "CPU seconds", "peak memory, MB")


def pipelines(bench: Bench) -> None:
    inputs = {
        "one .tar.gz": bench.snapshot,
        "a folder of .jsonl.gz": snapshots.as_folder(bench.snapshot, bench.folder / "files"),
    }

    def jobs_of(release: Release, folder: Path) -> Jobs:
        return {
            name: partial(afresh, [*release.command, *job(path), MANY], folder)
            for name, path in inputs.items()
        }

    bench.compare(f"`pipeline {MANY}`", jobs_of, _COLUMNS)


def load(bench: Bench, flag: str) -> None:
    """A first load with its feed, and with `flag`."""

    def jobs_of(release: Release, folder: Path) -> Jobs:
        return {flag: partial(afresh, replay(release, bench.snapshot, flag, MANY), folder)}

    bench.compare(f"`replay {MANY}`", jobs_of, _COLUMNS)


def exports(bench: Bench) -> None:
    def jobs_of(release: Release, folder: Path) -> Jobs:
        state = release.load(bench.snapshot, folder / "loaded")
        export = [*release.command, "export", f"--state={state}", QUIET]
        return {
            f"{output} {workers}": partial(afresh, [*export, output, workers], folder / "run")
            for output in ("--output-edges=edges.parquet", "--output-crossref=cites.parquet")
            for workers in (MANY, "--workers=2")
        }

    bench.compare("`export`", jobs_of, _COLUMNS)


def verifying(bench: Bench) -> None:
    def jobs_of(release: Release, folder: Path) -> Jobs:
        states = {
            "a state": release.load(bench.snapshot, folder / "plain"),
            "a state with --match": release.load(bench.snapshot, folder / "matched", "--match"),
        }
        return {
            name: partial(afresh, verify(release, state), folder / "run")
            for name, state in states.items()
        }

    bench.compare(f"`verify {MANY}`", jobs_of, _COLUMNS)


def verify(release: Release, state: Path) -> list[object]:
    """Return the command that verifies `state`, with many workers if the release has any."""
    workers = [MANY] if release.accepts("verify", "--workers") else []
    return [*release.command, "verify", f"--state={state}", QUIET, *workers]
