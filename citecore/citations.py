"""A citation as every stage passes it on: a key, and the JSON of its `cited_by` entry.

The key is `cited TAB kind TAB citing`. It is the key in the citation store and on the citations
topic alike, and its byte order is the order of the exports. An arXiv citation is filed under the
article's DOI, so that it sits in the partition which knows whether that DOI is registered.
"""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec

Provenance = Literal["publisher", "crossref", "mined"]
Kind = Literal["doi", "arxiv"]
Registry = Literal["crossref", "datacite"]

RANK: dict[Provenance, int] = {"mined": 0, "crossref": 1, "publisher": 2}

Citations = dict[bytes, bytes | None]
"""Entries by citation key. None retracts."""

MINED_MARK = b'","provenance":"mined","matches":'
"""Occurs in an entry exactly if it is mined: a reference's keys are sorted, and these are not."""

_PROVENANCE_FIELD = b'","provenance":"'
_BY_INITIAL: dict[int, Provenance] = {ord(name[0]): name for name in RANK}


class EntryMatch(msgspec.Struct, omit_defaults=True, kw_only=True):
    raw_match: str
    provenance: Provenance
    repair: str | None = None
    reference: msgspec.Raw


class Entry(msgspec.Struct, omit_defaults=True):
    """One citing work in a `cited_by` list. Its provenance is that of its best match."""

    doi: str
    provenance: Provenance
    matches: list[EntryMatch]
    author_self_citation: bool = False

    def best_match(self) -> EntryMatch:
        return max(self.matches, key=lambda match: RANK[match.provenance])

    def flat(self) -> dict[str, Any]:
        """The entry with its best match in place of the list of matches."""
        flat = {"doi": self.doi, "provenance": self.provenance}
        flat |= msgspec.json.decode(msgspec.json.encode(self.best_match()))
        return flat | {"author_self_citation": True} if self.author_self_citation else flat


decode_entry = msgspec.json.Decoder(Entry).decode


def citation_key(cited: str, kind: Kind, citing: str) -> bytes:
    return f"{cited}\t{kind}\t{citing}".encode()


def merged(each: Iterable[Citations]) -> Citations:
    """The last word on each key."""
    together: Citations = {}
    for citations in each:
        together.update(citations)
    return together


def provenance_of(entry: bytes) -> Provenance:
    """Read the provenance of an encoded entry without decoding it."""
    return _BY_INITIAL[entry[entry.index(_PROVENANCE_FIELD) + len(_PROVENANCE_FIELD)]]


def provenance_initials(entries: Iterable[bytes]) -> bytes:
    """One letter for each encoded entry: `p`, `c` or `m`."""
    field, skip = _PROVENANCE_FIELD, len(_PROVENANCE_FIELD)
    return bytes([entry[entry.index(field) + skip] for entry in entries])
