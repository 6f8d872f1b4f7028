"""Replaying files into a destination, from where an earlier run left off."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from citecore.citations import Registry
from citecore.errors import InputError
from citecore.events import RULES, DeadLetter
from citecore.records import is_future
from citecore.runtime.ahead import read_ahead
from citecore.runtime.clock import Clock
from citecore.runtime.workers import Pool
from producers.destinations.protocol import Prepared, Receiver, Tally
from producers.files import chunks
from producers.files.index_files import read_index
from producers.files.inputs import Input
from producers.load import Load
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
class _Reading:
    """What the thread that cuts an input has to tell the one that delivers its chunks."""

    ends: deque[tuple[int, bool]] = field(default_factory=deque)
    """For each undelivered chunk: the files that end before it does, and if it is a remainder."""
    error: InputError | None = None
    pauses: deque[bool] = field(default_factory=deque)
    """For each undelivered task: whether it is no chunk, but says that a pipe has run dry."""

    def with_pauses(self, unread: Iterator[chunks.Chunk], is_pipe: bool) -> Iterator[chunks.Chunk]:
        """Return the chunks, and an empty one wherever a pipe makes its reader wait."""
        for chunk in read_ahead(unread, 1, chunks.Chunk()) if is_pipe else unread:
            self.pauses.append(not chunk)
            yield chunk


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
    load: Load | None = None
    """Is told what has been read, if the destination keeps track of unfinished loads."""

    def __post_init__(self) -> None:
        if self.strict and self.destination.passed_over:
            raise InputError(self.destination.passed_over[0])
        self.total.passed_over += len(self.destination.passed_over)

    def pass_finished(self, sources: Iterable[Input]) -> None:
        """Tell the load of the inputs that have been read before, which it need not wait for."""
        for source in sources:
            if self._saved_place(source)[1].finished:
                self._has_delivered(source)

    def records(self, source: Input, schema: Registry | None = None) -> None:
        """Deliver an input. Raises `InputError` if it has no record (of `schema`, if given).

        If the input is cut or damaged, what could be read is delivered before the error is raised.
        """
        name, place = self._saved_place(source)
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
        first_dead_letter, reading = None, _Reading()
        unread = self._chunks_after(source, place.chunks, schema, reading)
        unread = reading.with_pauses(unread, is_pipe=not name)
        every = () if place.finished else self.pool.map(self.destination.preparer(), unread)
        try:
            for prepared in every:
                if reading.pauses.popleft():  # what has come so far need not wait for the rest
                    self._finish_delivery(name, place)
                    self.destination.commit()
                    continue
                first_dead_letter = first_dead_letter or next(iter(prepared.dead_letters), None)
                files_read, is_remainder = reading.ends.popleft()
                self._deliver(prepared)
                if not is_remainder:
                    place.chunks += 1
                    place.tally.add(prepared.tally)
                    self._mark(name, place)
                self._has_delivered(source, files_read)
                self.advance(prepared.tally)
        except InputError:
            self._finish_delivery(name, place)
            raise
        self._finish_delivery(name, place)
        if reading.error:
            self._has_delivered(source, source.files_read)
            raise reading.error
        self._has_delivered(source)
        _require_records(source, place.tally, schema, first_dead_letter)
        place.finished = True
        self._mark(name, place)
        note_newest(self.destination, place.tally.newest, self.clock.now())

    def index_file(self, path: Path | Input, registry: Registry) -> None:
        source = path if isinstance(path, Input) else Input(path)
        fingerprint = source.fingerprint()
        name = fingerprint and f"index {fingerprint} {registry}"
        if not (name and self.destination.bookmark(name)):
            log.info("Loading the %s index %s", registry, source.name)
            batches = read_index(Path(source.name), registry)
            for events in self.load.watch_index(source, batches) if self.load else batches:
                dead_letters = [event for event in events if isinstance(event, DeadLetter)]
                self._report(dead_letters)
                self.total.dead_letters += len(dead_letters)
                if self.load and len(events) > len(dead_letters):
                    self.load.will_deliver()
                self.destination.register(events)
                self.advance(Tally())
        if name:
            self.destination.mark(name, b"true")
        self._has_delivered(source)

    def _deliver(self, prepared: Prepared[Any]) -> None:
        prepared.tally.dead_letters = len(prepared.dead_letters)
        self._report(prepared.dead_letters)
        self._report_files(prepared.tally.first_passed_over)
        if self.load and prepared.tally.works + prepared.tally.datacite_records:
            self.load.will_deliver()
        self.destination.deliver(prepared)
        self.total.add(prepared.tally)

    def _finish_delivery(self, name: str | None, place: _Place) -> None:
        """Count what the destination had put off, so that a resumed run has it too."""
        late = self.destination.finish_input()
        place.tally.add(late)
        self.total.add(late)
        if place.chunks:
            self._mark(name, place)
        self.advance(late)

    def _saved_place(self, source: Input) -> tuple[str | None, _Place]:
        """The name of an input's bookmark, which a pipe lacks, and where to go on from."""
        fingerprint, variant = source.fingerprint(), f"rules {RULES} {self.destination.variant}"
        name = fingerprint and f"{BOOKMARK_OF_INPUT}{fingerprint} {variant}"
        saved = self.destination.bookmark(name) if name else None
        place = msgspec.json.decode(saved or b"{}", type=_Place)
        is_unfit = self.strict and (place.tally.dead_letters or place.tally.passed_over)
        return name, _Place() if is_unfit else place

    def _chunks_after(
        self, source: Input, skipped: int, schema: Registry | None, reading: _Reading
    ) -> Iterator[chunks.Chunk]:
        """Return an input's chunks but the first `skipped`, which must still be inflated."""
        load = self.load
        found = source.contents(partial(load.watch, source)) if load else source.contents()
        try:
            every = chunks.cut(found, self.clock, is_datacite=schema == "datacite")
            for number, chunk in enumerate(every):
                if number < skipped:
                    self.advance(Tally())
                else:
                    reading.ends.append((source.files_read, isinstance(chunk, chunks.Remainder)))
                    yield chunk
        except InputError as error:
            reading.error = error
            if load:
                load.stop_watching(source)

    def _has_delivered(self, source: Input, files: int | None = None) -> None:
        if self.load:
            self.load.has_delivered(source, files, self.total.works + self.total.datacite_records)

    def _mark(self, name: str | None, place: _Place) -> None:
        if name:
            self.destination.mark(name, msgspec.json.encode(place))

    def _report(self, dead_letters: list[DeadLetter]) -> None:
        if dead_letters and self.strict:
            if self.load:
                self.load.refuse(dead_letters)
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
