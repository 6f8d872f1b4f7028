"""Opening a RocksDB again and again beside a writer that flushes, ingests and compacts."""

import subprocess
import sys
import time
from itertools import count
from pathlib import Path
from typing import NamedTuple

from citecore.storage.rocks import Database

_KEPT = 40
"""Commit n adds row n to both tables and deletes row n - 40, so a lost commit leaves a hole."""


class Opens(NamedTuple):
    torn: int
    moments: int
    """How many different commits were seen."""
    seconds: float


def write(path: Path) -> None:
    with Database(path, ["large", "small"], scanned="large") as database:
        for number in count():
            for name in ("large", "small"):
                database.table(name).put(b"%09d" % number, b"")
                database.table(name).delete(b"%09d" % max(number - _KEPT, -1))
            database.meta.put(b"last", b"%d" % number)
            database.commit(sync=False, ingest_above=0 if number % 7 == 0 else 10)
            if number % 5 == 0:
                database.flush()
            if not number:
                print("started", flush=True)


def torn_opens(folder: Path, opens: int) -> Opens:
    """Counts the opens whose tables are not just those of the last commit that they show."""
    path, torn, seen = folder / "opens", 0, set()
    command = [sys.executable, "-m", __name__, str(path)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, cwd=Path(__file__).parent.parent
    ) as writer:
        try:
            assert writer.stdout and writer.stdout.readline()
            started = time.perf_counter()
            for _ in range(opens):
                with Database(path, scanned="large", read_only=True) as reader:
                    seen.add(last := int(reader.meta.get(b"last") or -1))
                    rows = [(b"%09d" % n, b"") for n in range(max(last - _KEPT + 1, 0), last + 1)]
                    torn += any(list(reader.scan(name)) != rows for name in ("large", "small"))
            return Opens(torn, len(seen), time.perf_counter() - started)
        finally:
            writer.kill()


def report(folder: Path, opens: int = 10_000) -> None:
    found = torn_opens(folder, opens)
    print(
        f"\n{opens:,} opens beside a writer: {found.torn} torn, at {found.moments:,} different"
        f" commits, {1000 * found.seconds / opens:.0f} ms each."
    )


if __name__ == "__main__":
    write(Path(sys.argv[1]))
