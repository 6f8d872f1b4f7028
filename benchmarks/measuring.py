"""Running commands, watching what they and all their children use, and printing that."""

import compileall
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from statistics import median
from threading import Thread
from typing import NamedTuple, TypeVar

import psutil

Name = TypeVar("Name")

CITESTREAM = [sys.executable, "-m", "citestream"]
QUIET = "--log-level=error"


class Release(NamedTuple):
    name: str
    command: Sequence[str]

    def accepts(self, command: str, flag: str) -> bool:
        return flag in subprocess.check_output([*self.command, command, "--help"], text=True)

    def load(self, snapshot: Path, state: Path, *flags: str) -> Path:
        """Make a state without a feed, unmeasured, and return its path."""
        words = ["replay", str(snapshot), f"--state={state}", "--no-feed", *flags, QUIET]
        subprocess.run([*self.command, *words], check=True, stdout=subprocess.DEVNULL)
        return state


NOW = Release("now", CITESTREAM)


def earlier_release(revision: str, folder: Path) -> Release:
    """Check out a revision of this repository under `folder`."""
    checkout = folder / "earlier-release"
    checkout.mkdir()
    archive = subprocess.check_output(
        ["git", "archive", revision], cwd=Path(__file__).parent.parent
    )
    subprocess.run(["tar", "x", "-C", checkout], input=archive, check=True)
    compileall.compile_dir(checkout, quiet=1)  # else its first run would pay for that
    python = ["env", f"PYTHONPATH={checkout}", sys.executable]
    return Release(revision, [*python, "-P", "-m", "citestream"])


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    memory_bytes: float
    """The peak of the resident sizes of all processes, summed."""
    disk_bytes: float
    """The peak under the run's folder: outputs, state and scratch."""
    busiest_thread: float
    """Its share of all CPU time, among the threads of all processes, as last sampled."""
    state_bytes: float
    """At the end, of a `--state=state` without its feed."""


def disk_use(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(parent, name).lstat().st_size  # readers link to the files of a state
    return total


def measure(command: Sequence[object], folder: Path) -> Usage:
    """Run `command` in `folder`, which is also its temporary directory."""
    folder.mkdir(exist_ok=True)
    os.sync()  # so that it does not pay for the writes of the run before
    before, started = os.times(), time.perf_counter()
    environment = os.environ | {"TMPDIR": str(folder)}
    process = psutil.Popen(
        [*map(str, command)], cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    waiter = Thread(target=process.wait, daemon=True)  # it sees the exit at once, unlike polling
    waiter.start()
    memory = disk = 0
    threads: dict[int, float] = {}
    while waiter.is_alive():
        resident = 0
        for each in _with_children(process):
            with suppress(psutil.Error):  # it has just ended
                resident += each.memory_info().rss
                threads |= {t.id: t.user_time + t.system_time for t in each.threads()}
        memory = max(memory, resident)
        disk = max(disk, disk_use(folder))
        waiter.join(0.1)
    seconds = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"failed: {command}")
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    busiest = max(threads.values(), default=0) / cpu
    state = disk_use(folder / "state") - disk_use(folder / "state" / "feed")
    return Usage(seconds, cpu, memory, max(disk, disk_use(folder)), busiest, state)


def afresh(command: Sequence[object], folder: Path) -> Usage:
    """As `measure`, after emptying `folder`."""
    shutil.rmtree(folder, ignore_errors=True)
    return measure(command, folder)


def on_copy_of(state: Path, command: Sequence[object], folder: Path) -> Usage:
    """As `afresh`, with a copy of `state` for `--state=state`."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(state, folder / "state")
    return measure(command, folder)


def _with_children(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [process, *process.children(recursive=True)]
    return []


def side_by_side(contenders: Mapping[Name, Callable[[], Usage]], runs: int) -> dict[Name, Usage]:
    """Medians. The contenders take turns, so that a slow spell of the machine hits them all."""
    found: dict[Name, list[Usage]] = {name: [] for name in contenders}
    for _ in range(runs):
        for name, contender in contenders.items():
            found[name].append(contender())
            print(f"  {name}: {found[name][-1].seconds:.2f} s", file=sys.stderr)
    return {name: Usage(*map(median, zip(*each, strict=True))) for name, each in found.items()}


COLUMNS: dict[str, Callable[[Usage], str]] = {
    "seconds": lambda usage: f"{usage.seconds:.2f}",
    "CPU seconds": lambda usage: f"{usage.cpu_seconds:.1f}",
    "peak memory, MB": lambda usage: f"{usage.memory_bytes / 1e6:,.0f}",
    "peak disk, MB": lambda usage: f"{usage.disk_bytes / 1e6:,.0f}",
    "busiest thread": lambda usage: f"{usage.busiest_thread:.1%}",
    "state, MB": lambda usage: f"{usage.state_bytes / 1e6:,.1f}",
}
USUAL_COLUMNS = ("seconds", "CPU seconds", "peak memory, MB", "peak disk, MB")

Jobs = dict[str, Callable[[], Usage]]
Results = dict[tuple[str, str], Usage]
"""By the names of the job and the release."""


def print_rows(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, with all columns but the first aligned right."""
    print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def print_table(results: Mapping[str, Usage]) -> None:
    rows = ([name, *(COLUMNS[c](usage) for c in USUAL_COLUMNS)] for name, usage in results.items())
    print_rows(["", *USUAL_COLUMNS], rows)


def print_comparison(title: str, results: Results, columns: Sequence[str] = USUAL_COLUMNS) -> None:
    """Print a row for each job, with each figure beside the earlier release's, if that ran it."""
    jobs, releases = (list(dict.fromkeys(names)) for names in zip(*results, strict=True))
    cells = list(product(columns, releases))
    header = [column if by == NOW.name else f"in {by}" for column, by in cells]
    header += (f"CPU time against {by}" for by in releases[1:])

    def row(job: str) -> Iterator[str]:
        yield job
        for column, by in cells:
            yield COLUMNS[column](results[job, by]) if (job, by) in results else "not run"
        for earlier in (results.get((job, by)) for by in releases[1:]):
            now = results[job, NOW.name]
            yield f"{now.cpu_seconds / earlier.cpu_seconds:.2f}" if earlier else ""

    print_rows([title, *header], (list(row(job)) for job in jobs))


class Bench(NamedTuple):
    """What one benchmark is given."""

    snapshot: Path
    folder: Path
    """Empty, and deleted afterwards."""
    runs: int
    releases: Sequence[Release]
    """`NOW`, and then any earlier one."""

    def compare(
        self,
        title: str,
        jobs_of: Callable[[Release, Path], Jobs],
        columns: Sequence[str] = USUAL_COLUMNS,
    ) -> Results:
        """Run and print each release's jobs. `jobs_of` is also given a folder for that release."""
        contenders = {}
        for number, release in enumerate(self.releases):
            (folder := self.folder / f"release-{number}").mkdir()
            jobs = jobs_of(release, folder)
            contenders |= {(name, release.name): job for name, job in jobs.items()}
        print_comparison(title, results := side_by_side(contenders, self.runs), columns)
        return results
