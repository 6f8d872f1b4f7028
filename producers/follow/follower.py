"""Walking an API in closed windows of time, and moving the watermark behind them.

A window's end is fixed before it is walked. A record that changes during the walk leaves this
window and enters a later one; one that becomes visible late is caught by the overlap, or by a
sweep. Whatever is fetched twice is the same version twice, and changes nothing.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from citecore.errors import SettingsError
from citecore.records import is_future
from citecore.runtime import metrics
from citecore.runtime.clock import Clock
from citecore.runtime.http import StoppedError
from citecore.settings import Following
from producers.destinations.protocol import Destination, Tally
from producers.files.chunks import Part
from producers.follow.apis import Api, Window, utc
from producers.follow.client import Client, UnavailableError
from producers.follow.pager import Pager
from producers.follow.stall import StallTimer
from producers.follow.unfetched import UnfetchedRecords
from producers.follow.walk import Walk
from producers.follow.watermark import WATERMARK, Watermark
from producers.newest import read_newest

__all__ = ["WATERMARK", "Follower", "Watermark"]

log = logging.getLogger(__name__)

_RETRY_SECONDS = 86_400
"""How often a running follower asks again for the records that it could not fetch."""


@dataclass
class Follower:
    api: Api
    client: Client
    destination: Destination
    settings: Following
    clock: Clock
    on_page: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        """Raises `SettingsError` if there is nowhere to start."""
        self.total = Tally()
        self._name = f"{self.api.registry} {self.api.filter}".strip()
        self._watermark, self._is_resumed = self._starting_point()
        self.stall = StallTimer(self.clock)
        self._pager = Pager(self.api, self.client, self.clock)
        self._unfetched = UnfetchedRecords(self.destination, f"{self._name} API")
        self._next_retry = self.clock.monotonic()
        age = metrics.WATERMARK_AGE.labels(self.api.registry)
        age.set_function(lambda: self.clock.now() - self._watermark.time)

    def catch_up(self) -> None:
        """Deliver all changes up to now, and then run the sweeps and retries that are due.

        Returns early, with the watermark safe, once stopped.
        """
        settings, watermark = self.settings, self._watermark
        goal = int(min(self.clock.now(), settings.until or float("inf")))
        start = watermark.time - (settings.overlap if self._is_resumed else 0)
        self.stall.start()
        if is_retry_due := self.clock.monotonic() >= self._next_retry:
            self._unfetched.load()
        try:
            self._cover(Window(max(start, watermark.origin or 0), goal), self._name)
            # The oldest first: its walk may do the work of the others too.
            for age in sorted(settings.sweeps, reverse=True):
                if due := watermark.due_sweep(age, int(self.clock.now()), settings.until):
                    self._cover(due, f"{self._name}, sweep after {age / 3600:g} h")
            if is_retry_due:
                self._retry_unfetched()
        except StoppedError:
            self.destination.commit()
        self.stall.stop()

    def run(self, after_round: Callable[[], None], while_waiting: Callable[[], None]) -> None:
        """Catch up every `interval` until the clock is stopped. An outage only delays it."""
        while not self.clock.stopped:
            due = self.clock.monotonic() + self.settings.interval
            try:
                self.catch_up()
                after_round()
            except UnavailableError as error:
                log.error("%s. The watermark stays at %sZ", error, utc(self._watermark.time))
            while not self.clock.stopped and (left := due - self.clock.monotonic()) > 0:
                while_waiting()
                self.clock.sleep(min(left, 0.5))

    def _starting_point(self) -> tuple[Watermark, bool]:
        """The watermark to go on from, and whether an earlier run left it."""
        origin, ages, registry = self.settings.start, self.settings.sweeps, self.api.registry
        newest = read_newest(self.destination).get(registry, 0)
        is_misdated = is_future(newest, self.clock.now())
        if saved := self.destination.bookmark(WATERMARK + self._name):
            watermark = msgspec.json.decode(saved, type=Watermark)
            if origin in (None, watermark.origin):
                if is_misdated and watermark.origin is None:
                    log.warning(
                        "A record dated in the future was replayed here, so following may have"
                        " begun too late. Give --from, with a day before the snapshot was made"
                    )
                watermark.schedule(ages)
                return watermark, True
        if origin is not None:
            return Watermark.starting(origin, origin, ages), False
        if is_misdated:
            raise SettingsError(
                f"the newest {registry} record replayed here is dated in the future, so it cannot"
                " say where to start: give --from, or replay the snapshot again"
            )
        if not newest:
            raise SettingsError(f"no dated {registry} record has been replayed here: give --from")
        start = max(int(min(newest / 1000, self.clock.now())) - self.settings.margin, 0)
        return Watermark.starting(start, None, ages), False

    def _cover(self, stretch: Window, label: str) -> None:
        """Walk `stretch` window by window, and store the watermark after each."""
        start, length = stretch.start, self.settings.window
        while start <= stretch.end:
            with self.destination.producing(f"follow {self._name}"):
                began = self.clock.now()
                walk = self._walk(Window(start, min(start + length, stretch.end)))
                window, records, before = walk.window, walk.records, self._watermark.places()
                # Our clock may be ahead of the server's, whose future we have not seen.
                self._watermark.advance(window, int(min(began, walk.server_time or began)))
                self.destination.mark(WATERMARK + self._name, msgspec.json.encode(self._watermark))
            self._is_resumed = True
            if self._watermark.places() != before:
                self.stall.moved()
            log.info("%s: %d records from %s", label, records, window)
            if window.end == stretch.end:
                return
            # One publisher's years are mostly empty days.
            is_sparse = self.api.filter and records < 1000
            start, length = window.end, length * 2 if is_sparse else self.settings.window

    def _retry_unfetched(self) -> None:
        """Walk the second of each record that could not be fetched, unless a walk just met it."""
        for second in self._unfetched.untried_seconds():
            with self.destination.producing(f"follow {self._name}"):
                self._walk(Window(second, second, includes_fraction=True))
            self.stall.moved()
        self._next_retry = self.clock.monotonic() + _RETRY_SECONDS

    def _walk(self, window: Window) -> Walk:
        """Deliver the records of `window`, or of its start, and update its dead letters."""
        walk = Walk(window, self._pager, self._unfetched)
        for body, place in walk.replies():
            self.stall.reached(window.start, walk.records)
            self._deliver(body, f"{self._name} API, {place}")
        self.total.dead_letters += self._unfetched.replace(walk.window, walk.failures)
        return walk

    def _deliver(self, body: bytes, source: str) -> None:
        part = Part(source, "document", 0, body, read_at=self.clock.now())
        prepared = self.destination.preparer()([part])
        for letter in prepared.dead_letters:
            log.warning("Dead letter: %s", letter)
        prepared.tally.dead_letters = len(prepared.dead_letters)
        self.destination.deliver(prepared)
        prepared.tally.add(self.destination.finish_input())
        self.destination.commit()
        self.total.add(prepared.tally)
        prepared.tally.report()
        self.on_page()
