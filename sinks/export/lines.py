"""A cited work's line in each of the three views: all its citations, asserted ones, mined ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import orjson

from citecore.citations import Group
from citecore.entries import MINED_CODE, decode_entry, more_matches, provenance_codes
from citecore.ids import arxiv
from citecore.registry import Reason
from sinks.export.outputs import Layout
from sinks.export.spill import ALL, ASSERTED, MINED, VIEW_BITS, Block, Spill

_LONG_LINE_BYTES = 4 << 20
LINE_START = b'%b,"reference_count":%d,"citation_count":%d,"cited_by":['
LINE_END = b"]}\n"
_LINE = LINE_START + b"%b" + LINE_END
_CHOOSERS = [
    (view, bytes((code == MINED_CODE) == (view == MINED) for code in range(256)))
    for view in (ASSERTED, MINED)
]

LineStart = tuple[Group, bytes]
"""A line's output, and its `line_head`."""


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
        fields = {"arxiv_doi": f"10.48550/arXiv.{id_}", "arxiv_id": id_}
    else:
        fields = {"doi": cited}
    if reason:
        fields["reason"] = reason
    return orjson.dumps(fields)[:-1]


def laid_out(entries: Sequence[bytes], layout: Layout) -> Sequence[bytes]:
    if layout == "nested":
        return entries
    return [orjson.dumps(decode_entry(entry).flat()) for entry in entries]


class Entries:
    """A page's entries, with what is needed to share any run of them out among the views."""

    def __init__(self, entries: Sequence[bytes], layout: Layout) -> None:
        self.codes, self._texts = provenance_codes(entries), laid_out(entries, layout)
        self._matches = [1] * len(entries)
        for at, more in more_matches(entries).items():
            self._matches[at] += more

    def shares(self, start: int, stop: int) -> list[Share]:
        """What the entries from `start` to `stop` add to the views."""
        texts, matches = self._texts[start:stop], self._matches[start:stop]
        mined = self.codes.count(MINED_CODE, start, stop)
        views = ALL | (ASSERTED if not mined else MINED if mined == len(texts) else 0)
        found = [Share(views, len(texts), sum(matches), b",".join(texts))]
        for view, table in _CHOOSERS if views == ALL else ():
            chosen = self.codes[start:stop].translate(table)
            body = b",".join(compress(texts, chosen))
            found.append(Share(view, chosen.count(1), sum(compress(matches, chosen)), body))
        return found

    def spill_works(self, spill: Spill, sizes: list[int], starts: list[LineStart | None]) -> None:
        """Add the lines of the works that the entries make up, but for those with no start."""
        texts, matches, has_mined, stop = self._texts, self._matches, self.codes.find, 0
        for size, target in zip(sizes, starts, strict=True):
            start, stop = stop, stop + size
            if target is None:
                continue
            group, head = target
            if has_mined(MINED_CODE, start, stop) >= 0:
                spill_work(spill, group, head, self.shares(start, stop))
            else:  # the same, spelled out for the usual case
                line = _LINE % (head, sum(matches[start:stop]), size, b",".join(texts[start:stop]))
                spill.add(group, size, ALL | ASSERTED, line)


def spill_work(spill: Spill, group: Group, head: bytes, parts: Iterable[Share]) -> None:
    """Add a cited work whose entries are all at hand."""
    for views, citations, matches, body in parts:
        spill.add(group, citations, views, _LINE % (head, matches, citations, body))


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
