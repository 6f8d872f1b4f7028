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
from citecore.settings import Following
from producers.destinations.protocol import Destination, Tally
from producers.files.chunks import Part
from producers.follow.apis import Api, Page, Window, utc
from producers.follow.client import Client, NotFoundError, StoppedError, UnavailableError
from producers.follow.watermark import WATERMARK, Watermark
from producers.newest import read_newest

__all__ = ["WATERMARK", "Follower", "Watermark"]

log = logging.getLogger(__name__)

_RESTARTS = 5
_CROWDED = 500_000
_SHORTEST_SECONDS = 3600
"""A crowded window is cut down, as far as this, so that a restart repeats less."""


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
        age = metrics.WATERMARK_AGE.labels(self.api.registry)
        age.set_function(lambda: self.clock.now() - self._watermark.time)

    def catch_up(self) -> None:
        """Deliver all changes up to now, and then run the sweeps that are due.

        Returns early, with the watermark safe, once stopped.
        """
        settings, watermark = self.settings, self._watermark
        goal = int(min(self.clock.now(), settings.until or float("inf")))
        start = watermark.time - (settings.overlap if self._is_resumed else 0)
        try:
            self._cover(Window(max(start, watermark.origin or 0), goal), self._name)
            # The oldest first: its walk may do the work of the others too.
            for age in sorted(settings.sweeps, reverse=True):
                if due := watermark.due_sweep(age, int(self.clock.now()), settings.until):
                    self._cover(due, f"{self._name}, sweep after {age / 3600:g} h")
        except StoppedError:
            self.destination.commit()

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
                window, records, server_time = self._walk(
                    Window(start, min(start + length, stretch.end))
                )
                # Our clock may be ahead of the server's, whose future we have not seen.
                self._watermark.advance(window, int(min(began, server_time or began)))
                self.destination.mark(WATERMARK + self._name, msgspec.json.encode(self._watermark))
            self._is_resumed = True
            log.info("%s: %d records from %s", label, records, window)
            if window.end == stretch.end:
                return
            # One publisher's years are mostly empty days.
            is_sparse = self.api.filter and records < 1000
            start, length = window.end, length * 2 if is_sparse else self.settings.window

    def _walk(self, window: Window) -> tuple[Window, int, float | None]:
        """Returns the window that was walked, its records, and the server's time at its start."""
        for _ in range(_RESTARTS):
            first = page = self._fetch(window, self.api.first_cursor)
            length = window.end - window.start
            if page.total > _CROWDED and length > _SHORTEST_SECONDS:
                length = max(length * _CROWDED // (2 * page.total), _SHORTEST_SECONDS)
                return self._walk(Window(window.start, window.start + length))
            records = 0
            try:
                while True:
                    self._deliver(page, f"{self._name} API, {window}, after {records} records")
                    records += page.records
                    if page.cursor is None:
                        return window, records, first.reply.server_time
                    page = self._fetch(window, page.cursor)
            except NotFoundError:
                log.warning("The server no longer knows our cursor: starting %s again", window)
        raise UnavailableError(f"{self.api.url} lost our cursor {_RESTARTS} times in {window}")

    def _fetch(self, window: Window, cursor: str) -> Page:
        return self.client.get(*self.api.request(window, cursor), self.api.page)

    def _deliver(self, page: Page, source: str) -> None:
        part = Part(source, "document", 0, page.reply.body, read_at=self.clock.now())
        prepared = self.destination.preparer()([part])
        for letter in prepared.dead_letters:
            log.warning("Dead letter: %s", letter)
        prepared.tally.dead_letters = len(prepared.dead_letters)
        self.destination.deliver(prepared)
        self.destination.commit()
        self.total.add(prepared.tally)
        prepared.tally.report()
        if page.records:
            self.on_page()
