"""The overview of the served states: from their kept counts, or else from a pass."""

import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from citecore.errors import CitestreamError, IncompleteError
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.workers import Pool
from sinks.store.census import Census
from sinks.store.counting import kept_census, take_census
from sinks.store.locate import locate
from sinks.store.overview import Overview, overview_of
from sinks.store.update import StoreCounts
from sinks.store.view import View

log = logging.getLogger(__name__)

_REST_FACTOR = 10
"""After a pass it rests this many times as long, so that it takes little from a writer."""
_CLOSE_SECONDS = 5


class Surveyed(NamedTuple):
    time: str
    counts: StoreCounts
    overview: Overview


class Survey(Closable):
    """A state lacks kept counts during its first load, and in format 1 until a writer opens it."""

    def __init__(self, states: Sequence[Path]) -> None:
        self._states, self._clock, self._pool = states, Clock(), Pool(2)
        self._last_pass: Surveyed | None = None
        self._thread = threading.Thread(target=self._keep_passing, daemon=True)
        self._thread.start()

    def of(self, view: View) -> Surveyed | None:
        """None if the view has no kept counts, and the first pass has not ended."""
        census = kept_census(view)
        return self._surveyed(view, census, self._clock.iso()) if census else self._last_pass

    def close(self) -> None:
        self._clock.stop()
        self._pool.close()
        self._thread.join(_CLOSE_SECONDS)  # its view has temporary files

    def _keep_passing(self) -> None:
        counted = None
        while not self._clock.stopped:
            started = time.monotonic()
            try:
                with View(locate(self._states)) as view:
                    if (version := view.version()) != counted and not kept_census(view):
                        moment = self._clock.iso()
                        self._last_pass = self._surveyed(
                            view, take_census(view, self._pool), moment
                        )
                    counted = version
            except IncompleteError as error:
                log.debug("Not counting: %s", error)
            except (CitestreamError, OSError) as error:
                if not self._clock.stopped:
                    log.warning("Could not count the citations: %s", error)
            self._clock.sleep(max(2, (time.monotonic() - started) * _REST_FACTOR))

    def _surveyed(self, view: View, census: Census, moment: str) -> Surveyed:
        return Surveyed(moment, view.counts(), overview_of(census, "all", view.prefixes))
