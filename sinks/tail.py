"""Reading the change feed while it is written and rotated."""

import os
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from citecore.clock import Clock
from citecore.errors import StateError
from sinks.changes import Change, decoder, seen_by
from sinks.feed import ASSERTED, current_file, last_line, rotated_files, seq_of

_POLL_SECONDS = 0.03
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class Filter:
    """Each empty field lets everything through."""

    provenances: frozenset[str] = frozenset()
    """`publisher`, `crossref`, `mined` or `asserted`."""
    registries: frozenset[str] = frozenset()
    """`crossref`, `datacite`, `arxiv`, or `none` for citations of DOIs that are in no index."""
    prefixes: tuple[str, ...] = ()
    """Of the cited DOI, folded. A bare prefix matches as a whole: 10.100 is not 10.1002."""

    def select(self, changes: list[Change]) -> list[Change]:
        if self.provenances:
            wanted = self.provenances | (ASSERTED if "asserted" in self.provenances else set())
            changes = list(seen_by(changes, wanted))
        if self.prefixes:
            starts = tuple(start if "/" in start else f"{start}/" for start in self.prefixes)
            changes = [change for change in changes if change.cited.startswith(starts)]
        if self.registries:
            changes = [change for change in changes if self._is_in_registries(change)]
        return changes

    def _is_in_registries(self, change: Change) -> bool:
        is_arxiv = change.cited.startswith("10.48550/") and change.kind != "doi"
        return (change.registry or "none") in self.registries or (
            is_arxiv and "arxiv" in self.registries
        )


def latest_seq(state: Path) -> int:
    current = current_file(state)
    try:
        with current.open("rb") as file:
            seq = seq_of(last_line(file)[0])
    except FileNotFoundError:
        seq = 0
    return seq or max((last for last, _ in rotated_files(current)), default=0)


def read_changes(
    state: Path, after: int | None, clock: Clock | None = None
) -> Iterator[list[Change]]:
    """Batches of the changes numbered above `after`; with None, from the oldest that is kept.

    With a clock this waits for more until the clock is stopped; without, it ends with the feed.
    Raises `StateError` if changes that were asked for have been rotated away.
    """
    current = current_file(state)
    while True:
        with _file_after(current, after or 0) or nullcontext() as file:
            for block in _blocks(file, current, after or 0, clock) if file else ():
                changes = [c for c in decoder.decode_lines(block) if c.seq > (after or 0)]
                if changes:
                    if after is not None and changes[0].seq != after + 1:
                        raise StateError(
                            f"changes {after + 1} to {changes[0].seq - 1} are no longer in"
                            f" {current.parent}: start again from an export"
                        )
                    after = changes[-1].seq
                    yield changes
            was_last = not any(last > (after or 0) for last, _ in rotated_files(current)) and (
                not file or _is_current(file, current)
            )
        if clock.stopped if clock else was_last:
            return
        if clock and not file:
            clock.sleep(_POLL_SECONDS)


def _file_after(current: Path, after: int) -> BinaryIO | None:
    """The oldest file that has a later change, or else the current one."""
    while True:
        rotated = rotated_files(current)
        try:
            file = next((path for last, path in rotated if last > after), current).open("rb")
        except FileNotFoundError:
            file = None
        if rotated == rotated_files(current):
            return file
        if file:
            file.close()


def _blocks(file: BinaryIO, current: Path, after: int, clock: Clock | None) -> Iterator[bytes]:
    """Whole lines, until the file has been rotated and read to its end."""
    position, length = _near(file, after), _BLOCK_BYTES
    while not (clock and clock.stopped):
        may_grow = clock is not None and _is_current(file, current)
        block = os.pread(file.fileno(), length, position)
        if end := block.rfind(b"\n") + 1:
            position, length = position + end, _BLOCK_BYTES
            yield block[:end]
        elif len(block) == length:
            length *= 8
        elif clock and may_grow:
            clock.sleep(_POLL_SECONDS)
        else:
            return


def _near(file: BinaryIO, after: int) -> int:
    """The start of a line that is not past change `after + 1`, found by bisection."""
    low, high = 0, file.seek(0, os.SEEK_END)
    while high - low > 1 << 14:
        file.seek(middle := (low + high) // 2)
        start = middle + len(file.readline())
        if start < high and 0 < seq_of(file.readline(64)) <= after:
            low = start
        else:
            high = middle
    return low


def _is_current(file: BinaryIO, current: Path) -> bool:
    try:
        return os.path.samestat(current.stat(), os.fstat(file.fileno()))
    except FileNotFoundError:
        return False
