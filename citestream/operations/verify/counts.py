"""Checking what a store keeps in sum: its counts, its prefixes, and the table `kept`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product

from citecore.registry import REGISTRY_OF_ROW, News
from citecore.runtime.workers import Pool
from citecore.storage.rocks import Database, Row
from citestream.operations.verify.findings import Findings
from citestream.operations.verify.scans import Check, Scan, ScannedPage, Totals
from citestream.operations.verify.tables import Tables, TablesHandle
from sinks.store import kept
from sinks.store.census import Census
from sinks.store.pages import by_work
from sinks.store.update import Additions, StoreCounts
from sinks.store.view import KeyRange
from sinks.store.write import read_counts

INDEX = Scan.under("index", b"")

_CITATIONS_A_TASK = 25_000


@dataclass
class _Recount:
    """What a pass over some of a store's citations has found."""

    citations: int = 0
    census: Census = field(default_factory=Census)
    kept_rows: int = 0
    """How many rows of the table `kept` these cited works call for."""
    are_rows_right: bool = True

    def add(self, other: "_Recount") -> None:
        self.citations += other.citations
        self.census.add(other.census)
        self.kept_rows += other.kept_rows
        self.are_rows_right &= other.are_rows_right


def checks(_: Tables) -> Iterator[tuple[Scan, Check]]:
    yield INDEX, _count_index


def _count_index(tables: Tables, page: ScannedPage) -> Iterator[Totals]:
    """Count a store's registered DOIs, and the prefixes of them that it does not list."""
    number = page.partition
    assert number is not None
    true = _additions(page.rows)
    listed = tables.view.database(number).table("prefixes").get_many(list(true.prefixes))
    yield Totals(
        {
            ("crossref", number): true.counts.crossref,
            ("datacite", number): true.counts.datacite,
            ("unlisted prefixes", number): listed.count(None),
        }
    )


def check_stores(handle: TablesHandle, pool: Pool, totals: Totals, findings: Findings) -> None:
    """Check each partition's store, by the totals of `checks`. Counts `findings.citations`."""
    tables = handle.open()
    view, recounts = tables.view, defaultdict[int, _Recount](_Recount)
    ranges = view.ranges(view.counts().citations // view.partitions.total // _CITATIONS_A_TASK)
    tasks = list(product(view.partitions.paths, ranges))
    for (number, _), more in zip(tasks, pool.map(partial(_recount, handle), tasks), strict=True):
        recounts[number].add(more)
    for number, path in view.partitions.paths.items():
        stored = read_counts(database := view.database(number))
        true = [totals[name, number] for name in ("crossref", "datacite", "unlisted prefixes")]
        if true != [stored.crossref, stored.datacite, 0]:
            findings.add_miscount(f"the DOIs or their prefixes, in {path}")
            findings.needs_new_sinks = not tables.is_embedded
        findings.citations += recounts[number].citations
        if not _is_kept_right(database, recounts[number]):
            findings.add_miscount(f"the citations, in {path}")


def counted(database: Database) -> Additions:
    """Return a store's true counts and prefixes, by a pass over its citations and its index."""
    citations = sum(map(len, database.scan_pages("citations", b"", b"\xff")))
    total = Additions(StoreCounts(citations), {}, {})
    for more in map(_additions, database.scan_pages(*INDEX)):
        total.counts.crossref += more.counts.crossref
        total.counts.datacite += more.counts.datacite
        total.prefixes |= {
            p: max(row, total.prefixes.get(p, b"")) for p, row in more.prefixes.items()
        }
    return total


def _additions(index_rows: Iterable[Row]) -> Additions:
    return Additions.of(
        [
            News(key.decode(), of, None)
            for key, row in index_rows
            if (of := REGISTRY_OF_ROW.get(row))
        ]
    )


def _recount(handle: TablesHandle, task: tuple[int, KeyRange]) -> _Recount:
    """Count a range of one store's citations, and compare its rows of the table `kept`."""
    (number, keys), tables, found = task, handle.open(), _Recount()
    database = tables.view.database(number)

    def counted_pages() -> Iterator[list[Row]]:
        for page in filter(None, database.scan_pages("citations", *keys)):
            found.citations += len(page)
            yield page

    pages = counted_pages()
    try:
        for works in by_work(pages, partial(database.read_sorted, "index")):
            _, census, rows = kept.count_stretch([works], keys.stop, with_due=tables.is_embedded)
            stored = database.table(kept.TABLE).get_many(list(rows))
            is_same = all(map(kept.says_the_same, stored, rows.values()))
            found.add(_Recount(0, census, len(rows), is_same))
    except (ValueError, LookupError):  # an entry is damaged, which another check reports
        found.are_rows_right = False
        for _ in pages:  # the rest must still be counted
            pass
    return found


def _is_kept_right(database: Database, true: _Recount) -> bool:
    """True also while the kept counts do not cover the store: their pass will set all right."""
    if (stored := kept.read_census(database)) is None:
        return True
    floor = max(true.census.leaders.floor, stored.leaders.floor)
    for census in (true.census, stored):
        census.leaders.raise_floor(floor)
    rows = sum(map(len, database.scan_pages(kept.TABLE, b"", b"\xff")))
    return (
        true.are_rows_right
        and true.citations == read_counts(database).citations
        and true.kept_rows + len(+true.census.absent) == rows
        and _in_sum(true.census) == _in_sum(stored)
    )


def _in_sum(census: Census) -> tuple[object, ...]:
    """Return a census in a form that equals that of any other with the same figures."""
    citations = Counter(
        {(of, by): n for of, own in census.citations.items() for by, n in own.items()}
    )
    return census.works, citations, census.absent, census.leaders.members
