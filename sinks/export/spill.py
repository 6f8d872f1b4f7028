"""Sorting lines by count without comparing them: spill them by count, then concatenate.

Lines arrive in DOI order, so within one count they are already in their final order.
"""

import os
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

_BUFFER_BYTES = 16 << 20
_COPY_BYTES = 1 << 20


class Spilled(NamedTuple):
    path: Path
    extents: dict[tuple[Hashable, int], "array[int]"]
    """By output and count: offset, length, offset, length..."""


class Spill:
    """One scratch file for the lines of any number of outputs."""

    def __init__(self, path: Path) -> None:
        self._file, self._path = path.open("wb", _COPY_BYTES), path
        self._extents: dict[tuple[Hashable, int], array[int]] = {}
        self._held: dict[tuple[Hashable, int], list[bytes]] = defaultdict(list)
        self._held_bytes = 0

    def add(self, output: Hashable, count: int, line: bytes) -> None:
        self._held[output, count].append(line)
        self._held_bytes += len(line) + 48
        if self._held_bytes > _BUFFER_BYTES:
            self._flush()

    def set_aside(self, data: bytes) -> tuple[int, int]:
        """Write a part of a line that is too long to hold, before its count is known."""
        return self._file.tell(), self._file.write(data)

    def add_parts(self, output: Hashable, count: int, parts: Sequence[tuple[int, int]]) -> None:
        """Add a line whose parts have all been set aside."""
        start = self._file.tell()
        self._file.writelines(self._held.pop((output, count), ()))
        for part in ((start, self._file.tell() - start), *parts):
            self._extents.setdefault((output, count), array("Q")).extend(part)

    def close(self) -> Spilled:
        self._flush()
        self._file.close()
        return Spilled(self._path, self._extents)

    def _flush(self) -> None:
        for output, count in list(self._held):
            self.add_parts(output, count, ())
        self._held_bytes = 0


def by_count(spills: Sequence[Spilled], output: Hashable) -> Iterator[bytes]:
    """The lines of one output, highest count first, in blocks. `spills` are in DOI order."""
    counts = {count for spill in spills for name, count in spill.extents if name == output}
    with ExitStack() as stack:
        files = [stack.enter_context(spill.path.open("rb")) for spill in spills]
        for count in sorted(counts, reverse=True):
            for file, spill in zip(files, spills, strict=True):
                extents = spill.extents.get((output, count), array("Q"))
                for start, length in zip(extents[::2], extents[1::2], strict=True):
                    for offset in range(start, start + length, _COPY_BYTES):
                        size = min(_COPY_BYTES, start + length - offset)
                        yield os.pread(file.fileno(), size, offset)
