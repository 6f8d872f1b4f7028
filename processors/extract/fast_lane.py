"""The fast lane of extraction, for references with a flawless `DOI` field and nothing else to find.

Nearly all citations are such, so this sets the speed of a whole run. It takes a work's whole
list at a time, in C where it can, and writes each entry exactly as `citing.settle` would.
"""

import re
from collections import Counter
from collections.abc import Container
from itertools import compress, count
from typing import NamedTuple

from msgspec import UNSET

from citecore.citations import Citations
from citecore.entries import Frame, frames
from processors.extract.mining.hints import HINTS
from processors.extract.mining.plain import ODDITIES
from processors.extract.mining.references import asserted_by
from processors.extract.reference_lists import Reference, ReferenceList, encode_lines

_SENTENCE_END = re.compile(rb'[.,;]?[\s"]')


class Sorted(NamedTuple):
    """A work's references, sorted into those that are dealt with and those that need mining."""

    entries: Citations
    dois: list[bytes]
    """For each reference, the DOI of the entry that it has given; or empty."""
    to_mine: set[int]


def sort(
    citing: str, listed: ReferenceList, lines: list[bytes], prefixes: Container[bytes] | None
) -> Sorted:
    """Make the entries of the plain references; given `prefixes`, only for DOIs under those.

    `lines` are those of `listed`, whose structs lose their `DOI` and `key`.
    """
    references = listed.usual
    quoted = encode_lines([reference.DOI or "" for reference in references])
    written, dois = _unquoted(quoted), _unquoted(folded := quoted.lower())
    to_mine = {*listed.unusual, *ODDITIES.lines(folded), *_with_more_in_text(references, written)}
    for position in to_mine:
        dois[position] = b""
    if prefixes is not None:
        dois = [doi if doi.partition(b"/")[0] in prefixes else b"" for doi in dois]
        if not any(dois):
            return Sorted({}, dois, to_mine)
    for position in _repeated(dois, citing.encode()):
        dois[position] = b""
        to_mine.add(position)
    key_tail, frame_of, join = f"\tdoi\t{citing}".encode(), _Frames(frames(citing)), b"".join
    entries: Citations = {}
    for doi, raw, line, reference in compress(zip(dois, written, lines, references), dois):  # noqa: B905
        start, middle, end = frame_of[reference.doi_asserted_by]
        entries[doi + key_tail] = join((start, raw, middle, line, end))
    return Sorted(entries, dois, to_mine)


class _Frames(dict[object, Frame]):
    """By a reference's `doi-asserted-by`, however that is written."""

    def __missing__(self, asserter: object) -> Frame:
        return self[asserted_by({"doi-asserted-by": asserter})]


def _unquoted(lines: bytes) -> list[bytes]:
    """The text of each line's JSON string, still escaped."""
    return lines[1:-2].split(b'"\n"')


def _repeated(dois: list[bytes], citing: bytes) -> list[int]:
    """The positions of the DOIs that come more than once, or are the work's own."""
    distinct = {*dois, b""}
    if citing not in distinct and len(distinct) - 1 == len(dois) - dois.count(b""):
        return []
    times = Counter([citing, *dois])
    return [position for position in compress(count(), dois) if times[dois[position]] > 1]


def _with_more_in_text(references: list[Reference], dois: list[bytes]) -> list[int]:
    """The positions of the references whose text may cite more than their `DOI` field does."""
    for reference in references:
        reference.DOI = reference.key = UNSET
    text = encode_lines(references)
    if not (hinted := HINTS.lines(text)):
        return []
    lines = text.split(b"\n")
    return [n for n in hinted if not (dois[n] and _only_repeats(lines[n], dois[n]))]


def _only_repeats(line: bytes, doi: bytes) -> bool:
    before, found, after = line.partition(doi)
    return bool(found and _SENTENCE_END.match(after) and not HINTS.ends(before + b"|" + after))
