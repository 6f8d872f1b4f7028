"""A cited work's line in each of the three views: all its citations, asserted ones, mined ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson

from citecore.citations import Group
from citecore.entries import count_matches, decode_entry, is_mined
from citecore.ids import arxiv
from citecore.registry import Reason
from sinks.export.outputs import Layout
from sinks.export.spill import ALL, ASSERTED, MINED, VIEW_BITS, Block, Spill

_LONG_LINE_BYTES = 4 << 20
LINE_START = b'%b,"reference_count":%d,"citation_count":%d,"cited_by":['
LINE_END = b"]}\n"


class Share(NamedTuple):
    """Some entries of a cited work, and the views that show just these."""

    views: int
    citations: int
    matches: int
    body: bytes
    """The entries, joined by commas."""


def line_head(cited: str, group: Group, reason: Reason | None) -> bytes:
    """The start of a line, up to its counts."""
    if group == "arxiv" or group == "arxiv-failed":
        id_ = cited.removeprefix(arxiv.DOI_PREFIX)
        head = orjson.dumps({"arxiv_doi": f"10.48550/arXiv.{id_}", "arxiv_id": id_})[:-1]
    else:
        head = b'{"doi":' + orjson.dumps(cited)
    return b'%b,"reason":"%b"' % (head, reason.encode()) if reason else head


def shares(entries: Sequence[bytes], mined: int, layout: Layout) -> list[Share]:
    """What `entries`, of which `mined` are mined, add to the views."""
    if mined in (0, len(entries)):
        return [share(ALL | (MINED if mined else ASSERTED), entries, layout)]
    return [
        share(ALL, entries, layout),
        share(ASSERTED, [entry for entry in entries if not is_mined(entry)], layout),
        share(MINED, list(filter(is_mined, entries)), layout),
    ]


def share(views: int, entries: Sequence[bytes], layout: Layout) -> Share:
    body = b",".join(entries)
    matches = count_matches(entries, body)
    if layout == "flat":
        body = b",".join(orjson.dumps(decode_entry(entry).flat()) for entry in entries)
    return Share(views, len(entries), matches, body)


def spill_work(spill: Spill, group: Group, head: bytes, parts: Iterable[Share]) -> None:
    """Add a cited work whose entries are all at hand."""
    for views, citations, matches, body in parts:
        start = LINE_START % (head, matches, citations)
        spill.add(group, citations, views, b"".join((start, body, LINE_END)))


@dataclass
class _Line:
    citations: int = 0
    matches: int = 0
    held: bytearray = field(default_factory=bytearray)
    set_aside: list[Block] = field(default_factory=list)


def spill_long_work(spill: Spill, group: Group, head: bytes, parts: Iterable[Share]) -> None:
    """Add a cited work with any number of entries, in bounded memory."""
    lines = {view: _Line() for view in VIEW_BITS}
    for part in parts:
        for view, line in lines.items():
            if view & part.views:
                line.held += b"," + part.body if line.citations else part.body
                line.citations += part.citations
                line.matches += part.matches
                if len(line.held) > _LONG_LINE_BYTES:
                    line.set_aside.append(spill.set_aside(view, bytes(line.held)))
                    line.held.clear()
    for view, line in lines.items():
        start, end = LINE_START % (head, line.matches, line.citations), bytes(line.held) + LINE_END
        if line.set_aside:
            blocks = [spill.set_aside(view, start), *line.set_aside, spill.set_aside(view, end)]
            spill.add_parts(group, line.citations, blocks)
        elif line.citations:
            spill.add(group, line.citations, view, start + end)
