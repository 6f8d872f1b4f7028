"""The size of a rotated feed with `--feed-compress`, and the CPU time to compress and read it."""

import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.batch import replay
from benchmarks.measuring import NOW, Bench, measure, print_rows
from citecore.settings import FeedSettings
from sinks.feed.read import FeedReader, latest_seq, read_changes
from sinks.feed.write import Feed

_RESUMES = 50


def report(bench: Bench) -> None:
    """Load the snapshot, and measure its feed before and after the rotated files are compressed."""
    states = {}
    for number, release in enumerate(bench.releases):
        measure(replay(release, bench.snapshot, "--feed-size=16"), bench.folder / str(number))
        states[release.name] = bench.folder / str(number) / "state"
    if not (plain := _rotated_bytes(states[NOW.name])):
        print("\nThe snapshot is too small to rotate the feed.")
        return

    def row(name: str, state: Path, seconds: str = "") -> list[str]:
        size = _rotated_bytes(state)
        return [
            name,
            f"{size / 1e6:,.1f}",
            f"{plain / max(size, 1):.1f}",
            seconds,
            *_reading(state),
        ]

    rows = [row(f"plain, {by}", state) for by, state in states.items()]
    seconds = _cpu_seconds(lambda: Feed(states[NOW.name], FeedSettings(compress=True)).close())
    rows.append(row("`--feed-compress`", states[NOW.name], f"{seconds:.2f}"))
    costs = ["CPU seconds to compress", "to read all", "ms to resume"]
    print_rows(["rotated feed", "MB", "times smaller", *costs], rows)


def _rotated_bytes(state: Path) -> int:
    return sum(path.stat().st_size for path in (state / "feed").glob("changes*.*.jsonl*"))


def _reading(state: Path) -> tuple[str, str]:
    """Return the time to poll through the whole feed, and to get one batch from within it."""
    last = latest_seq(state)
    starts = [last * number // _RESUMES for number in range(_RESUMES)]
    whole = _cpu_seconds(lambda: sum(map(len, iter(FeedReader(state, None).poll, []))))
    resumes = _cpu_seconds(lambda: sum(len(next(read_changes(state, seq))) for seq in starts))
    return f"{whole:.2f}", f"{1000 * resumes / _RESUMES:.1f}"


def _cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started
