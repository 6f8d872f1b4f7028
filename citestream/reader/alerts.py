"""Changes of the feed as flat rows, with what the index now says of their works."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from citecore.descriptions import Description
from citecore.notices import Notice
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citestream.reader import tables
from citestream.reader.citations import citation_of
from citestream.reader.feed_ends import FeedEnds
from citestream.reader.tables import Row
from sinks.feed.changes import NO_ENTRY, Change
from sinks.readiness import checked_view
from sinks.store.view import View

_OF_CHANGE = ("time", "op", "cited", "cited_title")
COLUMNS = tuple(
    dict.fromkeys(
        (
            *_OF_CHANGE,
            *tables.CITATION_COLUMNS,
            "kind",
            "still_cites",
            *tables.LATER_CITATION_COLUMNS,
        )
    )
)

_DESCRIPTION_SECONDS = 3
"""How long after a change a sink may still get the citing work's description, by another topic."""
_RETRY_SECONDS = 0.5


class Alerts(Closable):
    """Keeps the index open from one batch of changes to the next, while it is new enough."""

    def __init__(
        self, states: Sequence[Path], clock: Clock, wait: float, *, with_matched: bool
    ) -> None:
        self._states, self._clock, self._wait = states, clock, wait
        self._with_matched = with_matched
        self._opened: tuple[View, FeedEnds] | None = None
        self._caveats: set[str] = set()

    def rows(self, changes: Sequence[Change]) -> list[Row]:
        """Return a row of `COLUMNS` for each change. Raises `IncompleteError` as `lookup` does."""
        if not changes:
            return []
        if self._opened and self._opened[1].may_precede(changes):
            self.close()
        works = {doi for change in changes for doi in (change.cited, change.citing) if doi}
        described = self._view().descriptions(works)
        while self._awaits_descriptions(changes, described):
            self.close()
            self._clock.sleep(_RETRY_SECONDS)
            described = self._view().descriptions(works)
        view = self._view()
        stored = dict(view.citations_at([key for change in changes if (key := change.key)]))
        known, notices = view.with_known_authors(works), view.notices(c.cited for c in changes)
        return [
            _row(change, described, stored.get(change.key or b""), known, notices.get(change.cited))
            for change in changes
        ]

    def close(self) -> None:
        """Let go of the index, whose deleted files an open view keeps. `rows` opens it again."""
        if self._opened:
            self._opened[0].close()
            self._opened = None

    def _view(self) -> View:
        if not self._opened:
            ends = FeedEnds(self._states, self._clock.now())
            view = checked_view(
                self._states,
                View.databases,
                self._wait,
                with_matched=self._with_matched,
                told=self._caveats,
            )
            self._opened = view, ends
        return self._opened[0]

    def _awaits_descriptions(
        self, changes: Sequence[Change], described: dict[str, Description]
    ) -> bool:
        times = [c.time for c in changes if c.stream and c.citing and c.citing not in described]
        if not times or self._clock.stopped:
            return False
        age = self._clock.now() - datetime.fromisoformat(max(times)).timestamp()
        return abs(age) < _DESCRIPTION_SECONDS  # the sink's clock may be ahead


def _row(
    change: Change,
    described: dict[str, Description],
    stored: bytes | None,
    known_authors: set[str],
    notice: Notice | None,
) -> Row:
    """`stored` is the entry that the index now shows for the change's citation, if any."""
    citing, cited = described.get(change.citing or ""), described.get(change.cited)
    row = {**dict.fromkeys(COLUMNS), **tables.described_cells(citing)}
    if change.op == "notice":
        row |= tables.notice_cells(None, change.notice or None)
        row["retracted"] = change.retracted
    if change.kind and change.entry != NO_ENTRY:
        entry = bytes(change.entry)
        row |= tables.citer_row(
            citation_of(change.cited, change.kind, entry, citing, cited, set(), notice)
        )
    if change.kind and stored:  # the feed does not compare authors
        now = citation_of(change.cited, change.kind, stored, citing, cited, known_authors)
        row["author_self_citation"] = now.author_self_citation
    return row | {
        "time": change.time,
        "op": change.op,
        "cited": change.cited,
        "cited_title": cited.title if cited else None,
        "citing": change.citing,
        "provenance": change.provenance,
        "kind": change.kind,
        "still_cites": bool(stored) if change.kind else None,
    }
