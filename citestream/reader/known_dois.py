"""The DOIs that a state has registered or cited, as the index by which typed text is settled."""

import string
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Protocol

from citecore.aliases import final_prime
from citecore.ids.skeleton import skeleton
from citecore.join import SMALL, KeyJoin
from citecore.keys import skeleton_key
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.rocks import Database
from citecore.storage.state import read_manifest
from processors.resolve import upgrade
from processors.resolve.stage import holders_in
from sinks.store.view import View

_FIRST, _END = b"10.", b"10/"
"""The range of keys in which the DOIs of a table lie."""
_KEYS_CACHED = 1 << 16
_LOOKALIKES = {"0": "o", "1": "l"}


class KnownDois(Protocol):
    """What `citestream.reader.identifiers` asks of a state. `in` tells if a DOI is registered."""

    @property
    def repairs(self) -> bool:
        """False if the state was built with `--no-repair`."""

    def __contains__(self, doi: str, /) -> bool: ...

    def is_cited(self, doi: str, /) -> bool: ...

    def lookalikes(self, written: str, /) -> Sequence[str]:
        """Return the registered DOIs with the skeleton of `written`: `SMALL + 1` at most."""

    def work_of(self, doi: str, /) -> str:
        """Return the prime of an alias, and any other DOI as it is."""


class DoisOfView:
    """The `KnownDois` of an embedded state, or of sinks."""

    def __init__(self, view: View) -> None:
        self._view, self._search = view, SkeletonSearch(view.databases, "index")
        is_embedded = view.partitions.load is None
        paths = view.partitions.paths.values() if is_embedded else ()
        self.repairs = all(read_manifest(path.parents[1]).get("repair", True) for path in paths)
        self._has_holders = bool(paths) and upgrade.SKELETONS.is_done(view.database(0).meta)

    def __contains__(self, doi: str, /) -> bool:
        return self._view.database_of(doi).table("index").get(doi.encode()) in REGISTRY_OF_ROW

    def is_cited(self, doi: str, /) -> bool:
        return bool(self._view.database_of(doi).prefixes_in_use("citations", [f"{doi}\t".encode()]))

    def lookalikes(self, written: str, /) -> Sequence[str]:
        if self._has_holders:
            key = skeleton_key(written)
            row = KeyJoin(self._view.database(0).table("holders")).read([key]).get(key)
            if (holders := holders_in(row)) is not None:
                return holders
        return self._search.find(written)

    def work_of(self, doi: str, /) -> str:
        return final_prime(doi, self._view.prime_of)


class SkeletonSearch:
    """Finds DOIs by their skeleton in index tables, which are sorted by DOI.

    Only the validate stage files DOIs by skeleton, and a reader of Kafka's sinks does not have its
    tables. So this walks the keys in order, and skips each run that starts with other letters.
    """

    def __init__(self, databases: Callable[[], Sequence[Database]], table: str) -> None:
        @lru_cache(_KEYS_CACHED)  # the DOIs of a list share their starts
        def first_from(position: bytes) -> tuple[bytes, bytes] | None:
            firsts = (next(database.scan(table, position, _END), None) for database in databases())
            return min(filter(None, firsts), default=None)

        self._first_from = first_from

    def find(self, written: str) -> list[str]:
        """Return the registered DOIs with the skeleton of `written`: `SMALL + 1` at most."""
        return list(islice(self._walk(skeleton(written)), SMALL + 1))

    def _walk(self, wanted: str) -> Iterator[str]:
        position = _FIRST
        while found := self._first_from(position):
            doi = found[0].decode()
            if skeleton(doi) == wanted and "/" in doi and found[1] in REGISTRY_OF_ROW:
                yield doi
            position = _next_possible(doi, wanted)


def _next_possible(doi: str, wanted: str) -> bytes:
    """Return the first key after `doi` at which a DOI with the skeleton `wanted` may lie."""
    if wanted.startswith(skeleton(doi)):
        return doi.encode() + b"\0"
    misfit = bisect_left(
        range(len(doi)), True, key=lambda at: not wanted.startswith(skeleton(doi[: at + 1]))
    )
    start, character = doi[:misfit], doi[misfit]
    letter = wanted[len(skeleton(start)) :][:1]
    fitting = f" {string.punctuation}{letter}{_LOOKALIKES.get(letter, '')}\x80"
    if not character.isascii():  # any later one may be a separator, or pass for the letter
        return (start + character).encode() + b"\xff"
    return (start + min(each for each in fitting if each > character)).encode()
