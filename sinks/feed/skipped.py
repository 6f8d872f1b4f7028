"""What a writer has in place of a `Feed` when it runs with `--no-feed`."""

from contextlib import AbstractContextManager
from pathlib import Path

from citecore.runtime.clock import Clock
from sinks.feed.gaps import Gap, announcing, read_gaps
from sinks.feed.read import latest_seq
from sinks.feed.write import current_file, has_notices


class SkippedFeed:
    """Leaves a gap in a state's feed for each commit that would have had lines there."""

    def __init__(self, state: Path) -> None:
        self._state, self._gaps = state, read_gaps(state)
        self.has_notices = has_notices(state)
        self.last_seq = latest_seq(state)
        """A store raises it if it has numbered changes that are not in the feed's files."""

    def missing_changes(self) -> AbstractContextManager[None]:
        """Record a gap. The block must commit its changes, so that a kill hides none."""
        gaps, time = self._gaps, Clock().iso()
        if not self.last_seq or (gaps.gaps and gaps.gaps[0].first == 1 and self._ends_in_gap(0)):
            gaps.loaded = time
        if self.last_seq or current_file(self._state).exists():
            if not (gaps.gaps and self._ends_in_gap(-1)):
                gaps.gaps.append(Gap(self.last_seq + 1, 0, time))
            self.last_seq += 1
            gaps.gaps[-1].last, gaps.gaps[-1].time = self.last_seq, time
        return announcing(self._state, gaps)

    def _ends_in_gap(self, number: int) -> bool:
        return self._gaps.gaps[number].last == self.last_seq
