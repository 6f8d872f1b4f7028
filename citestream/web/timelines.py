"""Keeping the timelines of much-cited works, so that only a first request takes a pass."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from cachetools import LRUCache

from citecore.runtime.clock import Clock
from citestream.reader.timeline import START, Timeline, TimelinePosition, timeline_of
from sinks.lookup import CitedWork

MUCH_CITED = 10_000
"""A work with fewer citers gets a new pass for each request."""
_KEPT = 32
_SECONDS_KEPT = 600
"""While the index changes. A timeline of an index that has not changed stays."""


class _Kept(NamedTuple):
    timeline: Timeline
    version: object
    time: str
    expires: float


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
