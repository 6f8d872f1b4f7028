"""Reading the change feed while it is written, rotated and compressed."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from citecore.errors import SettingsError, StateError
from citecore.ids import doi as dois
from citecore.storage.compression import zstd
from sinks.feed.changes import ASSERTED, Change, decoder, seen_by, without_matched
from sinks.feed.gaps import GapError, committed_gaps, gaps_file, read_gaps
from sinks.feed.rotated import BLOCK_BYTES, compressed_blocks, is_compressed, rotated_files, seq_of
from sinks.feed.write import current_file, feed_id, last_line


@dataclass(frozen=True)
class Filter:
    """Each empty field lets everything through."""

    provenances: frozenset[str] = frozenset()
    """`publisher`, `crossref`, `datacite`, `mined` or `asserted`."""
    registries: frozenset[str] = frozenset()
    """`crossref`, `datacite`, `arxiv`, or `none` for citations of DOIs that are in no index."""
    prefixes: tuple[str, ...] = ()
    """Of the cited DOI, folded. A bare prefix matches as a whole: 10.100 is not 10.1002."""
    with_matched: bool = True
    ops: frozenset[str] = frozenset()
    """As the other filters leave them: to a follower of asserted citations, a `change` may add."""
    since: str = ""
    """The earliest `time`."""

    def select(self, changes: list[Change]) -> list[Change]:
        if self.since:
            changes = [change for change in changes if change.time >= self.since]
        if not self.with_matched:
            changes = without_matched(changes)
        if self.provenances:
            wanted = self.provenances | (ASSERTED if "asserted" in self.provenances else set())
            changes = seen_by(changes, wanted)
        if self.prefixes:
            starts = tuple(start if "/" in start else f"{start}/" for start in self.prefixes)
            changes = [change for change in changes if change.cited.startswith(starts)]
        if self.registries:
            changes = [change for change in changes if self._is_in_registries(change)]
        return [change for change in changes if change.op in self.ops] if self.ops else changes

    def _is_in_registries(self, change: Change) -> bool:
        is_arxiv = change.cited.startswith("10.48550/") and change.kind != "doi"
        return (change.registry or "none") in self.registries or (
            is_arxiv and "arxiv" in self.registries
        )


def doi_start(text: str) -> str:
    """What `--prefix` stands for, bare or as a URL. Raises `SettingsError` if no DOI starts so."""
    if not (start := dois.fold(dois.strip_label(text.strip()))).startswith(("10.", "10/")):
        raise SettingsError(f"--prefix takes the start of a DOI, such as 10.5555, not {text!r}")
    return start


def latest_seq(state: Path) -> int:
    """Return the number of the feed's last change, or of the gap that it ends in."""
    current = current_file(state)
    try:
        with current.open("rb") as file:
            seq = seq_of(last_line(file)[0])
    except FileNotFoundError:
        seq = 0
    if not seq:  # one listing can miss a file that is compressed meanwhile, under both its names
        seq = max((last for _ in range(2) for last, _ in rotated_files(current)), default=0)
    return max(seq, read_gaps(state).last_seq)


def before_latest(state: Path, count: int) -> int:
    """Return the `seq` after which come the last `count` changes, or those since the last gap."""
    return max(latest_seq(state) - count, read_gaps(state).last_seq)


def read_changes(state: Path, after: int | None) -> Iterator[list[Change]]:
    """Batches of the changes numbered above `after`; with None, from the oldest that is kept.

    Ends with the feed. Raises `StateError` if changes that were asked for have been rotated away or
    are in a damaged file, and `GapError` on coming to changes that a writer left out.
    """
    return takewhile(bool, _follow(state, after))


def _follow(state: Path, after: int | None) -> Iterator[list[Change]]:
    """As `read_changes`, but endless: yield an empty batch whenever there is no more for now."""
    current = current_file(state)
    while True:
        for changes in _read_file_after(current, after or 0):
            if changes:
                changes = _up_to_gap(state, changes, after)
                if after is not None and changes[0].seq != after + 1:
                    raise StateError(
                        f"changes {after + 1} to {changes[0].seq - 1} are no longer in"
                        f" {current.parent}: start again from an export"
                    )
                after = changes[-1].seq
            elif after is not None and read_gaps(state).after(after):
                raise GapError(state, committed_gaps(state))
            yield changes


