"""The one writer of outputs: from spills to the three files of each, JSON Lines or Parquet."""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from citecore.citations import Group
from citecore.runtime.ahead import read_ahead
from citecore.runtime.progress import Progress
from citecore.runtime.workers import Pool
from citecore.storage import compression
from citecore.storage.files import replacing, write_back
from sinks.export.outputs import VIEWS, Layout, is_parquet, view_path
from sinks.export.spill import Block, Spilled, by_count, opened, packed_bytes, unpack

if TYPE_CHECKING:
    from sinks.export.nested import KnownAuthors

_PACKED_BYTES_A_STEP = 512 << 10
_STEPS_AHEAD = 6
_COMPRESSED_BLOCK_BYTES = 1 << 20
_WRITE_BACK_BYTES = 32 << 20


def write_files(
    outputs: Sequence[tuple[Path, Group]],
    spills: Sequence[Spilled],
    pool: Pool,
    drafts: ExitStack,
    layout: Layout | None = None,
    known_authors: "KnownAuthors | None" = None,
    has_relations: bool = False,
) -> None:
    """Write the three files of each output. They take their names when `drafts` closes.

    `layout` is that of the lines. None says that they are copied, and of any layout and group.
    """
    _write_json_lines([output for output in outputs if not is_parquet(output[0])], spills, drafts)
    if as_parquet := [output for output in outputs if is_parquet(output[0])]:
        from sinks.export import nested, parquet

        files = (
            nested.parquet_files(*each, spills, layout, known_authors, has_relations)
            for each in as_parquet
        )
        parquet.write_parquet(list(chain.from_iterable(files)), pool, drafts, nested.GROUPS_A_TASK)


def _write_json_lines(
    outputs: Sequence[tuple[Path, Group]], spills: Sequence[Spilled], drafts: ExitStack
) -> None:
    total = sum(packed_bytes(spills, group) for _, group in outputs)
    with ExitStack() as stack, Progress("Writing the files", total) as progress:
        files = stack.enter_context(opened(spill.path for spill in spills))
        unpackers, done = stack.enter_context(ThreadPoolExecutor(4)), 0

        def unpack_step(step: list[tuple[Path, Block]]) -> tuple[int, list[list[memoryview]]]:
            each = [unpack(files[path], block) for path, block in step]
            views = [list(chain.from_iterable(view)) for view in zip(*each, strict=True)]
            return sum(block.packed_bytes for _, block in step), views

        writers = []
        for path, group in outputs:
            names = [view_path(path, view) for view in VIEWS]
            own = [_Writer(name, drafts.enter_context(replacing(name)), stack) for name in names]
            steps = (
                unpackers.submit(unpack_step, step) for step in _steps(by_count(spills, group))
            )
            for step in read_ahead(steps, _STEPS_AHEAD):
                size, views = step.result()
                for writer, texts in zip(own, views, strict=True):
                    writer.write(texts)
                progress.show(done := done + size)
            for writer in own:
                writer.finish()
            writers += own
        for writer in writers:
            writer.wait()


def _steps(blocks: Iterable[tuple[Path, Block]]) -> Iterator[list[tuple[Path, Block]]]:
    step, size = [], 0
    for path, block in blocks:
        step.append((path, block))
        if (size := size + block.packed_bytes) >= _PACKED_BYTES_A_STEP:
            yield step
            step, size = [], 0
    if step:
        yield step


class _Writer:
    """Writes one file, compressed if its name says so, in a thread of its own."""

    def __init__(self, path: Path, file: BinaryIO, stack: ExitStack) -> None:
        self._file, self._packed = file, compression.compressor(path, file)
        self._thread = stack.enter_context(ThreadPoolExecutor(1))
        self._jobs: deque[Future[None]] = deque()
        self._held, self._written_back = bytearray(), 0

    def write(self, texts: Sequence[memoryview]) -> None:
        self._jobs.append(self._thread.submit(self._write, texts))
        self.wait(_STEPS_AHEAD)

    def finish(self) -> None:
        """Have the file ended and made durable. `wait` says when it is."""
        self._jobs.append(self._thread.submit(self._finish))

    def wait(self, unfinished: int = 0) -> None:
        """Block until no more than so many jobs are left. Raises what one of them raised."""
        while len(self._jobs) > unfinished:
            self._jobs.popleft().result()

    def _write(self, texts: Sequence[memoryview]) -> None:
        if self._packed:  # in blocks of one size: its output depends on how its input is cut
            self._held += b"".join(texts)
            whole = len(self._held) - len(self._held) % _COMPRESSED_BLOCK_BYTES
            for at in range(0, whole, _COMPRESSED_BLOCK_BYTES):
                self._packed.write(self._held[at : at + _COMPRESSED_BLOCK_BYTES])
            del self._held[:whole]
        else:
            self._file.writelines(texts)
        if (size := self._file.tell()) - self._written_back > _WRITE_BACK_BYTES:
            write_back(self._file)
            self._written_back = size

    def _finish(self) -> None:
        if self._packed:
            with self._packed:
                self._packed.write(self._held)
        self._file.flush()
        os.fsync(self._file)
