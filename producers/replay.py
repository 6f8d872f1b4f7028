"""Replaying files into a destination, from where an earlier run left off."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from citecore.citations import Registry
from citecore.errors import InputError
from citecore.events import RULES, DeadLetter
from citecore.records import is_future
from citecore.runtime.clock import Clock
from citecore.runtime.workers import Pool
from producers.destinations.protocol import Receiver, Tally
from producers.files import chunks
from producers.files.index_files import read_index
from producers.files.inputs import Input
from producers.newest import note_newest

log = logging.getLogger(__name__)

BOOKMARK_OF_INPUT = "input "
"""Starts the name of the bookmark that says how far an input has been read."""

_LOGGED_DEAD_LETTERS = 10


class _Place(msgspec.Struct):
    """How far one input has been read."""

    chunks: int = 0
    finished: bool = False
    tally: Tally = msgspec.field(default_factory=Tally)


@dataclass
class Replay:
    """One run. `strict` raises `InputError` at the first bad record or foreign file."""

    destination: Receiver
    pool: Pool
    strict: bool = False
    advance: Callable[[Tally], None] = lambda _: None
    """Called with the tally of each chunk, and with an empty one after any other step of work."""
    total: Tally = field(default_factory=Tally)
    clock: Clock = field(default_factory=Clock)

    def __post_init__(self) -> None:
        if self.strict and self.destination.passed_over:
            raise InputError(self.destination.passed_over[0])
        self.total.passed_over += len(self.destination.passed_over)

    def records(self, source: Input, schema: Registry | None = None) -> None:
        """Deliver an input. Raises `InputError` if it has no record (of `schema`, if given)."""
        fingerprint, variant = source.fingerprint(), f"rules {RULES} {self.destination.variant}"
        name = fingerprint and f"{BOOKMARK_OF_INPUT}{fingerprint} {variant}"
        saved = self.destination.bookmark(name) if name else None
        place = msgspec.json.decode(saved or b"{}", type=_Place)
        if self.strict and (place.tally.dead_letters or place.tally.passed_over):
            place = _Place()
        if is_future(max(place.tally.newest.values(), default=0), self.clock.now()):
            log.info(
                "Reading %s again: a record dated in the future was taken from it", source.name
            )
            place = _Place()
        self.total.add(place.tally)
        if place.finished:
            log.info("%s has been read before", source.name)
        elif place.chunks:
            log.info("Resuming %s after %d works", source.name, place.tally.works)
        first_dead_letter = None
        unread = self._chunks_after(source, place.chunks, schema)
        for prepared in (
            () if place.finished else self.pool.map(self.destination.preparer(), unread)
        ):
            prepared.tally.dead_letters = len(prepared.dead_letters)
            self._report(prepared.dead_letters)
            self._report_files(prepared.tally.first_passed_over)
            first_dead_letter = first_dead_letter or next(iter(prepared.dead_letters), None)
            self.destination.deliver(prepared)
            place.chunks += 1
            place.tally.add(prepared.tally)
            self.total.add(prepared.tally)
            self._mark(name, place)
            self.advance(prepared.tally)
        late = self.destination.finish_input()
        place.tally.add(late)
        self.total.add(late)
        self.advance(late)
        _require_records(source, place.tally, schema, first_dead_letter)
        place.finished = True
        self._mark(name, place)
        note_newest(self.destination, place.tally.newest, self.clock.now())

    def index_file(self, path: Path, registry: Registry) -> None:
        fingerprint = Input(path).fingerprint()
        name = fingerprint and f"index {fingerprint} {registry}"
        if name and self.destination.bookmark(name):
            return
        log.info("Loading the %s index %s", registry, path)
        for events in read_index(path, registry):
            dead_letters = [event for event in events if isinstance(event, DeadLetter)]
            self._report(dead_letters)
            self.total.dead_letters += len(dead_letters)
            self.destination.register(events)
            self.advance(Tally())
        if name:
            self.destination.mark(name, b"true")

    def _chunks_after(
        self, source: Input, skipped: int, schema: Registry | None
    ) -> Iterator[chunks.Chunk]:
        """Skipping decompresses all that it passes, which can take over an hour."""
        every = chunks.cut(source.contents(), self.clock, is_datacite=schema == "datacite")
        for number, chunk in enumerate(every):
            if number < skipped:
                self.advance(Tally())
            else:
                yield chunk

    def _mark(self, name: str | None, place: _Place) -> None:
        if name:
            self.destination.mark(name, msgspec.json.encode(place))

    def _report(self, dead_letters: list[DeadLetter]) -> None:
        if dead_letters and self.strict:
            raise InputError(str(dead_letters[0]))
        for letter in dead_letters[: max(_LOGGED_DEAD_LETTERS - self.total.dead_letters, 0)]:
            log.warning("Dead letter: %s", letter)

    def _report_files(self, passed_over: list[str]) -> None:
        if passed_over and self.strict:
            raise InputError(passed_over[0])
        for file in passed_over[: max(_LOGGED_DEAD_LETTERS - self.total.passed_over, 0)]:
            log.warning("Passing over %s", file)


def _require_records(
    source: Input, tally: Tally, schema: Registry | None, first_dead_letter: DeadLetter | None
) -> None:
    name = "standard input" if source.name == "-" else source.name
    if not tally.works + tally.datacite_records:
        first = first_dead_letter or next(iter(tally.first_passed_over), None)
        cause = f" ({first})" if first else ""
        raise InputError(f"{name} holds no record{cause}")
    if schema == "crossref" and not tally.works:
        raise InputError(f"{name} holds no Crossref work: give it as --datacite-records")
    if schema == "datacite" and not tally.datacite_records:
        raise InputError(f"{name} holds no DataCite record: give it as --input")
