"""Keeping an overview of the states at hand. It takes a pass over all citations."""

import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from citecore.clock import Clock
from citecore.errors import CitestreamError, IncompleteError
from citecore.workers import Pool
from sinks.export import export
from sinks.locate import locate
from sinks.outputs import Outputs
from sinks.overview import Overview
from sinks.store import Counts
from sinks.view import View

log = logging.getLogger(__name__)

_REST_FACTOR = 10
"""After a pass it rests this many times as long, so that it takes little from a writer."""


class Survey:
    """Counts again in the background whenever the states have changed."""

    def __init__(self, states: Sequence[Path]) -> None:
        self._states, self._clock, self._pool = states, Clock(), Pool(2)
        self.latest: tuple[str, Counts, Overview] | None = None
        """When it was counted, and what was found. None until the first pass ends."""

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_counting, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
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
