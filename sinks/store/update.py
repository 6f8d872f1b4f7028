"""The sink stage: what one commit changes in a store. A sink makes one update, a shard its own.

Give it events, and then call `compare`, `count_changes`, `add_count_changes`, `lines` and `finish`,
in this order. Between them, shards exchange what they know of each other's cited works.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgspec

from citecore.aliases import Alias, Recall
from citecore.citations import Citations, Registry, cited_of_each
from citecore.descriptions import Citing, Described
from citecore.events import Registration, Verdict
from citecore.notices import Notice
from citecore.registry import REGISTRY_OF_ROW, News, register
from citecore.statements import Statement
from citecore.storage.rocks import Database
from sinks.feed.changes import Change, changes_of_citations, changes_of_notices, changes_to_valid
from sinks.feed.pieces import Piece, write_piece
from sinks.store import described, kept, recalls, statements
from sinks.store.census import ByProvenance

SAMPLE = b"sample "
"""Starts the meta rows that hold a fair sample of cited DOIs, where an export splits its work."""
_SAMPLES, _SAMPLE_EVERY = 512, 1024
_LINES_AT_ONCE = 4096

Registered = dict[Registry, list[bytes]]
"""The DOIs that each registry has gained."""


class StoreCounts(msgspec.Struct):
    citations: int = 0
    """Rows: a cited arXiv DOI has two, one of each kind."""
    crossref: int = 0
    datacite: int = 0
    last_seq: int = 0


class Additions(msgspec.Struct):
    """What new registrations and citations add to a store's counts, prefixes and samples."""

    counts: StoreCounts
    prefixes: dict[bytes, bytes]
    samples: dict[bytes, bytes | None]

    @classmethod
    def of(cls, news: Sequence[News]) -> "Additions":
        counts, prefixes = StoreCounts(), {}
        for doi, registry, previous in news:
            prefix, slash, _ = doi.partition("/")
            if registry == "datacite" or prefix not in prefixes:
                prefixes[prefix] = registry
            if slash:
                counts.crossref += registry == "crossref"
                counts.datacite += (registry == "datacite") - (previous == "datacite")
        rows = {p.encode(): b"datacite" if by == "datacite" else b"" for p, by in prefixes.items()}
        return cls(counts, rows, {})


class UpdateSettings(NamedTuple):
    directory: Path
    """The store's, where the feed's piece is written."""
    has_feed: bool
    with_due: bool
    """The store keeps a list of the cited works to ask doi.org about."""
    with_notices: bool = False
    """A change to a work's notice is one for the feed."""


class UpdateSummary(NamedTuple):
    """What an update changes in the rows that all shards share."""

    additions: Additions
    newest: described.Newest
    recount: kept.CensusChange | None
    has_recalls: bool
    has_lines: bool
    """True also if they are not written, for lack of a feed."""
    piece: Piece | None