def _up_to_gap(state: Path, changes: list[Change], after: int | None) -> list[Change]:
    """Those of the changes that come before the next gap. Raises `GapError` if none does."""
    after = changes[0].seq - 1 if after is None else after
    if changes[-1].seq - after == len(changes) or not (gap := read_gaps(state).after(after)):
        return changes
    if changes[0].seq >= gap.first:
        raise GapError(state, committed_gaps(state))
    return [change for change in changes if change.seq < gap.first]


class FeedReader:
    """Reads one feed as it grows, and notices if another takes its place.

    It keeps its file open and its place in it, so a poll reads only what is new.
    """

    def __init__(self, state: Path, after: int | None) -> None:
        self.state, self.id = state, feed_id(state)
        self.after = after
        """The `seq` of the last change that was returned. None: from the oldest that is kept."""
        self._drained: object = None
        self._batches: Iterator[list[Change]] | None = None

    def is_replaced(self) -> bool:
        """Whether the state was lost or deleted, and has a new feed."""
        found = feed_id(self.state)
        self.id = self.id or found
        return found not in (None, self.id)

    def poll(self) -> list[Change]:
        """The next changes, if there are any by now. Raises as `read_changes` does."""
        shape = _shape(current_file(self.state)), _shape(gaps_file(self.state))
        if self._drained == shape:
            return []
        # An iterator that has raised is spent, so it is put back only after it has not.
        batches, self._batches = self._batches or _follow(self.state, self.after), None
        try:
            changes = next(batches)
        except GapError:
            if not self.is_replaced():
                raise
            return []
        if self.is_replaced():
            return []
        self._batches = batches
        if changes:
            self.after = changes[-1].seq
        else:
            self._drained = shape
        return changes


def _shape(path: Path) -> tuple[int, ...] | None:
    """Differs once a file has been written or replaced."""
    with suppress(FileNotFoundError):
        stat = path.stat()
        return stat.st_ino, stat.st_size, stat.st_mtime_ns
    return None


def _read_file_after(current: Path, after: int) -> Iterator[list[Change]]:
    """Yield batches of the changes above `after` in the oldest file that has any.

    At the end of the current file it yields empty batches, until that file grows or is rotated.
    Raises `StateError` if the file is damaged.
    """
    last_seq, path, file = _open_file_after(current, after)
    if not file:
        yield []
        return
    with file:
        if is_compressed(path):
            blocks = compressed_blocks(file, after)
        else:
            blocks = _plain_blocks(file, after, current)
        try:
            for block in blocks:
                if not block:
                    yield []
                elif changes := [c for c in decoder.decode_lines(block) if c.seq > after]:
                    after = changes[-1].seq
                    yield changes
            if after < last_seq:
                raise EOFError(f"it does not end with change {last_seq}")
        except (EOFError, ValueError, zstd.ZstdError) as error:
            raise StateError(
                f"{path} is damaged ({error}): restore it, or start again from an export"
            ) from None


def _open_file_after(current: Path, after: int) -> tuple[int, Path, BinaryIO | None]:
    """Open the oldest rotated file with a change above `after`, or else the current file.

    Returns the last `seq` that its name gives (0 for the current file), its path, and the file
    (None if the feed has no current one).
    """

    def choose() -> tuple[int, Path]:
        return next((each for each in rotated_files(current) if each[0] > after), (0, current))

    while True:
        last_seq, path = choose()
        try:
            file = path.open("rb")
        except FileNotFoundError:
            file = None
        if choose() == (last_seq, path):  # else it was rotated, compressed or deleted meanwhile
            if last_seq and not file:
                raise StateError(f"{path} leads to no file: restore it, or delete the link")
            return last_seq, path, file
        if file:
            file.close()


def _plain_blocks(file: BinaryIO, after: int, current: Path) -> Iterator[bytes]:
    """Yield blocks of whole lines from near change `after + 1`; empty ones while more may come."""
    position, length = _near(file, after), BLOCK_BYTES
    while True:
        may_grow = _is_current(file, current)  # asked first, so that the last read misses nothing
        block = os.pread(file.fileno(), length, position)
        if end := block.rfind(b"\n") + 1:
            position, length = position + end, BLOCK_BYTES
            yield block[:end]
        elif len(block) == length:
            length *= 8
        elif may_grow and position <= os.fstat(file.fileno()).st_size:
            yield b""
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
