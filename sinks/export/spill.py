"""Sorting lines by count without comparing them: spill them by count, then concatenate.

Lines arrive in DOI order, so within one count they are already in their final order. A line that
several views share is spilled once, and the spill is compressed.
"""

import os
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from citecore.citations import Group
from citecore.storage.compression import zstd

ALL, ASSERTED, MINED = VIEW_BITS = (1, 2, 4)
"""A line's *views* are a sum of these."""

_BUFFER_BYTES = 32 << 20
_BLOCK_BYTES = 2 << 20
_ONLY = {bit: bytes(bool(views & bit) for views in range(256)) for bit in VIEW_BITS}


class Block(NamedTuple):
    """In a spill file: a byte with the views of each line, and then the lines, compressed."""

    start: int
    lines: int
    packed_bytes: int


class Spilled(NamedTuple):
    path: Path
    blocks: dict[tuple[Group, int], "array[int]"]
    """By output and count: the numbers of one `Block` after the other."""


class Spill:
    """One scratch file for the lines of any number of outputs."""

    def __init__(self, path: Path) -> None:
        self._file, self._path = path.open("wb"), path
        self._blocks: dict[tuple[Group, int], array[int]] = defaultdict(lambda: array("Q"))
        self._held: dict[tuple[Group, int], list[bytes | int]] = defaultdict(list)
        """A line, its views, a line, its views..."""
        self._held_bytes = 0
        self._compressor = zstd.ZstdCompressor(level=1)

    def add(self, group: Group, count: int, views: int, line: bytes) -> None:
        self._held[group, count] += line, views
        self._held_bytes += len(line) + 64
        if self._held_bytes > _BUFFER_BYTES:
            self._flush()

    def set_aside(self, views: int, part: bytes) -> Block:
        """Write a part of a line that is too long to hold, before its count is known."""
        return self._write(bytes([views]), part)

    def add_parts(self, group: Group, count: int, parts: Sequence[Block]) -> None:
        """Add a line whose parts have all been set aside."""
        self._flush_one(group, count)
        for part in parts:
            self._blocks[group, count].extend(part)

    def close(self) -> Spilled:
        self._flush()
        self._file.close()
        return Spilled(self._path, dict(self._blocks))

    def _flush(self) -> None:
        for group, count in list(self._held):
            self._flush_one(group, count)
        self._held_bytes = 0

    def _flush_one(self, group: Group, count: int) -> None:
        held = self._held.pop((group, count), [])
        step = 2 * max(_BLOCK_BYTES // (512 * (count or 1)), 1)
        for at in range(0, len(held), step):
            lines, views = held[at : at + step : 2], held[at + 1 : at + step : 2]
            block = self._write(bytes(views), b"".join(lines))  # type: ignore[arg-type]
            self._blocks[group, count].extend(block)

    def _write(self, views: bytes, lines: bytes) -> Block:
        start, packed = (
            self._file.tell(),
            self._compressor.compress(lines, zstd.ZstdCompressor.FLUSH_FRAME),
        )
        self._file.writelines((views, packed))
        return Block(start, len(views), len(packed))


def by_count(spills: Sequence[Spilled], group: Group) -> Iterator[tuple[Path, Block]]:
    """The blocks of one output, highest count first. `spills` are in DOI order."""
    counts = {count for spill in spills for name, count in spill.blocks if name == group}
    for count in sorted(counts, reverse=True):
        for spill in spills:
            numbers = spill.blocks.get((group, count), array("Q"))
            for block in map(Block, numbers[::3], numbers[1::3], numbers[2::3]):
                yield spill.path, block


def unpack(descriptor: int, block: Block) -> list[bytes]:
    """What a block of the open spill file adds to each view, in the order of `VIEW_BITS`."""
    stored = os.pread(descriptor, block.lines + block.packed_bytes, block.start)
    views, text = stored[: block.lines], zstd.decompress(memoryview(stored)[block.lines :])
    chosen = [views.translate(_ONLY[bit]) for bit in VIEW_BITS]
    is_mixed = any(0 in each and 1 in each for each in chosen)
    lines = text.split(b"\n") if is_mixed else []
    return [
        b""
        if 1 not in each
        else text
        if 0 not in each
        else b"\n".join([*compress(lines, each), b""])
        for each in chosen
    ]
