"""What an index holds, by output: totals, reasons for failure, and the most cited works."""

import heapq
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from citecore.citations import Group, Provenance, Source, cited_of, provenances
from sinks.store.census import Census
from sinks.store.groups import classify
from sinks.store.pages import kind_of

MOST_CITED = 25


class RankedWork(NamedTuple):
    citations: int
    doi: str
    group: Group


@dataclass
class Overview:
    """Counts are by group: `crossref`, `datacite`, `arxiv`, `failed` and `arxiv-failed`."""

    works: Counter[str] = field(default_factory=Counter)
    """Cited works."""
    citations: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By group and provenance."""
    reasons: Counter[str] = field(default_factory=Counter)
    """Failed works by reason."""
    most_cited: list[RankedWork] = field(default_factory=list)
    """Of the valid works, if the source is `all`. A census ranks no others."""

    @property
    def provenances(self) -> tuple[Provenance, ...]:
        """The best first, with `datacite` only if some citation has it."""
        return provenances(any(by == "datacite" for _, by in +self.citations))


def overview_of(census: Census, source: Source, prefixes: Container[str]) -> Overview:
    """`prefixes` are those under which some DOI is registered."""
    overview = Overview()
    for (kind, row), works in census.works.items():
        if works and (place := classify(kind, row, source, prefix_is_known=True)):
            overview.works[place.group] += works
            for provenance, count in census.citations[kind, row].items():  # type: ignore[index]
                overview.citations[place.group, provenance] += count
            if place.reason and row is not None:
                overview.reasons[place.reason] += works
    for name, works in census.absent.items():
        is_known = cited_of(name).decode() in prefixes
        place = classify(kind_of(name), None, source, prefix_is_known=is_known)
        if works and place and place.reason:
            overview.reasons[place.reason] += works
    if source != "all":
        return overview
    valid = (
        RankedWork(citations, cited_of(head).decode(), place.group)
        for citations, head, row in census.leaders.members.values()
        if (place := classify(kind_of(head), row, source, prefix_is_known=True))
        and not place.reason
    )
    overview.most_cited = heapq.nlargest(MOST_CITED, valid)
    return overview
