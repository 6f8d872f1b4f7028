"""Telling whether a look at an index is as new as some changes of its feeds."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from citecore.storage.state import is_state, with_slots
from sinks.feed.changes import Change
from sinks.feed.read import latest_seq

_COMMIT_SECONDS = 60
"""A sink's change is committed within this time of the one that it carries."""


class FeedEnds:
    """Where the feeds end at the time `now`. A view that is opened next has all up to there."""

    def __init__(self, states: Sequence[Path], now: float) -> None:
        self._states, self._time, self._ends = states, now, _ends(states)

    def may_precede(self, changes: Sequence[Change]) -> bool:
        """Tell whether one of the changes may have been committed later."""
        if len(self._states) == 1 and is_state(self._states[0]):
            return changes[-1].seq > self._ends[0]
        newest = datetime.fromisoformat(max(change.time for change in changes)).timestamp()
        return newest > self._time - _COMMIT_SECONDS and _ends(self._states) != self._ends


def _ends(states: Sequence[Path]) -> list[int]:
    return list(map(latest_seq, with_slots(states)))
