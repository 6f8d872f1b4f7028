"""`tail`'s way through one feed or several, with its place kept in a cursor file."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from citecore.errors import SettingsError, StateError
from citecore.runtime.clock import Clock
from citecore.storage.files import replacing, require_writable
from citecore.storage.state import is_state, read_manifest, with_slots
from sinks.feed.changes import Change
from sinks.feed.gaps import GapError
from sinks.feed.merge import MergedFeeds, Position, last_loaded, position_now
from sinks.feed.read import FeedReader, latest_seq
from sinks.feed.since import seq_before
from sinks.feed.write import feed_id
from sinks.standing import read_standing
from sinks.store.locate import locate

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.03
_CHECK_SECONDS = 2


@dataclass
class Tail:
    """One state gives its own feed, line for line. Several, or a parent of slots, are merged."""

    states: Sequence[Path]
    clock: Clock
    after: int | None = None
    from_start: bool = False
    follow: bool = True
    cursor: Path | None = None
    since: str = ""
    """Where to start if no cursor says: shortly before the first change of this `time`."""

    def changes(self) -> Iterator[list[Change]]:
        """Batches of changes. The cursor moves past a batch when the next one is asked for.

        An empty batch comes whenever there is nothing more for now.
        Raises `StateError` at changes that are missing from a feed, with the cursor past them.
        """
        locate(self.states)
        start = self._start()
        if len(self.states) == 1 and is_state(self.states[0]):
            if isinstance(start, Position):
                raise SettingsError(f"{self.cursor} is the cursor of several sinks: give them all")
            return self._of_one(self.states[0], start)
        return self._of_several(self._position(start))

    def _of_one(self, state: Path, after: int | None) -> Iterator[list[Change]]:
        known_load = ""
        if self._is_from_now(after):
            known_load, after = last_loaded([state]), latest_seq(state)
        elif after is None and self.since:
            known_load, after = self.since, seq_before(state, self.since)
        reader = FeedReader(state, after)
        self._save(reader.after)
        try:
            for _ in self._rounds():
                if not reader.after and (loaded := last_loaded([state])) > known_load:
                    _warn_of_load(known_load := loaded)
                while changes := reader.poll():
                    yield changes
                    self._save(reader.after)
                    if self.clock.stopped:
                        return
                if reader.is_replaced():
                    raise StateError(f"{state} has been made anew: start again from an export")
                yield []
        except GapError as gap:
            raise self._past(gap, gap.resume, f"go on with --after {gap.resume}") from None

    def _of_several(self, start: Position) -> Iterator[list[Change]]:
        feeds = MergedFeeds(self.states, start)
        self._save(start)
        try:
            for _ in self._rounds():
                while not self.clock.stopped and (changes := feeds.poll()) is not None:
                    if changes:
                        yield changes
                    self._save(feeds.position())
                yield []
        except GapError as gap:
            advice = "start `tail` anew, from now, before you make it"
            raise self._past(gap, feeds.position_after_gaps(), advice) from None

    def _past(self, gap: GapError, place: int | Position, without_cursor: str) -> StateError:
        """Move the cursor past a gap, and return the error that says how to go on."""
        self._save(place)
        advice = "go on with the same cursor, which is now past the gap"
        return StateError(f"{gap.cause}, and {advice if self.cursor else without_cursor}")

    def _rounds(self) -> Iterator[None]:
        """Once; or, with `follow`, until the clock is stopped. Warns of lacking partitions."""
        checked, lacking, told = float("-inf"), None, set[int]()
        while not self.clock.stopped:
            if self.clock.monotonic() > checked + _CHECK_SECONDS:
                checked, before, lacking = self.clock.monotonic(), lacking, self._lacking()
                if lacking != told and before in (None, lacking) and (told := lacking):
                    log.warning(
                        "Partitions %s are with none of these sinks, so their changes are not"
                        " shown: give the --state of every sink",
                        sorted(lacking),
                    )
            yield
            if not self.follow:
                return
            self.clock.sleep(_POLL_SECONDS)

    def _lacking(self) -> set[int]:
        with suppress(StateError):
            states = with_slots(self.states)
            standings = [s for s in map(read_standing, states) if s and s.confirmed]
            if standings:
                everything = set(range(read_manifest(states[0])["partitions"]))
                return everything.difference(*(standing.partitions for standing in standings))
        return set()

    def _start(self) -> int | Position | None:
        start: int | Position | None = self.after
        if self.cursor:
            require_writable(self.cursor)
            if self.cursor.exists():
                try:
                    start = msgspec.json.decode(self.cursor.read_bytes(), type=int | Position)
                except ValueError:
                    raise SettingsError(f"{self.cursor} is not a cursor of `tail`") from None
        if isinstance(start, int):
            state, *others = with_slots(self.states)
            if others:
                raise SettingsError(
                    "each sink counts its own `seq`: use a new --cursor, not --after"
                )
            if not 0 <= start <= (latest := latest_seq(state)):
                raise SettingsError(
                    f"the feed ends at change {latest}, not {start}: is it another state?"
                )
        return start

    def _position(self, start: int | Position | None) -> Position:
        states = with_slots(self.states)
        names = [feed_id(state) or str(state) for state in states]
        if isinstance(start, Position):
            if start.feeds and start.feeds.keys().isdisjoint([*names, *map(str, states)]):
                raise SettingsError(f"{self.cursor} is the cursor of other feeds than these")
            return start
        if self._is_from_now(start):
            return position_now(states, self.clock.iso())
        if (loaded := last_loaded(states)) > self.since and not start:
            _warn_of_load(loaded)
        if start is None and self.since:
            seqs = (seq_before(state, self.since) for state in states)
            return Position(dict(zip(names, seqs, strict=True)), since=self.since, loaded=loaded)
        return Position({} if start is None else {names[0]: start}, loaded=loaded)

    def _is_from_now(self, after: int | None) -> bool:
        return after is None and self.follow and not (self.from_start or self.since)

    def _save(self, place: int | Position | None) -> None:
        if self.cursor and place is not None:
            with replacing(self.cursor) as file:
                file.write(msgspec.json.encode(place) + b"\n")


def _warn_of_load(time: str) -> None:
    log.warning(
        "The feed begins after a load with --no-feed, whose changes are missing from it: start from"
        " an export made after %s",
        time,
    )
