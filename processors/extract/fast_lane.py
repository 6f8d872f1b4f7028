"""The fast lane of extraction, for references with a flawless `DOI` field and nothing else to find.

Nearly all citations are such, so this sets the speed of a whole run. It takes a work's whole
list at a time, in C where it can, and writes each entry exactly as `citing.settle` would.
"""

import re
from collections.abc import Container
from typing import NamedTuple

from msgspec import UNSET, UnsetType

from citecore.citations import Citations
from citecore.entries import frames
from processors.extract.mining.hints import hint_positions, may_cite
from processors.extract.mining.references import asserted_by
from processors.extract.mining.repairs import PLAIN
from processors.extract.reference_lists import Reference, ReferenceList, encode_lines

_SENTENCE_END = re.compile(r'[.,;]?[\s"]')
_ESCAPED_SPACE = re.compile(r"\\[nrtfu]")
"""In JSON, a space or control character that the hints would not see for what it is."""


class Sorted(NamedTuple):
    """A work's references, sorted into those that are dealt with and those that need mining."""

    entries: Citations
    positions: dict[bytes, int]
    """Of the reference that each of `entries` comes from."""
    to_mine: set[int]


def sort(
    citing: str, listed: ReferenceList, lines: list[bytes], prefixes: Container[str] | None
) -> Sorted:
    """Make the entries of the plain references; given `prefixes`, only for DOIs under those.

    `lines` are those of `listed`, whose structs lose their `DOI` and `key`.
    """
    references = listed.usual
    written = [reference.DOI for reference in references]
    to_mine = _with_more_in_their_text(references, written).union(listed.unusual)
    found: Citations = {}
    positions: dict[bytes, int] = {}
    key_tail, frame_of, is_plain = f"\tdoi\t{citing}", frames(citing), PLAIN.fullmatch
    for position, raw in enumerate(written):
        if not raw or position in to_mine:
            continue
        if not (raw.isascii() and is_plain(doi := raw.lower())):
            to_mine.add(position)
        elif prefixes is None or doi.partition("/")[0] in prefixes:
            if (key := (doi + key_tail).encode()) in found or doi == citing:
                to_mine.add(position)
                continue
            by = references[position].doi_asserted_by or ""
            start, middle, end = frame_of.get(by) or frame_of[asserted_by({"doi-asserted-by": by})]
            found[key] = b"".join((start, raw.encode(), middle, lines[position], end))
            positions[key] = position
    return Sorted(found, positions, to_mine)


def _with_more_in_their_text(references: list[Reference], dois: list[str | UnsetType]) -> set[int]:
    """The positions of the references whose text may cite more than their `DOI` field does."""
    for reference in references:
        reference.DOI = reference.key = UNSET
    text = encode_lines(references).decode()
    hints = hint_positions(text)
    if "\\" in text:
        hints += (found.start() for found in _ESCAPED_SPACE.finditer(text))
    found, position, end = set(), -1, 0
    for hint in sorted(hints):
        if hint >= end:
            position += 1 + text.count("\n", end, hint)
            start, end = text.rfind("\n", 0, hint) + 1, text.index("\n", hint) + 1
            if not ((doi := dois[position]) and _only_repeats(text[start:end], doi)):
                found.add(position)
    return found


def _only_repeats(line: str, doi: str) -> bool:
    before, found, after = line.partition(doi)
    return bool(
        found
        and _SENTENCE_END.match(after)
        and not may_cite(f"{before}|{after}")
        and not _ESCAPED_SPACE.search(line)
    )
