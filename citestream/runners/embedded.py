"""The embedded runner: every stage over one RocksDB, in one process, with no broker.

Workers extract. This process passes each batch through the stages until no event is left, and
commits all tables and bookmarks at once, so a kill loses only work that the next run repeats.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import msgspec

from citecore.citations import Kind, merged
from citecore.events import Correction, DeadLetter, Registration, Verdict, encode
from citecore.kafka import control
from citecore.records import Record, is_future
from citecore.registry import REGISTRY_OF_ROW, register
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.health import Heartbeat, no_heartbeat
from citecore.settings import BATCH_SIZE, FeedSettings, HttpFallback
from citecore.storage.state import StateWriter
from processors.contributors.settings import OrcidSettings
from processors.extract import citing
from processors.extract import stage as extract
from processors.extract.corrections import correct
from processors.extract.work_rows import decode_row
from processors.losses import log_losses
from processors.resolve import stage as validate
from producers.destinations.protocol import Prepared, Tally
from producers.files import chunks
from sinks.feed.write import Feed
from sinks.store.locate import Partitions
from sinks.store.view import View
from sinks.store.write import FIRST_LOAD, CitationStore, partition_path

if TYPE_CHECKING:
    from processors.contributors.people import Authorship

log = logging.getLogger(__name__)

_BYTES_A_CITATION = 512
_DOIS_A_ROUND = 1000

Item = TypeVar("Item")

_decode_batch = msgspec.msgpack.Decoder(citing.Extracted).decode


class _Extraction(NamedTuple):
    batch: bytes
    """An encoded `citing.Extracted`."""
    authorships: list["Authorship"]


def _prepare(repair: bool, with_contributors: bool, chunk: chunks.Chunk) -> Prepared[_Extraction]:
    tally = Tally()
    found: Iterable[Record | DeadLetter] = tally.counting(chunks.decode(chunk))
    authorships = []
    if with_contributors:
        from processors.contributors.stage import authorship

        found = list(found)
        authorships = [a for item in found if isinstance(item, Record) and (a := authorship(item))]
    batch = citing.extract(found, repair)
    dead_letters, batch.dead_letters = batch.dead_letters, []
    return Prepared(tally, dead_letters, _Extraction(msgspec.msgpack.encode(batch), authorships))


class EmbeddedIndex(Closable):
    """A `Destination` that is a state directory, of which it is the one writer."""

    def __init__(
        self,
        directory: Path,
        *,
        repair: bool = True,
        feed: FeedSettings | None = None,
        contributors: OrcidSettings | None = None,
        batch_size: int = BATCH_SIZE,
        clock: Clock | None = None,
        heartbeat: Heartbeat = no_heartbeat,
    ) -> None:
        """Without a feed, about `batch_size` citations are held in memory between commits."""
        self.prepare: Callable[[chunks.Chunk], Prepared[_Extraction]] = partial(
            _prepare, repair, bool(contributors)
        )
        self.variant = "contributors" if contributors else ""
        self.partitions = Partitions({0: partition_path(directory, 0)}, 1)
        self._batch_size, self._clock = batch_size, clock or Clock()
        self._heartbeat, self._held_bytes = heartbeat, 0
        with ExitStack() as stack:
            stack.enter_context(StateWriter(directory, "embedded", partitions=1, repair=repair))
            self._feed = stack.enter_context(closing(Feed(directory, feed))) if feed else None
            tables = ("works", "waiting", "dead-letters")
            self._store = CitationStore(
                self.partitions.paths[0], self._feed, [*tables, "contributors"]
            )
            self._database = stack.enter_context(self._store.database)
            self._chain = None
            if contributors:
                from processors.contributors.stage import OrcidChain

                chain = OrcidChain(contributors, directory, heartbeat=heartbeat)
                self._chain = stack.enter_context(chain)
            self._resources = stack.pop_all()
        self._works, self._waiting, self._dead_letters = map(self._database.table, tables)
        if not self._database.version():
            self._database.meta.put(FIRST_LOAD, b"")
            self.commit()

    def deliver(self, prepared: Prepared[_Extraction]) -> None:
        self._commit_if_due()
        encoded, authorships = prepared.payload
        now = self._clock.now()
        if self._chain:
            from processors.contributors.stage import update

            table = self._database.table("contributors")
            self._store.set_contributors(update(table, authorships, self._chain, now))
        batch = _decode_batch(encoded)
        changes = extract.Changes(registrations=batch.registrations)
        extract.update(self._works, batch.works, changes, now)
        log_losses(changes.losses, dated_level=logging.DEBUG)  # the summary counts them
        prepared.tally.lost_versions += len(changes.losses)
        prepared.tally.lost_undated += sum(not loss.is_dated for loss in changes.losses)
        self._settle(changes)
        self._keep(prepared.dead_letters)
        self._held_bytes += len(encoded)

    def register(self, events: Sequence[Registration | Verdict | DeadLetter]) -> None:
        self._commit_if_due()
        self._keep([event for event in events if isinstance(event, DeadLetter)])
        self._settle(extract.Changes(), [e for e in events if not isinstance(e, DeadLetter)])

    def bookmark(self, name: str) -> bytes | None:
        return self._database.meta.get((control.BOOKMARK + name).encode())

    def mark(self, name: str, value: bytes | None) -> None:
        self._database.meta.changes[(control.BOOKMARK + name).encode()] = value

    def commit(self) -> None:
        self._store.commit()
        self._held_bytes = 0

    @contextmanager
    def producing(self, name: str) -> Iterator[None]:
        meta, key = self._database.meta, (control.PRODUCING + name).encode()
        meta.put(key, b"%d" % self._clock.now())
        if meta.get(FIRST_LOAD) is not None:
            meta.put(FIRST_LOAD, b"under way")
        yield
        meta.delete(key)
        self.commit()
        if control.is_replay(name):
            self.end_first_load()

    def end_first_load(self) -> None:
        """Tell readers that the index is whole, unless a replay into it was cut short."""
        meta, start = self._database.meta, control.PRODUCING.encode()
        marks = dict(self._database.scan("default", start, start + b"\xff"))
        if meta.get(FIRST_LOAD) and not control.unfinished_replays(marks, self._clock.now()):
            meta.changes[FIRST_LOAD] = None if self._store.has_citations else b""
            self.commit()

    def correct(self, corrections: Sequence[Correction]) -> None:
        self._commit_if_due()
        changes = extract.Changes()
        correct(self._works, corrections, changes)
        self._settle(changes)
        self._held_bytes += _BYTES_A_CITATION * len(corrections)

    def forget_bookmarks(self, start: str) -> None:
        """Delete those whose names have this `start`, as of the next commit."""
        first = (control.BOOKMARK + start).encode()
        for key, _ in self._database.scan("default", first, first + b"\xff"):
            self._database.meta.delete(key)

    def flush(self) -> None:
        """Commit, and leave the state in the form that readers open fastest."""
        self.commit()
        self._database.flush()

    def ask_resolver(self, fallback: HttpFallback, kinds: Sequence[Kind]) -> int:
        """Ask doi.org about each cited DOI that has neither a registry nor a current verdict."""
        self.flush()
        with View(self.partitions) as view:
            pieces = (p for p in self._beating(view.pieces()) if p.row not in REGISTRY_OF_ROW)
            cited = groupby(piece.cited for piece in pieces if piece.kind in kinds)
            return self.ask_resolver_about(fallback, (doi for doi, _ in cited))

    def ask_resolver_about(self, fallback: HttpFallback, dois: Iterator[str]) -> int:
        """Ask doi.org about those of `dois` that lack a current verdict, and commit the replies.

        Returns how many were asked about.
        """
        from processors.resolve.doi_org import Resolver, is_due

        prefixes = {key.decode() for key, _ in self._database.scan("prefixes")}
        now, asked = self._clock.now(), 0
        due = (
            doi for doi in dois if is_due(doi, self._store.index.get(doi.encode()), fallback, now)
        )
        with Resolver(fallback, self._clock, self._heartbeat) as resolver:
            while not self._clock.stopped and (batch := list(islice(due, _DOIS_A_ROUND))):
                self.register(resolver.check(batch, prefixes))
                self.commit()
                asked += len(batch)
                log.info("Asked the resolver about %d DOIs", asked)
        return asked

    def has_bookmarks(self, start: str) -> bool:
        """Whether the name of any committed bookmark has this `start`."""
        first = (control.BOOKMARK + start).encode()
        return any(self._database.scan("default", first, first + b"\xff"))

    def newest_work(self) -> int:
        """The latest `indexed` time among the stored works that is not in the future, or 0.

        In milliseconds. Reads the whole table of works, as of the last commit.
        """
        now, rows = self._clock.now(), self._beating(self._database.scan("works"))
        times = (decode_row(row).indexed for _, row in rows)
        return max((time for time in times if not is_future(time, now)), default=0)

    def dead_letters(self) -> Iterator[bytes]:
        """The committed ones, as JSON."""
        return (letter for _, letter in self._database.scan("dead-letters"))

    def forget_dead_letters(self, letters: Sequence[DeadLetter]) -> None:
        self._dead_letters.changes.update(dict.fromkeys(map(DeadLetter.key, letters)))

    def _settle(
        self, changes: extract.Changes, more: Sequence[Registration | Verdict] = ()
    ) -> None:
        """Pass what extraction has emitted, and `more`, through the other stages into the store.

        One pass leaves no event behind, since hearing an answer never asks a new question.
        """
        index = self._store.index
        news = register(index, [*changes.registrations, *more])
        answers = validate.announce(self._waiting, news)
        answers += validate.ask(index, self._waiting, changes.questions)
        extract.hear(self._works, answers, changes)
        first = [work.citations for work in changes.first]
        revised = merged(work.citations for work in changes.revised)
        self._store.apply(news, first, revised, self._clock.iso())

    def _beating(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass the items of a long scan through, with a heartbeat for each."""
        for item in items:
            self._heartbeat()
            yield item

    def _keep(self, letters: Sequence[DeadLetter]) -> None:
        for letter in letters:
            self._dead_letters.put(letter.key(), encode(letter))
            self._held_bytes += len(letter.record) + _BYTES_A_CITATION

    def _commit_if_due(self) -> None:
        """Before a batch rather than after it, so that the batch before has its bookmark."""
        held = max(self._store.uncommitted, self._held_bytes // _BYTES_A_CITATION)
        if held >= (1 if self._feed else self._batch_size):
            self.commit()

    def close(self) -> None:
        """What has not been committed is dropped."""
        self._resources.close()
