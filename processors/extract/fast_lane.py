"""The fast lane of extraction, for references with a flawless `DOI` field and nothing else to find.

Nearly all citations are such, so this sets the speed of a whole run. It takes a work's whole
list at a time, in C where it can, and writes each entry exactly as `citing.settle` would.
"""

import re
from collections import Counter, defaultdict
from functools import lru_cache
from itertools import compress, count
from typing import NamedTuple

from msgspec import UNSET, Raw

from citecore.citations import Citations, Provenance
from citecore.entries import EntryMatch, Frame, encode_entry, frame
from processors.extract.mining.hints import HINTS
from processors.extract.mining.plain import ODDITIES
from processors.extract.mining.references import asserted_by
from processors.extract.reference_lists import ReferenceList, encode_lines

_SENTENCE_END = re.compile(rb'\]?[.,;]?(?:[\s"]|\\n\W)')


class Sorted(NamedTuple):
    """A work's references, sorted into those that are dealt with and those that need mining."""

    entries: Citations
    dois: list[bytes]
    """For each reference, the DOI of the entry that it is in; or empty."""
    to_mine: set[int]


def sort(citing: str, listed: ReferenceList) -> Sorted:
    """Make the entries of the plain references.

    Some structs of `listed` lose their `DOI` and `key`.
    """
    references = listed.usual
    quoted = encode_lines([reference.DOI or "" for reference in references])
    written, dois = _unquoted(quoted), _unquoted(folded := quoted.lower())
    to_mine = {*listed.unusual, *ODDITIES.lines(folded), *_with_more_in_text(listed, written)}
    for position in to_mine:
        dois[position] = b""
    if not (plain := len(dois) - dois.count(b"")):
        return Sorted({}, dois, to_mine)
    key_tail, frame_of, join = f"\tdoi\t{citing}".encode(), _Frames(citing), b"".join
    entries: Citations = {}
    each = zip(dois, written, listed.lines, references, strict=True)
    for doi, raw, line, reference in compress(each, dois):
        start, middle, end = frame_of[reference.doi_asserted_by]
        entries[doi + key_tail] = join((start, raw, middle, line, end))
    if len(entries) < plain:
        for doi, matches in _cited_again(dois, written, listed).items():
            entries[doi + key_tail] = encode_entry(citing, matches)
    entries.pop(citing.encode() + key_tail, None)
    return Sorted(entries, dois, to_mine)


class _Frames(dict[object, Frame]):
    """A work's entry frames, by a reference's `doi-asserted-by`, however that is written."""

    def __init__(self, citing: str) -> None:
        self._citing = citing

    def __missing__(self, asserter: object) -> Frame:
        self[asserter] = found = frame(self._citing, _provenance(asserter))
        return found


@lru_cache(64)
def _provenance(asserter: object) -> Provenance:
    return asserted_by({"doi-asserted-by": asserter})


def _unquoted(lines: bytes) -> list[bytes]:
    """The text of each line's JSON string, still escaped."""
    return lines[1:-2].split(b'"\n"')


def _cited_again(
    dois: list[bytes], written: list[bytes], listed: ReferenceList
) -> dict[bytes, list[EntryMatch]]:
    """The matches of each DOI that several references have."""
    times, matches = Counter(dois), defaultdict(list)
    for at in compress(count(), dois):
        if times[dois[at]] > 1:
            by = _provenance(listed.usual[at].doi_asserted_by)
            raw, reference = written[at].decode(), Raw(listed.lines[at])
            matches[dois[at]].append(EntryMatch(raw_match=raw, provenance=by, reference=reference))
    return matches


def _with_more_in_text(listed: ReferenceList, dois: list[bytes]) -> list[int]:
    """The positions of the references whose text may cite more than their `DOI` field does."""
    if not (hinted := HINTS.lines(listed.text)):
        return []
    references = [listed.usual[position] for position in hinted]
    for reference in references:
        reference.DOI = reference.key = UNSET
    texts = encode_lines(references).splitlines(keepends=True)
    rest = b"".join(map(_without_repetition, texts, map(dois.__getitem__, hinted)))
    return [hinted[number] for number in HINTS.lines(rest)]


def _without_repetition(text: bytes, doi: bytes) -> bytes:
    if not doi:
        return text
    first, *others = text.split(doi)
    return b"|".join((first, *others)) if all(map(_SENTENCE_END.match, others)) else text
