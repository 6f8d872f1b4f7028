"""The works that `tail --ids` follows: those of a list, and the primes of its aliases."""

import logging
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from citecore.aliases import chain_from
from citecore.errors import StateError
from citecore.ids import arxiv
from citecore.ids.ref import Ref
from citecore.runtime.clock import Clock
from citecore.storage.state import is_state, with_slots
from sinks.feed.changes import Change
from sinks.feed.read import latest_seq
from sinks.store import recalls
from sinks.store.locate import locate
from sinks.store.view import View

log = logging.getLogger(__name__)

_REST_FACTOR = 3
"""Between two looks at the aliases it waits this many times as long as one takes."""
_COMMIT_SECONDS = 60
"""A sink's change is committed within this time of the one that it carries."""


class Watchlist:
    """A listed DOI may become an alias at any time, so aliases are looked up as the feeds grow."""

    def __init__(self, refs: Iterable[Ref], states: Sequence[Path], clock: Clock) -> None:
        self._listed = {arxiv.DOI_PREFIX * (ref.kind == "arxiv") + ref.normalised for ref in refs}
        self._keys = sorted(doi.encode() for doi in self._listed)
        self._states, self._clock = states, clock
        self._primes: set[str] = set()
        self._ends: list[int] = []
        """The feeds' last `seq` before the last look that succeeded."""
        self._looked, self._next_look, self._complaint = 0.0, 0.0, ""

    def select(self, changes: list[Change]) -> list[Change]:
        """The changes to citations of the listed works. It may wait a moment, to spare the CPU."""
        if changes and self._may_know_less_than(changes):
            self._clock.sleep(max(self._next_look - self._clock.monotonic(), 0))
            self._look_up_aliases()
        return [c for c in changes if c.cited in self._listed or c.cited in self._primes]

    def _may_know_less_than(self, changes: list[Change]) -> bool:
        """Whether one of them may have been committed after the last look."""
        if self._ends and len(self._states) == 1 and is_state(self._states[0]):
            return changes[-1].seq > self._ends[0]
        newest = datetime.fromisoformat(max(change.time for change in changes)).timestamp()
        return newest > self._looked - _COMMIT_SECONDS and self._feed_ends() != self._ends

    def _feed_ends(self) -> list[int]:
        return list(map(latest_seq, with_slots(self._states)))

    def _look_up_aliases(self) -> None:
        started, now, ends = self._clock.monotonic(), self._clock.now(), self._feed_ends()
        try:
            with View(locate(self._states)) as view:
                rows = zip(self._keys, view.read(recalls.TABLE, self._keys), strict=True)
                chains = [chain_from(doi.decode(), view.prime_of) for doi, prime in rows if prime]
        except StateError as error:
            if self._complaint != (complaint := str(error)):
                log.warning("New aliases among the ids cannot be followed for now: %s", error)
            self._complaint = complaint
        else:
            for alias, *primes in chains:
                if primes and primes[-1] not in self._primes:
                    log.info("%s is an alias of %s, which is followed too", alias, primes[-1])
            self._primes = {prime for _, *primes in chains for prime in primes}
            self._ends, self._looked, self._complaint = ends, now, ""
        ended = self._clock.monotonic()
        self._next_look = ended + _REST_FACTOR * (ended - started)
