"""An embedded state as the destination of records.

It gathers events until a batch is full, has the shards apply them (see `shards.py`), and commits
all tables and bookmarks at once. So a kill loses only work that the next run repeats.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from citecore.events import (
    Correction,
    DeadLetter,
    Registration,
    Verdict,
    encode,
)
from citecore.ids import arxiv
from citecore.kafka import control
from citecore.records import is_future
from citecore.relations import is_on
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.runtime.health import Heartbeat, no_heartbeat
from citecore.runtime.workers import Pool
from citecore.settings import FeedSettings
from citecore.storage.rocks_options import mark_as_dense
from citecore.storage.state import StateWriter
from citestream.runners.embedded.batches import Batches
from citestream.runners.embedded.extraction import Extraction, Extractor
from citestream.runners.embedded.shuffle import BYTES_A_CITATION, Events
from citestream.runners.embedded.stages import MATCH_TABLE, MATCHING, ONLY_PREFIX
from citestream.runners.embedded.upgrades import Upgrades
from processors.contributors.settings import OrcidSettings
from processors.extract import citing
from processors.extract.work_rows import decode_row
from processors.match.join.counts import MatchCounts, read_counts
from producers.destinations.protocol import Destination, Prepared, Tally
from sinks.feed.skipped import SkippedFeed
from sinks.feed.write import Feed
from sinks.store import kept
from sinks.store.counting import count_rest
from sinks.store.locate import Partitions
from sinks.store.view import POSTPONED, View
from sinks.store.write import FIRST_LOAD, CitationStore, partition_path

if TYPE_CHECKING:
    from processors.contributors.people import Authorship

_TABLES = ("works", "holders", "waiting", "dead-letters", MATCH_TABLE, "contributors", POSTPONED)
_LARGE_INPUT_BYTES = 20
"""For each stored citation. After such an input, counting anew is cheaper than keeping count."""
_KEPT_PREFIXES = "kept prefixes"


class EmbeddedIndex(Destination, Closable):
    """The one writer of a state directory."""

    def __init__(
        self,
        directory: Path,
        *,
        repair: bool = True,
        match: bool = False,
        relations: bool = False,
        describe: bool = True,
        feed: FeedSettings | None = None,
        contributors: OrcidSettings | None = None,
        batch_size: int | None = None,
        cores: int | None = None,
        clock: Clock | None = None,
        heartbeat: Heartbeat = no_heartbeat,
    ) -> None:
        """Open or create the state.

        All shards together hold `batch_size` citations in memory, and RocksDB compacts on `cores`.
        """
        self.partitions = Partitions({0: partition_path(directory, 0)}, 1)
        self.clock, self.heartbeat = clock or Clock(), heartbeat
        with ExitStack() as stack:
            stack.enter_context(StateWriter(directory, "embedded", partitions=1, repair=repair))
            opened = stack.enter_context(closing(Feed(directory, feed))) if feed else None
            if match:  # which triples the state, and is slow enough to hide the cost
                mark_as_dense(self.partitions.paths[0])
            self.store = CitationStore(
                self.partitions.paths[0],
                opened or SkippedFeed(directory),
                _TABLES,
                with_due=True,
                cores=cores,
            )
            self._database = database = stack.enter_context(self.store.database)
            self._chain = None
            if contributors:
                from processors.contributors.stage import OrcidChain

                chain = OrcidChain(contributors, directory, heartbeat=heartbeat)
                self._chain, self.passed_over = stack.enter_context(chain), chain.passed_over
            self._batches = batches = stack.enter_context(
                Batches(self.store, directory / "shuffle", batch_size, self.clock, heartbeat)
            )
            if not database.version():
                database.meta.put(FIRST_LOAD, b"")
            # Once a state has had any, it must follow each new version, or it would go stale.
            has_contributors = bool(contributors) or any(database.scan("contributors"))
            matches = match or database.meta.get(MATCHING) is not None
            relations = relations or is_on(database.table("works"))
            Upgrades(batches, self.clock, heartbeat).run(matches, has_contributors, relations)
            batches.commit()  # and so finish what a killed writer had left for later commits
            self._resources = stack.pop_all()
        self._dead_letters = database.table("dead-letters")
        scope = citing.Scope(repair, describes=describe or relations, relations=relations)
        self._extractor = Extractor(scope, has_contributors, matches)
        self.variant = "contributors" * bool(contributors) + " match" * matches
        self.variant += " relations" * relations
        self.has_relations = relations

    @contextmanager
    def loading(self, pool: Pool, gzipped_bytes: int) -> Iterator[None]:
        """Have `pool` apply the batches of this block, which replays an input of this size."""
        if self.store.kept.mark and gzipped_bytes > _LARGE_INPUT_BYTES * max(
            self.store.citations, 10**6
        ):
            self.store.kept.forget()
        self.commit()
        with self._batches.using(pool):
            yield

    def compact_rarely(self) -> None:
        """Rewrite the citations less often. For a temporary state, which one export scans."""
        self._database.compact_rarely("citations")

    def keep_only(self, prefixes: frozenset[bytes]) -> None:
        """From now on, drop citations under other prefixes. For a temporary state only.

        Only the first call in the state's life counts.
        """
        if self.kept_prefixes is None:
            self.mark(_KEPT_PREFIXES, b" ".join(prefixes))
        scope = self._extractor.scope._replace(prefixes=self.kept_prefixes)
        self._extractor = replace(self._extractor, scope=scope)

    def keep_only_arxiv(self, *, whole_index: bool) -> None:
        """From now on, drop all but citations of arXiv ids. For a temporary state only.

        Unless `whole_index`, register only arXiv's DOIs: no other bears on these citations.
        """
        if not whole_index:
            self._database.meta.put(ONLY_PREFIX, arxiv.DOI_PREFIX.partition("/")[0].encode())
            self.commit()
        scope = self._extractor.scope._replace(only_arxiv=True)
        self._extractor = replace(self._extractor, scope=scope)

    @property
    def kept_prefixes(self) -> frozenset[bytes] | None:
        saved = self.bookmark(_KEPT_PREFIXES)
        return None if saved is None else frozenset(saved.split())

    def datacite_prefixes(self) -> frozenset[bytes]:
        self.commit()
        return frozenset(key for key, row in self._database.scan("prefixes") if row)

    def preparer(self) -> Extractor:
        return self._extractor

    def deliver(self, prepared: Prepared[Extraction]) -> None:
        events, authorships = prepared.payload
        self._batches.begin_delivery()
        if authorships:
            self._take_authorships(authorships)
        self._keep(prepared.dead_letters)
        prepared.tally.add(self._batches.add(events))

    def finish_input(self) -> Tally:
        return self._batches.apply()

    def register(self, events: Sequence[Registration | Verdict | DeadLetter]) -> None:
        self._batches.begin_delivery()
        self._keep([event for event in events if isinstance(event, DeadLetter)])
        self._batches.send(
            Events(registrations=[e for e in events if not isinstance(e, DeadLetter)])
        )

    def bookmark(self, name: str) -> bytes | None:
        return self._database.meta.get((control.BOOKMARK + name).encode())

    def mark(self, name: str, value: bytes | None) -> None:
        self._database.meta.changes[(control.BOOKMARK + name).encode()] = value

    def commit(self) -> None:
        self._batches.commit()

    @contextmanager
    def producing(self, name: str) -> Iterator[None]:
        self._mark_producing(name)
        yield
        self._unmark_producing([name])
        if control.is_replay(name):
            self.end_first_load()

    def announcing(
        self, producer: str, bookmarks: Callable[[], Iterable[tuple[str, bytes]]]
    ) -> nullcontext[None]:
        """The state's lock keeps others from the marks, so they need no repeating."""
        self._mark_producing(producer)
        self.commit()
        return nullcontext()

    def end_loads(self, producers: Sequence[str]) -> None:
        self._unmark_producing(producers)
        self.end_first_load()

    def facts(self) -> dict[bytes, bytes]:
        starts = (control.BOOKMARK.encode(), control.PRODUCING.encode())
        return dict(row for s in starts for row in self._database.scan("default", s, s + b"\xff"))

    def _mark_producing(self, producer: str) -> None:
        meta = self._database.meta
        meta.put((control.PRODUCING + producer).encode(), b"%d" % self.clock.now())
        if meta.get(FIRST_LOAD) is not None:
            meta.put(FIRST_LOAD, b"under way")

    def _unmark_producing(self, producers: Sequence[str]) -> None:
        self.commit()
        for producer in producers:
            self._database.meta.delete((control.PRODUCING + producer).encode())
        self.commit()

    def end_first_load(self) -> None:
        """Tell readers that the index is whole, unless a replay into it was cut short."""
        meta, start = self._database.meta, control.PRODUCING.encode()
        marks = dict(self._database.scan("default", start, start + b"\xff"))
        if meta.get(FIRST_LOAD) and not control.unfinished_replays(marks, self.clock.now()):
            meta.changes[FIRST_LOAD] = None if self.store.citations else b""
            self.commit()

    def correct(self, corrections: Sequence[Correction]) -> None:
        """Set right in every stage what `verify` has found."""
        self._batches.begin_delivery()
        if self._extractor.with_contributors:
            from processors.contributors.stage import restate

            self.store.set_contributors(restate(self._database.table("contributors"), corrections))
        self._batches.send(Events(corrections=list(corrections)))

    def forget_bookmarks(self, start: str) -> None:
        """Delete those whose names have this `start`, as of the next commit."""
        first = (control.BOOKMARK + start).encode()
        for key, _ in self._database.scan("default", first, first + b"\xff"):
            self._database.meta.delete(key)

    def flush(self) -> None:
        """Commit, and leave the state in the form that readers open fastest."""
        self.commit()
        self._database.flush()

    def stop_writing(self) -> None:
        """Flush, and give up any compaction. The state stays locked, and only `close` is left."""
        self.flush()
        self._database.close()

    def finish_counts(self, pool: Pool) -> None:
        """Commit, and count what the kept counts do not cover yet, unless the clock is stopped."""

        def go_on() -> bool:
            self.heartbeat()
            return not self.clock.stopped

        self.flush()
        if self.store.kept.mark != kept.END and self.store.citations:
            with View(self.partitions) as view:
                count_rest(self.store, view, pool, go_on)

    def has_bookmarks(self, start: str) -> bool:
        """Whether the name of any committed bookmark has this `start`."""
        first = (control.BOOKMARK + start).encode()
        return any(self._database.scan("default", first, first + b"\xff"))

    def newest_work(self) -> int:
        """The latest `indexed` time among the stored works that is not in the future, or 0.

        In milliseconds. Reads the whole table of works, as of the last commit.
        """
        now, newest = self.clock.now(), 0
        for page in self._database.scan_pages("works", b"1", b"\xff"):
            self.heartbeat()
            times = (decode_row(row).indexed for _, row in page)
            newest = max(newest, *(time for time in times if not is_future(time, now)), 0)
        return newest

    def match_counts(self) -> MatchCounts | None:
        """Return the whole state's counts as of the last commit, or None if matching is off."""
        return read_counts(self._database.table(MATCH_TABLE)) if self._extractor.matches else None

    def dead_letters(self) -> Iterator[bytes]:
        """Return the committed dead letters, as JSON."""
        return (letter for _, letter in self._database.scan("dead-letters"))

    def forget_dead_letters(self, letters: Sequence[DeadLetter]) -> None:
        self._dead_letters.changes.update(dict.fromkeys(map(DeadLetter.key, letters)))

    def _take_authorships(self, batch: Sequence["Authorship"]) -> None:
        """Validate the authors' iDs; or, with no chain, void those that these versions change."""
        from processors.contributors.stage import put_off, update

        table, chain, now = self._database.table("contributors"), self._chain, self.clock.now()
        events = update(table, batch, chain, now) if chain else put_off(table, batch, now)
        self.store.set_contributors(events)
        self._batches.weight += len(batch)

    def _keep(self, letters: Sequence[DeadLetter]) -> None:
        for letter in letters:
            self._dead_letters.put(letter.key(), encode(letter))
            self._batches.weight += 1 + len(letter.record) // BYTES_A_CITATION

    def close(self) -> None:
        """Release the state, and drop what has not been committed."""
        self._resources.close()
