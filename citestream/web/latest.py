"""An answer that takes a pass: worked out in the background, and only while it is asked for."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from fastapi import HTTPException

from citecore.errors import CitestreamError
from citecore.runtime.clock import Clock
from citestream.web.asking import view_of
from sinks.store.view import View

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_REST_FACTOR = 20
"""After a pass it rests this many times as long, so that it takes little from a writer."""
_PATIENCE_SECONDS = 1


class Dated(NamedTuple, Generic[Answer]):
    time: str
    version: object
    answer: Answer


class Latest(Generic[Answer]):
    def __init__(self, states: Sequence[Path], work_out: Callable[[View], Answer]) -> None:
        self._states, self._work_out = states, work_out
        self._last: Dated[Answer] | None = None
        self._lock, self._rested = threading.Lock(), 0.0
        self._pass: threading.Thread | None = None

    def of(self, view: View) -> Dated[Answer]:
        """The last answer; a new pass starts if the view differs. 503 until the first has ended."""
        is_current = self._last is not None and self._last.version == view.version()
        view.databases()
        with self._lock:
            is_free = not (self._pass and self._pass.is_alive())
            if not is_current and is_free and time.monotonic() >= self._rested:
                self._pass = threading.Thread(target=self._take_pass, daemon=True)
                self._pass.start()
        if self._pass:
            self._pass.join(_PATIENCE_SECONDS)
        if not self._last:
            raise HTTPException(503, "still counting", {"Retry-After": "2"})
        return self._last

    def _take_pass(self) -> None:
        started = time.monotonic()
        try:
            with view_of(self._states) as view:
                self._last = Dated(Clock().iso(), view.version(), self._work_out(view))
        except (CitestreamError, OSError) as error:
            log.warning("A pass over the index failed: %s", error)
        self._rested = time.monotonic() + _REST_FACTOR * (time.monotonic() - started)
