"""A store: one partition's citations, and what is known of the DOIs that they cite.

| table       | key                         | value                           |
|-------------|-----------------------------|---------------------------------|
| `citations` | `cited TAB kind TAB citing` | the `cited_by` entry, as JSON   |
| `index`     | DOI                         | see `citecore.registry`         |
| `prefixes`  | prefix of a registered DOI  | `datacite` if it has any such   |
| `orcids`    | DOI                         | its authors' iDs, if validated  |
| `kept`      | see `kept.py`               |                                 |
| `recalls`   | see `recalls.py`            |                                 |

`described.py` and `statements.py` have two more each. `update.py` works out a commit's changes, and
this module commits them.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

import msgspec

from citecore.events import Contributors
from citecore.storage.rocks import Database
from sinks.feed.skipped import SkippedFeed
from sinks.feed.write import Feed
from sinks.store import described, kept, recalls, statements
from sinks.store.outbox import FeedOutbox
from sinks.store.update import Additions, StoreCounts, UpdateSettings, UpdateSummary

TABLES = (
    "citations",
    "index",
    "prefixes",
    "orcids",
    kept.TABLE,
    recalls.TABLE,
    *described.TABLES,
    *statements.TABLES,
)

OFFSETS = b"offsets"
"""The meta row in which a sink keeps the next offset of each topic."""
FIRST_LOAD = b"first load"
"""A meta row that an embedded state has until a load has ended and left it with citations. It is
empty while no load is under way."""

_COUNTS = b"counts"


def partition_path(state: Path, number: int) -> Path:
    return state / "partitions" / str(number)


def read_counts(database: Database) -> StoreCounts:
    return msgspec.json.decode(database.meta.get(_COUNTS) or b"{}", type=StoreCounts)


def read_offsets(database: Database) -> dict[str, int]:
    return msgspec.json.decode(database.meta.get(OFFSETS) or b"{}", type=dict[str, int])


class CitationStore:
    """The writer of a store. Nothing is durable, or in the feed, before `commit`."""

    def __init__(
        self,
        path: Path,
        feed: Feed | SkippedFeed | None,
        more_tables: Iterable[str] = (),
        *,
        with_due: bool = False,
        cores: int | None = None,
    ) -> None:
        """`with_due` keeps a list of the cited works to ask doi.org about.

        `feed` is None only for a store that no reader of a feed will ever see.
        `cores` is how many RocksDB may compact on, as for `Database`.
        """
        path.parent.mkdir(parents=True, exist_ok=True)
        self.database = Database(path, (*TABLES, *more_tables), scanned="citations", cores=cores)
        self.index = self.database.table("index")
        self._counts = read_counts(self.database)
        self.kept = kept.KeptCounts(self.database, with_due=with_due)
        self.recalls = recalls.DueEntries(self.database)
        self._feed = feed if isinstance(feed, Feed) else None
        self._skipped = feed if isinstance(feed, SkippedFeed) else None
        self.settings = UpdateSettings(
            path, self._feed is not None, with_due, bool(feed and feed.has_notices)
        )
        self._has_lines = False
        """Whether the next commit has changes that are for the feed, if that is written."""
        if feed:
            feed.last_seq = max(feed.last_seq, self._counts.last_seq)
        if self._feed and self._counts.citations and not self._counts.last_seq:
            self._feed.note_earlier_load()
        self._outbox = FeedOutbox(self.database)
        if self._feed:
            self._outbox.publish(self._feed)

    @property
    def citations(self) -> int:
        return self._counts.citations

    @property
    def next_seq(self) -> int:
        """The number that the feed's next line must have."""
        return self._feed.last_seq + 1 if self._feed else 0

    def add(self, update: UpdateSummary) -> None:
        """Take in an update whose rows are among the database's changes.

        Updates with lines must come in the order of their numbers.
        """
        self._account_for(update.additions)
        described.note_newest(self.database.meta, update.newest)
        if update.recount:
            self.kept.add(update.recount)
        self.recalls.may_be_due |= update.has_recalls
        self._has_lines |= update.has_lines
        if self._feed and update.piece:
            self._outbox.add(update.piece)
            self._feed.last_seq = self._counts.last_seq = update.piece.last_seq

    def recount(self, true: Additions) -> None:
        """Take the counts and prefixes of a pass, and have `kept` counted anew."""
        self._counts = StoreCounts(last_seq=self._counts.last_seq)
        self._account_for(true)
        self.kept.forget()

    def set_contributors(self, events: Iterable[Contributors]) -> None:
        orcids = self.database.table("orcids")
        for event in events:
            listed = " ".join(event.orcids).encode() if event.known else None
            orcids.changes[event.doi.encode()] = listed

    def commit(self, *, sync: bool = True) -> None:
        """Write all tables and `database.meta` at once, then append to the feed."""
        self.kept.check_leaders()
        if self.kept.mark == kept.END:
            self._counts.citations = self.kept.citations
        self.database.meta.put(_COUNTS, msgspec.json.encode(self._counts))
        skipped, self._has_lines = self._skipped if self._has_lines else None, False
        with skipped.missing_changes() if skipped else nullcontext():
            self.database.commit(sync=sync or bool(self._feed and self._outbox.pieces))
        if self._feed:
            self._outbox.publish(self._feed)

    def _account_for(self, additions: Additions) -> None:
        self._counts.citations += additions.counts.citations
        self._counts.crossref += additions.counts.crossref
        self._counts.datacite += additions.counts.datacite
        self.database.meta.changes.update(additions.samples)
        table, prefixes = self.database.table("prefixes"), additions.prefixes
        for (prefix, row), old in zip(
            prefixes.items(), table.get_many(list(prefixes)), strict=True
        ):
            if old is None or row > old:
                table.put(prefix, row)
