"""A citation as every stage passes it on: a key, and the JSON of its `cited_by` entry.

The key is `cited TAB kind TAB citing`. It is the key in the citation store and on the citations
topic alike, and its byte order is the order of the exports. An arXiv citation is filed under the
article's DOI, so that it sits in the partition which knows whether that DOI is registered.
"""

from collections.abc import Iterable, Iterator
from itertools import repeat
from operator import itemgetter
from typing import Literal

Provenance = Literal["publisher", "crossref", "datacite", "mined"]
Kind = Literal["doi", "arxiv"]
MatchType = Literal["bibliographic", "url"]
"""How a reference with no valid identifier was matched."""
Registry = Literal["crossref", "datacite"]
Source = Literal["all", "crossref", "datacite", "arxiv"]
"""Whose works count as valid targets."""
Group = Literal["crossref", "datacite", "arxiv", "failed", "arxiv-failed"]
"""The cited works that share an output: the valid ones of a source, or the failed ones."""

RANK: dict[Provenance, int] = {"mined": 0, "datacite": 1, "crossref": 2, "publisher": 3}

Citations = dict[bytes, bytes | None]
"""Entries by citation key. None retracts."""


def provenances(has_relations: bool) -> tuple[Provenance, ...]:
    """Return those that an index can have, the best first."""
    return tuple(by for by in reversed(RANK) if has_relations or by != "datacite")


def citation_key(cited: str, kind: Kind, citing: str) -> bytes:
    return f"{cited}\t{kind}\t{citing}".encode()


def cited_of(key: bytes) -> bytes:
    """Return the cited DOI of a citation's key, or of the key's start up to the kind."""
    return key.partition(b"\t")[0]


def citing_of(key: bytes) -> str:
    return key.rpartition(b"\t")[2].decode()


def cited_of_each(keys: Iterable[bytes]) -> Iterator[bytes]:
    """As `cited_of`, for many keys and three times as fast."""
    return map(itemgetter(0), map(bytes.partition, keys, repeat(b"\t")))
