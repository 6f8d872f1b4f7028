"""Counting cited works and their citations, in a form that can be added to and taken from.

A census knows no `--source` and no prefix of another partition: `overview.py` applies those.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from citecore.citations import Kind, Provenance
from citecore.entries import count_codes, provenance_codes
from citecore.registry import REGISTRY_OF_ROW, without_time
from sinks.store.pages import Page, kind_of

_LEADERS = 200
"""Far more than are shown, so that retractions hardly ever leave too few."""

ByProvenance = dict[Provenance, int]


class Class(NamedTuple):
    """Cited works that go to the same output, whatever the source."""

    kind: Kind
    row: bytes | None
    """Their row in the index table, without a verdict's time."""


class TopWork(NamedTuple):
    citations: int
    head: bytes
    row: bytes | None


class TopWorks(msgspec.Struct):
    """Every registered work that ranks above `floor`, by its citations and then its DOI."""

    members: dict[bytes, TopWork] = {}
    floor: tuple[int, bytes] = (0, b"")

    def offer(self, work: TopWork) -> None:
        """Note a work's new number of citations."""
        if work.citations and (work.citations, work.head) > self.floor:
            self.members[work.head] = work
            if len(self.members) > 2 * _LEADERS:
                self.raise_floor(heapq.nlargest(_LEADERS + 1, self.members.values())[-1][:2])
        else:
            self.members.pop(work.head, None)

    def raise_floor(self, floor: tuple[int, bytes]) -> None:
        if floor > self.floor:
            self.floor = floor
            self.members = {head: work for head, work in self.members.items() if work[:2] > floor}


class Census:
    def __init__(self) -> None:
        self.works: Counter[Class] = Counter()
        self.citations: defaultdict[Class, Counter[Provenance]] = defaultdict(Counter)
        self.absent: Counter[bytes] = Counter()
        """The works with no index row, by `prefix TAB kind`."""
        self.leaders = TopWorks()

    def count_work(
        self, head: bytes, row: bytes | None, counts: ByProvenance, sign: int = 1
    ) -> None:
        """Add a cited work; or, with a `sign` of -1, take away one that was added so."""
        if total := sum(counts.values()):
            of = Class(kind_of(head), without_time(row))
            self.works[of] += sign
            self.citations[of].update({by: sign * count for by, count in counts.items()})
            if row is None:
                self.absent[_prefix_and_kind(head)] += sign
        if sign > 0 and row in REGISTRY_OF_ROW:
            self.leaders.offer(TopWork(total, head, row))

    def count_page(self, page: Page, codes: bytes) -> None:
        """Add each work of a page. `codes` are the `provenance_codes` of its entries."""
        gathered: dict[tuple[bool, bytes | None], list[bytes]] = defaultdict(list)
        leaders, absent, end = self.leaders, [], 0
        for head, row, size in zip(page.heads, page.rows, page.sizes, strict=True):
            gathered[head.endswith(b"i"), row].append(codes[end : (end := end + size)])
            if row is None:
                absent.append(_prefix_and_kind(head))
            elif size >= leaders.floor[0] and row in REGISTRY_OF_ROW:
                leaders.offer(TopWork(size, head, row))
        self.absent.update(absent)
        for (is_doi, row), works in gathered.items():
            of = Class("doi" if is_doi else "arxiv", without_time(row))
            self.works[of] += len(works)
            self.citations[of].update(count_codes(b"".join(works)))

    def add(self, other: "Census") -> None:
        """Take in the census of other works."""
        self.works.update(other.works)
        self.absent.update(other.absent)
        for of, counts in other.citations.items():
            self.citations[of].update(counts)
        self.leaders.raise_floor(other.leaders.floor)
        for work in other.leaders.members.values():
            self.leaders.offer(work)


def count_parts(parts: Iterable[Iterable[bytes]]) -> ByProvenance:
    """The entries of a long work, by provenance."""
    counts: Counter[Provenance] = Counter()
    for part in parts:
        counts.update(count_codes(provenance_codes(part)))
    return dict(counts)


def _prefix_and_kind(head: bytes) -> bytes:
    return head.partition(b"/")[0] + head[head.rindex(b"\t") :]
