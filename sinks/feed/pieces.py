"""Pieces of the feed: numbered lines in a file, which any process can write for a `Feed` to append.

A line is mostly the same in the feed of all changes and in that of its provenance. So a piece holds
it once, and lists for each of the three views the spans of the file that belong to it.
"""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from citecore.storage.files import sync_directory
from sinks.feed.changes import ASSERTED, MINED, Change, encode_changes, seen_by

SUFFIX = ".lines"

_LINES_A_SPAN = 512
"""Few enough for their JSON to stay in the processor's cache."""
_SPAN_BYTES = 256 << 10
"""A span that is shorter takes in the lines that follow it."""
_what_views_go_by = attrgetter("op", "provenance", "previous", "restated")


class LineRange(NamedTuple):
    """Whole lines in a row."""

    start: int
    stop: int
    first_seq: int
    last_seq: int


class Piece(NamedTuple):
    name: str
    views: tuple[list[LineRange], list[LineRange], list[LineRange]]
    """Of all changes, the asserted and the mined."""

    @property
    def last_seq(self) -> int:
        return self.views[0][-1].last_seq


def write_piece(folder: Path, lines: Iterable[Sequence[Change]], first_seq: int) -> Piece | None:
    """Number the changes, and write them durably to a new file. Returns None if there are none."""
    runs = _numbered_runs(lines, first_seq)
    if not (first_run := next(runs, None)):
        return None
    piece = Piece(f"{uuid.uuid4().hex}{SUFFIX}", ([], [], []))
    with (folder / piece.name).open("wb") as file:
        for run in chain([first_run], runs):
            _extend(piece.views[0], span := _write(file, run))
            for spans, wanted in zip(piece.views[1:], (ASSERTED, MINED), strict=True):
                if seen := seen_by(run[:1], wanted):
                    _extend(
                        spans, span if seen[0] is run[0] else _write(file, seen_by(run, wanted))
                    )
        file.flush()
        os.fsync(file)
    sync_directory(folder)
    return piece


def _numbered_runs(lines: Iterable[Sequence[Change]], seq: int) -> Iterator[list[Change]]:
    """Return the changes in short runs, each of which any view treats alike."""
    for changes in lines:
        for number, change in enumerate(changes, seq):
            change.seq = number
        seq += len(changes)
        for _, alike in groupby(changes, _what_views_go_by):
            while run := list(islice(alike, _LINES_A_SPAN)):
                yield run


def _write(file: BinaryIO, changes: list[Change]) -> LineRange:
    start = file.tell()
    return LineRange(
        start, start + file.write(encode_changes(changes)), changes[0].seq, changes[-1].seq
    )


def _extend(spans: list[LineRange], span: LineRange) -> None:
    if spans and spans[-1].stop == span.start and span.start - spans[-1].start < _SPAN_BYTES:
        spans[-1] = LineRange(spans[-1].start, span.stop, spans[-1].first_seq, span.last_seq)
    else:
        spans.append(span)
