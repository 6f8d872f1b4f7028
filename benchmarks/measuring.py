"""Running a command, and watching what it and all its children use."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from threading import Thread
from typing import NamedTuple

import psutil

CITESTREAM = [sys.executable, "-m", "citestream"]


def earlier_release(revision: str, folder: Path) -> list[str]:
    """The command that runs citestream as of a revision of this repository."""
    checkout = folder / f"citestream-{revision}"
    checkout.mkdir(exist_ok=True)
    archive = subprocess.check_output(
        ["git", "archive", revision], cwd=Path(__file__).parent.parent
    )
    subprocess.run(["tar", "x", "-C", checkout], input=archive, check=True)
    return ["env", f"PYTHONPATH={checkout}", sys.executable, "-P", "-m", "citestream"]


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    memory_bytes: float
    """The peak of the resident sizes of all processes, summed."""
    disk_bytes: float
    """The peak under the run's folder: outputs, state and scratch."""
    busiest_thread: float
    """Of the first process: its share of all CPU time. It limits what more cores can give."""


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
        with suppress(psutil.Error):
            each = [process, *process.children(True)]
            memory = max(memory, sum(p.memory_info().rss for p in each))
            threads |= {t.id: t.user_time + t.system_time for t in process.threads()}
        disk = max(disk, disk_use(folder))
        waiter.join(0.1)
    seconds = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"failed: {command}")
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return Usage(
        seconds, cpu, memory, max(disk, disk_use(folder)), max(threads.values(), default=0) / cpu
    )


def side_by_side(contenders: Mapping[str, Callable[[], Usage]], runs: int) -> dict[str, Usage]:
    """Medians. The contenders take turns, so that a slow spell of the machine hits them all."""
    found: dict[str, list[Usage]] = {name: [] for name in contenders}
    for _ in range(runs):
        for name, contender in contenders.items():
            found[name].append(contender())
            print(f"  {name}: {found[name][-1].seconds:.2f} s", file=sys.stderr)
    return {name: Usage(*map(median, zip(*each, strict=True))) for name, each in found.items()}


def print_table(results: Mapping[str, Usage]) -> None:
    print("\n| | seconds | CPU seconds | peak memory, MB | peak disk, MB |\n|---|--:|--:|--:|--:|")
    for name, (seconds, cpu, memory, disk, _) in results.items():
        print(f"| {name} | {seconds:.2f} | {cpu:.1f} | {memory / 1e6:,.0f} | {disk / 1e6:,.0f} |")
