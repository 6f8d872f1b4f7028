"""Writing the change feed: three JSON Lines files, rotated by size and perhaps compressed.

Each file takes only the lines that it lacks, so a batch may be appended again after a crash.
"""

import os
import secrets
import sys
from collections.abc import Iterable, Sequence
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from citecore.errors import StateError
from citecore.runtime.clock import Clock
from citecore.settings import FeedSettings
from citecore.storage.files import replacing, write_back
from sinks.feed.compressor import Compressor, remember_choice, remove_drafts
from sinks.feed.gaps import Gaps, announcing, read_gaps
from sinks.feed.pieces import LineRange, Piece
from sinks.feed.rotated import remove_rotated, rotated_files, seq_of

_BULK_BYTES = 8 << 20
"""So many at once are of a load, whose feed would push the tables out of the page cache."""


def current_file(state: Path, view: str = "") -> Path:
    return state / "feed" / f"changes{view}.jsonl"


def feed_id(state: Path) -> str | None:
    """Tells a feed from one that was begun anew in its place. Format 1 has none."""
    try:
        return current_file(state).with_name("id").read_text().strip()
    except FileNotFoundError:
        return None


def has_notices(state: Path, choice: bool | None = None) -> bool:
    """Whether a state's feed gets `notice` lines. A writer's `choice` is remembered."""
    mark = current_file(state).with_name("notices")
    if choice:
        mark.touch()
    elif choice is not None:
        mark.unlink(missing_ok=True)
    return mark.exists()


def last_line(file: BinaryIO) -> tuple[bytes, bytes]:
    """A file's last whole line, and the unfinished one after it."""
    size, length = file.seek(0, os.SEEK_END), 1 << 16
    while True:
        file.seek(max(size - length, 0))
        lines = file.read(min(length, size)).rsplit(b"\n", 2)
        if len(lines) == 3 or length >= size:
            return (b"", *lines)[-2], lines[-1]
        length *= 8


class Feed:
    """Appends to a state's feed. The caller must hold the state's `StateWriter`."""

    def __init__(self, state: Path, settings: FeedSettings) -> None:
        current_file(state).parent.mkdir(exist_ok=True)
        if not feed_id(state):
            with replacing(current_file(state).with_name("id")) as file:
                file.write(f"{secrets.token_hex(8)}\n".encode())
        remove_drafts(current_file(state).parent)
        self.has_notices = has_notices(state, settings.notices)
        compress = remember_choice(state, settings.compress)
        paths = [current_file(state, view) for view in ("", "_asserted", "_mined")]
        self._views = [_View(path, settings) for path in paths]
        self._state, self._settings = state, settings
        self.last_seq = max(self._views[0].last_seq, read_gaps(state).last_seq)
        self._compressor = Compressor(paths) if compress else None

    def note_earlier_load(self) -> None:
        """Record that the state has citations from before the feed, if no writer has said so."""
        if not self.last_seq and not read_gaps(self._state).loaded:
            with announcing(self._state, Gaps(loaded=Clock().iso())):
                pass

    def append(self, folder: Path, pieces: Sequence[Piece]) -> None:
        """Append the lines of pieces in `folder` to the files that lack them. Durable on return."""
        rotations = [
            view.append((folder / piece.name, piece.views[number]) for piece in pieces)
            for number, view in enumerate(self._views)
        ]
        if self._compressor and any(rotations):
            self._compressor.wake()

    def close(self) -> None:
        """Close the files. Waits for compressing, unless an error or a signal is ending the run."""
        for view in self._views:
            view.file.close()
        if self._compressor:
            self._compressor.close(0 if sys.exception() else self._settings.closing_seconds)


class _View:
    def __init__(self, path: Path, settings: FeedSettings) -> None:
        self._path, self._settings = path, settings
        self.file = path.open("a+b", buffering=0)
        line, self._unfinished = last_line(self.file)
        self.last_seq = max([seq_of(line), *(seq for seq, _ in rotated_files(path))])

    def append(self, pieces: Iterable[tuple[Path, list[LineRange]]]) -> bool:
        """Append the lines that the file lacks. Return whether it was rotated meanwhile."""
        was_rotated, written = False, 0
        for path, spans in pieces:
            if not (lacked := [span for span in spans if span.last_seq > self.last_seq]):
                continue
            with path.open("rb", buffering=0) as piece:
                for span in lacked:
                    if not self._unfinished and self._size() >= self._settings.rotate_bytes:
                        self._rotate()
                        was_rotated = True
                    self._write(self._new_lines(piece, span))
                    self.last_seq, written = span.last_seq, written + span.stop - span.start
        if written:
            os.fsync(self.file)
        if written > _BULK_BYTES:
            write_back(self.file)
        return was_rotated

    def _new_lines(self, piece: BinaryIO, span: LineRange) -> bytes:
        lines = os.pread(piece.fileno(), span.stop - span.start, span.start)
        if len(lines) < span.stop - span.start:
            raise StateError(f"{piece.name} is cut short, and has lines that the feed lacks")
        if span.first_seq > self.last_seq:
            return lines
        return b"".join(line for line in BytesIO(lines) if seq_of(line) > self.last_seq)

    def _write(self, lines: bytes) -> None:
        data = memoryview(lines)
        if cut := len(self._unfinished):
            # Finish the line if we can: `tail -F` has already passed its beginning on.
            if data[:cut] == self._unfinished:
                data = data[cut:]
            else:
                self.file.truncate(self._size() - cut)
            self._unfinished = b""
        while data:
            data = data[self.file.write(data) :]

    def _size(self) -> int:
        return self.file.seek(0, os.SEEK_END)

    def _rotate(self) -> None:
        os.fsync(self.file)
        write_back(self.file)
        self.file.close()
        self._path.rename(self._path.with_suffix(f".{self.last_seq:012}.jsonl"))
        self.file = self._path.open("a+b", buffering=0)
        if self._settings.keep:
            for _, path in rotated_files(self._path)[: -self._settings.keep]:
                remove_rotated(path)
