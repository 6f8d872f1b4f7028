"""Manners towards outside services: who we are, how often we ask, how long we back off."""

import random
import threading
from collections.abc import Mapping

from citecore.runtime.clock import Clock
from citecore.runtime.health import Heartbeat, no_heartbeat

USER_AGENT = "citestream/1"
_LONGEST_PAUSE = 300.0
_SECONDS_BETWEEN_BEATS = 60


class RateLimit:
    """Spaces requests evenly, at `requests` in `seconds`, over any number of threads."""

    def __init__(
        self, requests: float, seconds: float, clock: Clock, heartbeat: Heartbeat = no_heartbeat
    ) -> None:
        self.gap = seconds / requests
        self._clock, self._lock = clock, threading.Lock()
        self._heartbeat = heartbeat
        self._next = clock.monotonic()

    def wait(self) -> None:
        """Block until it is this caller's turn. Each turn and each minute's wait is a heartbeat."""
        with self._lock:
            self._heartbeat()
            while (ahead := self._next - self._clock.monotonic()) > 0 and not self._clock.stopped:
                self._clock.sleep(min(ahead, _SECONDS_BETWEEN_BEATS))
                self._heartbeat()
            self._next = self._clock.monotonic() + self.gap

    def pause(self, seconds: float) -> None:
        """Let nobody through for this long."""
        self._next = max(self._next, self._clock.monotonic() + seconds)


def backoff(attempt: int, *, first: float = 1.0, longest: float = _LONGEST_PAUSE) -> float:
    """Seconds before retry number `attempt` (from 1): doubling, of which half is left to chance."""
    ceiling = min(longest, first * 2.0 ** min(attempt - 1, 30))
    return random.uniform(ceiling / 2, ceiling)


def retry_after(headers: Mapping[str, str]) -> float | None:
    """The seconds that a `Retry-After` header asks for, up to five minutes."""
    value = headers.get("retry-after", "").strip()
    return min(float(value), _LONGEST_PAUSE) if value.isdecimal() else None
