"""Finding the place in a feed that a time stands for, without reading the feed from its start."""

from bisect import bisect_left
from contextlib import suppress
from itertools import chain
from pathlib import Path

from citecore.errors import StateError
from sinks.feed.gaps import GapError, read_gaps
from sinks.feed.read import latest_seq, read_changes


def seq_before(state: Path, time: str) -> int:
    """Return a `seq` after which come all changes made at `time` or later, and few others.

    No gap with such changes lies before it. Raises `StateError` if some may have been rotated away.
    """
    gaps = read_gaps(state)
    low = max((gap.last for gap in gaps.gaps if gap.time < time), default=0)
    if (gap := gaps.after(low)) and gap.first == low + 1:
        return low
    oldest = next(chain.from_iterable(read_changes(state, None)), None)
    if oldest and oldest.seq > low + 1:
        if oldest.time >= time:
            raise StateError(
                f"the changes up to {oldest.time} are no longer in the feed of {state}: give a"
                " later --since, or --from-start for all that are kept"
            )
        low = oldest.seq - 1
    high = gap.first - 1 if (gap := gaps.after(low)) else latest_seq(state)
    return low + bisect_left(range(low, high), True, key=lambda seq: not _is_old(state, seq, time))


def _is_old(state: Path, after: int, time: str) -> bool:
    """Tell whether the change after `after`, and so all before it, were written before `time`.

    A sink that takes a partition over repeats one batch with the time that it first had. So only a
    stream's second time is sure to be that of the writing.
    """
    first_times: dict[str, str] = {}
    with suppress(GapError):
        for change in chain.from_iterable(read_changes(state, after)):
            if change.time >= time:
                return False
            if not (change.stream and change.number):
                return True
            if first_times.setdefault(change.stream, change.time) != change.time:
                return True
    return False
