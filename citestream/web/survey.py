"""Keeping an overview of the states at hand. It takes a pass over all citations."""

import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from citecore.errors import CitestreamError, IncompleteError
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.workers import Pool
from sinks.export.files import export
from sinks.export.outputs import Outputs
from sinks.store.locate import locate
from sinks.store.overview import Overview
from sinks.store.view import View
from sinks.store.write import Counts

log = logging.getLogger(__name__)

_REST_FACTOR = 10
"""After a pass it rests this many times as long, so that it takes little from a writer."""


class Survey(Closable):
    """Counts again in the background whenever the states have changed."""

    def __init__(self, states: Sequence[Path]) -> None:
        self._states, self._clock, self._pool = states, Clock(), Pool(2)
        self.latest: tuple[str, Counts, Overview] | None = None
        """When it was counted, and what was found. None until the first pass ends."""
        threading.Thread(target=self._keep_counting, daemon=True).start()

    def close(self) -> None:
        self._clock.stop()
        self._pool.close()

    def _keep_counting(self) -> None:
        counted = None
        while not self._clock.stopped:
            started = time.monotonic()
            try:
                with View(locate(self._states)) as view:
                    if (version := view.version()) != counted:
                        moment = self._clock.iso()
                        found = export(view, Outputs(), self._pool)
                        self.latest, counted = (moment, view.counts(), found), version
            except IncompleteError as error:
                log.debug("Not counting: %s", error)
            except (CitestreamError, OSError) as error:
                if not self._clock.stopped:
                    log.warning("Could not count the citations: %s", error)
            self._clock.sleep(max(2, (time.monotonic() - started) * _REST_FACTOR))
