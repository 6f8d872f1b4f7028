"""Putting lines into a feed without a store."""

import tempfile
from itertools import groupby
from pathlib import Path

from sinks.feed.pieces import write_piece


def append(feed, changes):
    """Append changes under their own numbers, with a piece for each run of those."""
    runs = [
        [c for _, c in run] for _, run in groupby(enumerate(changes), lambda e: e[1].seq - e[0])
    ]
    with tempfile.TemporaryDirectory() as folder:
        feed.append(Path(folder), [write_piece(Path(folder), [run], run[0].seq) for run in runs])
