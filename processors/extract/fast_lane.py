"""The fast lane of extraction, for references with a flawless `DOI` field and nothing else to find.

Nearly all citations are such, so this sets the speed of a whole run. It takes a work's whole
list at a time, in C where it can, and writes each entry exactly as `citing.settle` would.
"""

import re
from collections import deque
from itertools import chain, repeat
from typing import Any

from orjson import OPT_SORT_KEYS, dumps

from citecore.citations import Citations
from citecore.entries import frames
from processors.extract.mining.references import asserted_by, may_cite
from processors.extract.mining.repairs import PLAIN

_SENTENCE_END = re.compile(r"[.,;]?(?:\s|\Z)")


def entries(citing: str, listed: list[Any]) -> tuple[Citations, dict[bytes, int], list[int]]:
    """The entries of the plain references, their positions, and the positions still to look at."""
    found: Citations = {}
    positions: dict[bytes, int] = {}
    try:
        fields = list(map(dict.copy, listed))
        deque(map(dict.pop, fields, repeat("key"), repeat("")), 0)
        written: list[Any] = list(map(dict.pop, fields, repeat("DOI"), repeat("")))
        all_text = "|".join(chain.from_iterable(map(dict.values, fields)))
        is_ascii = "".join(written).isascii()
    except TypeError:  # a reference is not an object of strings
        return found, positions, list(range(len(listed)))
    others = []
    if may_cite(all_text):
        for position, text in enumerate(map("|".join, map(dict.values, fields))):
            if may_cite(text) and not _only_repeats(text, written[position]):
                others.append(position)
                written[position] = ""
    key_tail, frame_of = f"\tdoi\t{citing}", frames(citing)
    is_plain = PLAIN.fullmatch
    for position, raw in enumerate(written):
        if raw:
            doi = raw.lower()
            key = (doi + key_tail).encode()
            if is_plain(doi) and key not in found and doi != citing and (is_ascii or raw.isascii()):
                reference = listed[position]
                by = reference.get("doi-asserted-by")
                start, middle, end = frame_of.get(by) or frame_of[asserted_by(reference)]
                body = dumps(reference, option=OPT_SORT_KEYS)
                found[key] = b"".join((start, raw.encode(), middle, body, end))
                positions[key] = position
            else:
                others.append(position)
    return found, positions, others


def _only_repeats(text: str, doi: str) -> bool:
    before, found, after = text.partition(doi or "\0")
    return bool(doi and found and _SENTENCE_END.match(after)) and not may_cite(f"{before}|{after}")
