"""Noticing when a new sink's index has had its first load, so that its files may replace others.

To be at the end of the topics is not enough: a replay or its extraction may still be under way.
After the first load, the same thread goes on telling readers of later ones that are unfinished.
"""

import logging
import threading
import time
from pathlib import Path

from citecore.errors import BrokerError
from citecore.kafka import control
from citecore.kafka.layout import INPUTS, Offsets
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from citecore.runtime.clock import Clock
from sinks import unstated
from sinks.loads import write_unfinished_loads
from sinks.standing import Load

log = logging.getLogger(__name__)

_REST_FACTOR = 5
"""After a look it rests at least this many times as long, since the control topic may be large."""
_EXTRACT = ("extract", "works")
_MATCHING = [("match", "works"), ("match", "registry"), *[("match", "match-keys")] * 4, _EXTRACT]
"""A reference may ask about its DOI, be answered, probe its keys, and get an offer."""


class FirstLoad:
    """Watches the topics from a thread, to see when the load's last event is on them."""

    def __init__(self, kafka: Kafka, load: Load, state: Path) -> None:
        self._state = state
        self._kafka, self._load, self._clock = kafka, load, Clock()
        self._hops: list[tuple[str, str]] = []
        """The stages, each with a topic, that the load has still to pass."""
        self._awaited: Offsets | None = None
        """The ends of the next hop's topic when the load had passed the one before."""
        self._last_events: Offsets | None = None
        self._control_end: Offsets | None = None
        self._unfinished: list[str] = []
        """The replays that were unfinished when the control topic had that end."""
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def progress(self, stored: Offsets) -> Load:
        """How far the load is in a sink whose partitions are stored up to these offsets."""
        if (ends := self._last_events) and stored and all(stored[p] >= ends[p] for p in stored):
            self._load = "done"
        return self._load

    def stop(self) -> None:
        """Take a last look, unless the broker is slow to answer."""
        self._clock.stop()
        if self._thread.is_alive():
            self._thread.join(3)

    def _watch(self) -> None:
        topics = None
        while True:
            is_last, began = self._clock.stopped, self._clock.monotonic()
            try:
                topics = topics or Topics(self._kafka, create=False)
                began = self._clock.monotonic()
                self._unfinished_replays(topics)
                if self._load != "done" and not self._last_events:
                    self._look(topics)
            except (BrokerError, OSError) as error:
                log.debug("Cannot tell whether a load has ended: %s", error)
            if is_last:
                return
            self._clock.sleep(min(max(_REST_FACTOR * (self._clock.monotonic() - began), 0.2), 2))

    def _unfinished_replays(self, topics: Topics) -> list[str]:
        """Return their names as of now, and keep the state's copies of such facts current."""
        if (end := topics.ends("control")) != self._control_end:
            names = control.unfinished_replays(facts := topics.read_table("control"), time.time())
            unstated.write_count(self._state, unstated.count_on_kafka(facts, topics.partitions))
            if names != self._unfinished or self._control_end is None:
                write_unfinished_loads(self._state, names)
            self._control_end, self._unfinished = end, names
        return self._unfinished

    def _look(self, topics: Topics) -> None:
        if self._awaited is None:
            works = topics.ends("works")
            # In this order: a replay announces itself before it sends.
            if self._unfinished_replays(topics):
                self._load = "partial"
                return
            self._awaited = works
            self._hops = [_EXTRACT, *(_MATCHING if topics.has_matching_begun() else ())]
        while self._hops:
            committed = topics.committed(*self._hops[0])
            if any(max(committed[place], 0) < end for place, end in self._awaited.items()):
                self._load = "partial"
                return
            ends = topics.ends(self._hops[1][1]) if self._hops[1:] else {}
            self._awaited, self._hops = ends, self._hops[1:]
        if any(topics.ends("citations").values()):
            self._load, self._last_events = "partial", topics.ends(*INPUTS["sink"])
        else:
            self._load, self._awaited = "none", None