class StoreUpdate:
    """Changes a database's tables in memory. `CitationStore.add` takes the summary of that."""

    def __init__(self, database: Database, settings: UpdateSettings) -> None:
        self._database, self._settings = database, settings
        self._citations: Citations = database.table("citations").changes
        """After `compare`: exactly the citations that differ from the stored ones."""
        self._revised: Citations = {}
        self._replaced: dict[bytes, bytes] = {}
        """The stored entries of those of `_citations` that have one."""
        self._news: list[News] = []
        self._turned_valid: list[News] = []
        self._newest: described.Newest = {}
        self._updated: set[str] = set()
        """The works whose notice may have changed."""
        self._notices: dict[str, Notice | None] = {}
        """After `compare`: those that have changed, if they are for the feed."""
        self._count_changes: list[tuple[str, ByProvenance]] = []

    def register(self, events: Sequence[Registration | Verdict]) -> list[News]:
        """Record the events in the index. Returns what it did not know."""
        self._news += (news := register(self._database.table("index"), events))
        return news

    def describe(self, events: Sequence[Described]) -> None:
        described.describe(self._database.table(described.DESCRIPTIONS), events)
        self._newest = described.later(self._newest, described.newest_among(events))

    def list_cited(self, events: Iterable[Citing]) -> None:
        described.list_cited(self._database.table(described.CITES), events)

    def file_statements(self, events: Iterable[Statement]) -> None:
        self._updated |= statements.file(self._database.table(statements.STATEMENTS), events)

    def note_recalls(self, events: Iterable[Alias | Recall]) -> None:
        recalls.note(self._database.table(recalls.TABLE), events)

    def cite(self, first: Iterable[Citations], revised: Iterable[Citations]) -> None:
        """Add or retract citations. Those in `first` are known to be new, which saves reading."""
        for citations in first:
            self._citations.update(citations)
        for citations in revised:
            self._revised.update(citations)

    def compare(self) -> None:
        """Find which citations and notices differ from the stored, and which DOIs turn valid."""
        notices = statements.settle_notices(self._database, self._updated)
        self._notices = notices if self._settings.with_notices else {}
        citations, revised, self._revised = self._citations, self._revised, {}
        unknown = [key for key in revised if citations.pop(key, None) is None]
        stored = dict(zip(unknown, self._database.table("citations").stored(unknown), strict=True))
        for key, new in revised.items():
            if new != (old := stored.get(key)):
                citations[key] = new
                if old:
                    self._replaced[key] = old
        if self._settings.has_feed:
            self._turned_valid = list(self._cited_news())
        elif not citations:  # one is enough to know that the feed lacks a line
            self._turned_valid = list(islice(self._cited_news(), 1))

    def registered(self) -> Registered:
        found: Registered = {"datacite": [], "crossref": []}  # in the order of their rank
        for new in self._news:
            found[new.registry].append(new.doi.encode())
        return found

    def count_changes(self) -> list[tuple[str, ByProvenance]]:
        """Return the citations gained and lost by each `cited TAB kind` whose counts are kept."""
        return kept.count_changes(self._database, self._citations, self._replaced)

    def add_count_changes(self, changes: Iterable[tuple[str, ByProvenance]]) -> None:
        """Take in the `count_changes` of any update, for the cited DOIs that this one owns."""
        self._count_changes += changes

    def line_count(self) -> int:
        count = len(self._turned_valid) + len(self._notices) + len(self._citations)
        return count if self._settings.has_feed else 0

    def lines(self, time: str, elsewhere: Iterable[Registered] = ()) -> Iterator[list[Change]]:
        """Return the feed's lines, without their `seq`. `elsewhere` is of the other shards."""
        if not self._settings.has_feed:
            return
        yield changes_to_valid(self._turned_valid, time)
        keys = list(self._citations)
        registries = self._registries([*keys, *map(str.encode, self._notices)], elsewhere)
        yield changes_of_notices(self._notices, registries, time)
        for start in range(0, len(keys), _LINES_AT_ONCE):
            some = keys[start : start + _LINES_AT_ONCE]
            old, new = list(map(self._replaced.get, some)), list(map(self._citations.get, some))
            yield changes_of_citations(some, old, new, registries, time)

    def restatements(self, citations: Citations, time: str) -> list[Change]:
        """Return a line for each of these citations that has changed nothing, and so has none."""
        keys = [key for key in citations if key not in self._citations]
        entries = list(map(citations.get, keys))
        return changes_of_citations(keys, entries, entries, self._registries(keys, ()), time)

    def finish(self, lines: Iterable[Sequence[Change]], first_seq: int) -> UpdateSummary:
        """Number the lines and write them durably as a piece, and complete the tables' changes."""
        database, citations, settings = self._database, self._citations, self._settings
        recalls.notice(database, citations)
        additions = Additions.of(self._news)
        retracted = sum(citations[key] is None for key in self._replaced)
        additions.counts.citations = len(citations) - len(self._replaced) - retracted
        for key in islice(citations, _SAMPLE_EVERY // 2, None, _SAMPLE_EVERY):
            slot = b"%b%d" % (SAMPLE, zlib.crc32(key) % _SAMPLES)
            additions.samples[slot] = key.partition(b"\t")[0]
        return UpdateSummary(
            additions,
            self._newest,
            kept.recount(database, self._count_changes, with_due=settings.with_due),
            has_recalls=bool(database.table(recalls.TABLE).changes),
            has_lines=bool(citations or self._turned_valid or self._notices),
            piece=write_piece(settings.directory, lines, first_seq),
        )

    def _cited_news(self) -> Iterator[News]:
        """Return the last news of each newly registered DOI that has stored citations."""
        by_start = {f"{new.doi}\t".encode(): new for new in self._news}
        cited = self._database.values_under("citations", sorted(by_start))
        return (by_start[start] for start, _ in cited)

    def _registries(
        self, keys: list[bytes], elsewhere: Iterable[Registered]
    ) -> dict[str, Registry | None]:
        """Return the registry, as of this commit, of each DOI that these citations cite."""
        cited, found = set(cited_of_each(keys)), dict[bytes, Registry | None]()
        for registered in elsewhere:
            for registry, dois in registered.items():
                found |= dict.fromkeys(cited.intersection(dois), registry)
        asked = list(cited.difference(found))
        rows = self._database.table("index").get_many(asked)
        found.update(zip(asked, map(REGISTRY_OF_ROW.get, rows), strict=True))
        return dict(zip(map(bytes.decode, found), found.values(), strict=True))
