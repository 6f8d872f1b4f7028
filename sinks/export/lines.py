"""The one writer of output files: a cited work's line in each of the three views."""

import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

import orjson

from citecore.citations import Group
from citecore.entries import count_matches, decode_entry, is_mined
from citecore.ids import arxiv
from citecore.registry import Reason
from citecore.storage import compression
from citecore.storage.files import replacing
from sinks.export.outputs import VIEWS, Layout, view_path
from sinks.export.spill import Spill, Spilled, by_count

_LONG_LINE_BYTES = 4 << 20
_BLOCK_BYTES = 1 << 20
LINE_START = b'%b,"reference_count":%d,"citation_count":%d,"cited_by":['


class Share(NamedTuple):
    """Some entries of one view of a cited work."""

    citations: int
    matches: int
    body: bytes
    """The entries, joined by commas."""


def line_head(cited: str, group: Group, reason: Reason | None) -> bytes:
    """The start of a line, up to its counts."""
    if group in ("arxiv", "arxiv-failed"):
        id_ = cited.removeprefix(arxiv.DOI_PREFIX)
        head = orjson.dumps({"arxiv_doi": f"10.48550/arXiv.{id_}", "arxiv_id": id_})[:-1]
    else:
        head = b'{"doi":' + orjson.dumps(cited)
    return b'%b,"reason":"%b"' % (head, reason.encode()) if reason else head


def shares(entries: Sequence[bytes], mined: int, layout: Layout) -> tuple[Share | None, ...]:
    """What `entries`, of which `mined` are mined, add to the all, asserted and mined views."""
    whole = share(entries, layout)
    if mined in (0, len(entries)):
        return (whole, None, whole) if mined else (whole, whole, None)
    asserted = share([entry for entry in entries if not is_mined(entry)], layout)
    return whole, asserted, share([entry for entry in entries if is_mined(entry)], layout)


def share(entries: Sequence[bytes], layout: Layout) -> Share:
    laid_out = (
        (orjson.dumps(decode_entry(e).flat()) for e in entries) if layout == "flat" else entries
    )
    return Share(len(entries), count_matches(entries), b",".join(laid_out))


def spill_work(spill: Spill, group: Group, head: bytes, views: Sequence[Share | None]) -> None:
    """Add a cited work whose entries are all at hand."""
    line, rendered = b"", None
    for view, part in zip(VIEWS, views, strict=True):
        if part:
            count, matches, body = part
            if part is not rendered:
                line, rendered = (
                    b"".join((LINE_START % (head, matches, count), body, b"]}\n")),
                    part,
                )
            spill.add((group, view), count, line)


@dataclass
class _Line:
    count: int = 0
    matches: int = 0
    held: bytearray = field(default_factory=bytearray)
    set_aside: list[tuple[int, int]] = field(default_factory=list)


def spill_long_work(
    spill: Spill, group: Group, head: bytes, pieces: Iterable[Sequence[Share | None]]
) -> None:
    """Add a cited work with any number of entries, in bounded memory."""
    lines = [_Line() for _ in VIEWS]
    for views in pieces:
        for line, part in zip(lines, views, strict=True):
            if part:
                line.held += b"," + part.body if line.count else part.body
                line.count, line.matches = line.count + part.citations, line.matches + part.matches
                if len(line.held) > _LONG_LINE_BYTES:
                    line.set_aside.append(spill.set_aside(bytes(line.held)))
                    line.held.clear()
    for view, line in zip(VIEWS, lines, strict=True):
        start, end = LINE_START % (head, line.matches, line.count), bytes(line.held) + b"]}\n"
        if line.set_aside:
            parts = [spill.set_aside(start), *line.set_aside, spill.set_aside(end)]
            spill.add_parts((group, view), line.count, parts)
        elif line.count:
            spill.add((group, view), line.count, start + end)


def write_files(
    outputs: Iterable[tuple[Path, Group]], spills: Sequence[Spilled], drafts: ExitStack
) -> None:
    """Write the three files of each output. They take their names when `drafts` closes."""
    with ThreadPoolExecutor(4) as threads:
        jobs = [
            threads.submit(_write, name, drafts.enter_context(replacing(name)), blocks)
            for path, group in outputs
            for view in VIEWS
            for name, blocks in [(view_path(path, view), by_count(spills, (group, view)))]
        ]
        for job in jobs:
            job.result()


def _write(path: Path, file: BinaryIO, blocks: Iterator[bytes]) -> None:
    if packed := compression.compressor(path, file):
        with packed:
            packed.writelines(_even(blocks))
    else:
        file.writelines(blocks)
    file.flush()
    os.fsync(file)


def _even(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks of one size: what a compressor writes depends on how its input is cut."""
    held = bytearray()
    for block in blocks:
        held += block
        while len(held) >= _BLOCK_BYTES:
            yield bytes(held[:_BLOCK_BYTES])
            del held[:_BLOCK_BYTES]
    yield bytes(held)
