"""Keeping the timelines of much-cited works and of sets: only a first request takes a pass."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from itertools import islice
from typing import NamedTuple

from cachetools import LRUCache

from citecore.runtime.clock import Clock
from citestream.reader.sets import WorkSet
from citestream.reader.timeline import START, Timeline, TimelinePosition, timeline_of
from sinks.lookup import CitedWork, fullest_ref
from sinks.store.view import View

MUCH_CITED = 10_000
"""A work with fewer citers gets a new pass for each request."""
_MANY_WORKS = 2_000
_KEPT = 32
_SECONDS_KEPT = 600
"""While the index changes. A timeline of an index that has not changed stays."""


class _Kept(NamedTuple):
    timeline: Timeline
    version: object
    time: str
    expires: float


class SetCounts(NamedTuple):
    works: int
    timeline: Timeline
    """The sum of theirs, without the order."""


class _KeptSet(NamedTuple):
    counts: SetCounts
    version: object
    time: str
    expires: float


class SetTimelines:
    """Safe for threads. One pass over a set of many works runs at a time."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._passing = clock, threading.Lock()
        self._cache = LRUCache[tuple[object, ...], _KeptSet](_KEPT)
        self._cache_lock = threading.Lock()

    def years(self, view: View, chosen: WorkSet) -> tuple[SetCounts, list[str]]:
        """Return a set's counts, with any caveat. Only those of a large set may be out of date."""
        key, version = (chosen.choice, view.with_matched), view.version()
        if found := self._recall(key, version):
            return found
        has_many = any(islice(chosen.dois(), _MANY_WORKS, None))
        with self._passing if has_many else nullcontext():
            if found := self._recall(key, version):
                return found
            time, works, total = self._clock.iso(), 0, Timeline(START)
            for doi in chosen.dois():
                total.counts.update(timeline_of(CitedWork(view, fullest_ref(doi))).counts)
                works += 1
            is_large = has_many or total.counts.total() >= MUCH_CITED
            expires = self._clock.monotonic() + _SECONDS_KEPT * is_large
            with self._cache_lock:
                self._cache[key] = _KeptSet(SetCounts(works, total), version, time, expires)
        return SetCounts(works, total), []

    def _recall(
        self, key: tuple[object, ...], version: object
    ) -> tuple[SetCounts, list[str]] | None:
        with self._cache_lock:
            kept = self._cache.get(key)
        if kept and kept.version == version:
            return kept.counts, []
        if kept and self._clock.monotonic() < kept.expires:
            return kept.counts, [f"the counts and years of these works are those of {kept.time}"]
        return None


class Timelines:
    """Safe for threads. One pass over a much-cited work runs at a time."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._passing = clock, threading.Lock()
        self._cache = LRUCache[tuple[object, ...], _Kept](_KEPT)
        self._cache_lock = threading.Lock()

    def years(self, work: CitedWork) -> tuple[Timeline, list[str]]:
        """A timeline of all the work's citers, whatever `work.only`, with any caveat."""
        return self._timeline(work, START, lambda _: True)

    def newest(
        self, work: CitedWork, after: TimelinePosition, count: int
    ) -> tuple[list[TimelinePosition], list[str]]:
        """The next `count` citers in the order of their dates, with any caveat."""
        timeline, caveats = self._timeline(
            work, after, lambda held: held.newest(work.only, after, count) is not None
        )
        return timeline.newest(work.only, after, count) or [], caveats

    def _timeline(
        self, work: CitedWork, after: TimelinePosition, will_do: Callable[[Timeline], bool]
    ) -> tuple[Timeline, list[str]]:
        whole = CitedWork(work.view, work.ref, after_retraction=work.after_retraction)
        if not whole.has_citers(MUCH_CITED):
            return timeline_of(whole, after), []
        since = work.notice if work.after_retraction else None
        first, later = ((work.head, work.view.with_matched, since, at) for at in (True, False))
        version = work.view.version()

        def recall() -> tuple[Timeline, list[str]] | None:
            with self._cache_lock:
                cached = [self._cache.get(first), self._cache.get(later)]
            for kept in filter(None, cached):
                is_current = kept.version == version
                if (is_current or self._clock.monotonic() < kept.expires) and will_do(
                    kept.timeline
                ):
                    aged = f"the years and the order of its citers are those of {kept.time}"
                    return kept.timeline, [] if is_current else [aged]
            return None

        if found := recall():
            return found
        with self._passing:
            if found := recall():
                return found
            time, key = self._clock.iso(), first if after == START else later
            timeline = timeline_of(whole, after)
            expires = self._clock.monotonic() + _SECONDS_KEPT
            with self._cache_lock:
                self._cache[key] = _Kept(timeline, version, time, expires)
        return timeline, []
