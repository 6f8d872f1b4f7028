"""A work's citers in time: how many each year has, and which are the newest.

Citations are stored by DOI, and dates with the citing works. So both answers take a pass over a
work's citers, which holds only the counts and the next `WINDOW` of the order.
"""

import heapq
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import NamedTuple, Self

from citecore.citations import Provenance, provenances
from citecore.entries import provenance_of
from citecore.errors import SettingsError
from sinks.lookup import CitedWork

WINDOW = 5000


class TimelinePosition(NamedTuple):
    """A citer's place in the order: the newest first, the undated last, and then by DOI."""

    age: int
    """Its date as the number -YYYYMMDD, with zeros for what is not known."""
    doi: bytes

    def cursor(self) -> str:
        return f"{-self.age}:{self.doi.decode()}"

    @classmethod
    def at(cls, cursor: str) -> Self:
        """What `cursor()` was called on. Raises `SettingsError` for any other text."""
        date, _, doi = cursor.partition(":")
        if not (date.isascii() and date.isdigit() and len(date) <= 8 and doi):
            raise SettingsError(f"{cursor[:100]!r} is not the `next` of a page in this order")
        return cls(-int(date), doi.encode())


START = TimelinePosition(-(10**8), b"")


@dataclass
class Timeline:
    after: TimelinePosition
    """Where the order that it holds begins. The counts are always those of all citers."""
    counts: Counter[tuple[int | None, Provenance]] = field(default_factory=Counter)
    following: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    """The next `WINDOW` places of the `asserted` citers, and those of the `mined` ones."""

    def by_year(self, only: str | None = None) -> dict[int | None, dict[Provenance, int]]:
        """The years that have citers, in order. None, which comes last, has the undated ones."""
        shown = provenances(any(by == "datacite" for _, by in self.counts))
        wanted = [by for by in shown if only in (None, _view_of(by))]
        years = {year for year, by in self.counts if by in wanted}
        return {
            year: {by: self.counts[year, by] * (by in wanted) for by in shown}
            for year in sorted(years, key=lambda year: (year is None, year))
        }

    def newest(
        self, only: str | None, after: TimelinePosition, count: int
    ) -> list[TimelinePosition] | None:
        """The next `count` citers, or all that are left. None if those are not all held here."""
        held = [places for view, places in self.following.items() if only in (None, view)]
        found = list(islice((place for place in heapq.merge(*held) if place > after), count))
        ends = [places[-1] for places in held if len(places) == WINDOW]
        if after < self.after or (ends and (len(found) < count or found[-1] > min(ends))):
            return None
        return [TimelinePosition(*place) for place in found]


def timeline_of(work: CitedWork, after: TimelinePosition = START) -> Timeline:
    """By one pass over the work's citers."""
    timeline = Timeline(after, following={"asserted": [], "mined": []})
    for rows in work.citations():
        citing = [key.rpartition(b"\t")[2] for key, _ in rows]
        ages = list(map(_age, work.view.dates(citing)))
        of_rows = [provenance_of(entry) for _, entry in rows]
        timeline.counts.update(zip(map(_year, ages), of_rows, strict=True))
        for place, by in zip(zip(ages, citing, strict=True), of_rows, strict=True):
            held = timeline.following[_view_of(by)]
            if place > after and (len(held) < WINDOW or place < held[WINDOW - 1]):
                held.append(place)
                if len(held) in (WINDOW, 2 * WINDOW):
                    held[:] = sorted(held)[:WINDOW]
    for held in timeline.following.values():
        held[:] = sorted(held)[:WINDOW]
    return timeline


@lru_cache(1 << 16)
def _age(date: str) -> int:
    return -int(date.replace("-", "").ljust(8, "0"))


def _year(age: int) -> int | None:
    return -age // 10_000 or None


def _view_of(provenance: Provenance) -> str:
    return "mined" if provenance == "mined" else "asserted"
