"""What one work cites, read from a state."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal, NamedTuple

from citecore.citations import Kind, cited_of
from citecore.errors import IncompleteError
from citecore.registry import REGISTRY_OF_ROW
from citecore.statements import CITES
from processors.extract.filing import all_keys
from processors.extract.work_rows import decode_row
from sinks.lookup import narrowed
from sinks.store import described
from sinks.store.pages import kind_of
from sinks.store.view import View

_AT_ONCE = 1000

Gap = Literal["no-record", "withheld", "not-kept", "not-matched"]
"""Why a work's references are unknown. With the last two, the index may have some of them."""

GAPS: dict[Gap, str] = {
    "no-record": "the index has no Crossref record of this work",
    "withheld": "its record counts references, but does not list them",
    "not-kept": "this state has no reference list for the work; a replay of its record adds one",
    "not-matched": "its list came before matching was on; replay its newest record, or ask for"
    " identifiers only",
}


class CitedEntry(NamedTuple):
    cited: str
    """A DOI; for the kind `arxiv`, the article's."""
    kind: Kind
    entry: bytes


@dataclass
class CitedList:
    """The works that the folded DOI `doi` cites. `only` is `asserted` or `mined`, for just those.

    An arXiv article comes once, as the kind `arxiv`, however it was written.
    """

    view: View
    doi: str
    only: str | None = None

    @property
    def gap(self) -> Gap | None:
        """None if the list is known. Otherwise it is unknown, though `pages` gives nothing."""
        return self._heads if isinstance(self._heads, str) else None

    def pages(self, after: str = "") -> Iterator[list[CitedEntry]]:
        """In the order of the cited DOIs that come after `after`. No page is empty."""
        heads = [] if isinstance(self._heads, str) else self._heads
        start, citing = after.encode(), b"\t" + self.doi.encode()
        keys = [head + citing for head in heads if cited_of(head) > start]
        for at in range(0, len(keys), _AT_ONCE):
            # Sinks' partitions are read at different moments, so the list may be ahead of an entry.
            if rows := narrowed(self.view.citations_at(keys[at : at + _AT_ONCE]), self.only):
                yield [
                    CitedEntry(cited_of(key).decode(), kind_of(key.removesuffix(citing)), entry)
                    for key, entry in rows
                ]

    def count(self) -> int | None:
        """None if the list is unknown."""
        if isinstance(self._heads, str):
            return None
        if self.view.with_matched and not self.only:
            return len(self._heads)
        return sum(map(len, self.pages()))

    @cached_property
    def _heads(self) -> list[bytes] | Gap:
        """One `cited TAB kind` for each cited work, sorted."""
        stored = self._stored_heads()
        if stored == "no-record" and self._has_datacite_record():
            stored = "not-kept" if self.view.unread_relations else []
        if isinstance(stored, str):
            return stored
        if self.view.has_relations:
            stated = (
                rest.split(" ", 1) for rest, _, _ in self.view.statements_like(self.doi, CITES)
            )
            stored += (f"{cited}\t{kind}".encode() for kind, cited in stated)
        return [next(kinds) for _, kinds in groupby(sorted(stored), cited_of)]

    def _has_datacite_record(self) -> bool:
        """Whether relations are on and DataCite describes the work: they are then all its list."""
        if not self.view.has_relations:
            return False
        table, key = self.view.database_of(self.doi).table, self.doi.encode()
        is_registered = REGISTRY_OF_ROW.get(table("index").get(key)) == "datacite"
        return is_registered and table(described.DESCRIPTIONS).get(key) is not None

    def _stored_heads(self) -> list[bytes] | Gap:
        database, key = self.view.database_of(self.doi), self.doi.encode()
        is_registered = REGISTRY_OF_ROW.get(database.table("index").get(key)) == "crossref"
        if stored := database.table("works").get(key):
            if not (row := decode_row(stored)).listed:
                return "withheld" if row.newest else "no-record"
            if self.view.with_matched and self.only != "asserted" and row.references != "":
                awaited = self.view.unmatched.get_many([self.doi]).get(self.doi)
                if awaited and awaited.listed:
                    return "not-matched"
            return [citation.rpartition(b"\t")[0] for citation in all_keys(self.doi, row)]
        if (listed := database.table(described.CITES).get(key)) is not None:
            return "withheld" if listed == described.WITHHELD else listed.splitlines()
        is_embedded = self.view.partitions.load is None
        return "no-record" if is_embedded or not is_registered else "not-kept"


def count_cited(view: View, doi: str) -> int | None:
    """Return how many works the folded `doi` cites; None if the view, or its share, cannot tell."""
    try:
        return CitedList(view, doi).count()
    except IncompleteError:
        if view.partitions.is_share:
            return None
        raise
