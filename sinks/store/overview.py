"""What a pass over the citations finds: totals, reasons for failure, the most cited works."""

import heapq
from collections import Counter
from dataclasses import dataclass, field

MOST_CITED = 25


@dataclass
class Overview:
    """Counts are by group: `crossref`, `datacite`, `arxiv`, `failed` and `arxiv-failed`."""

    works: Counter[str] = field(default_factory=Counter)
    """Cited works."""
    citations: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By group and provenance."""
    reasons: Counter[str] = field(default_factory=Counter)
    """Failed works by reason."""
    most_cited: list[tuple[int, str, str]] = field(default_factory=list)
    """Citation count, DOI and group of the most cited valid works."""

    def add(self, other: "Overview") -> None:
        self.works += other.works
        self.citations += other.citations
        self.reasons += other.reasons
        self.most_cited = heapq.nlargest(MOST_CITED, self.most_cited + other.most_cited)

    def count(self, *groups: str, provenance: str | None = None) -> int:
        """The citations in these groups."""
        return sum(
            count
            for (group, by), count in self.citations.items()
            if group in groups and provenance in (None, by)
        )
