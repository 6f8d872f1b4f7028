"""Passes that count a store's citations: to keep the counts, or for a reader that finds none."""

from collections.abc import Callable, Iterator
from functools import partial

from citecore.citations import cited_of
from citecore.runtime.progress import Progress
from citecore.runtime.workers import Pool
from sinks.store import kept
from sinks.store.census import Census
from sinks.store.locate import Partitions
from sinks.store.pages import by_work
from sinks.store.view import KeyRange, View
from sinks.store.write import CitationStore

_CITATIONS_A_TASK = 200_000
_CITATIONS_A_STEP = 30_000


def count_rest(store: CitationStore, view: View, pool: Pool, go_on: Callable[[], bool]) -> None:
    """Count the citations not yet counted, and commit each range, for as long as `go_on` allows.

    `view` must include the latest commit.
    """
    mark = store.kept.mark
    ranges = view.ranges(view.counts().citations // _CITATIONS_A_TASK)
    left = [KeyRange(max(start, mark), stop) for start, stop in ranges if stop > mark]
    stretches = pool.map(partial(_count_range, view.frozen(), store.kept.with_due), left)
    with Progress("Counting the citations", len(left)) as progress:
        for done, stretch in enumerate(stretches, 1):
            store.kept.advance(stretch)
            store.commit(sync=False)
            progress.show(done)
            if not go_on():
                return


def count_a_little(store: CitationStore) -> None:
    """Move the mark of a store on by a fraction of a second's work, and commit."""
    database, end = store.database, kept.END

    def pages() -> Iterator[list[tuple[bytes, bytes]]]:
        nonlocal end
        read = 0
        for page in filter(None, database.scan_pages("citations", store.kept.mark, kept.END)):
            if end == kept.END and (read := read + len(page)) > _CITATIONS_A_STEP:
                end = cited_of(page[-1][0]) + b"\n"  # just after both kinds of this work
            if page[-1][0] >= end:
                yield from filter(None, [[row for row in page if row[0] < end]])
                return
            yield page

    works = by_work(pages(), partial(database.read_sorted, "index"))
    stretch = kept.count_stretch(works, end, with_due=store.kept.with_due)
    store.kept.advance(stretch._replace(end=end))
    store.commit(sync=False)


def kept_census(view: View) -> Census | None:
    """Return the sum of all partitions' kept counts, or None if one is not counted yet."""
    census = Census()
    for database in view.databases():
        if (own := kept.read_census(database)) is None:
            return None
        census.add(own)
    return census


def take_census(view: View, pool: Pool) -> Census:
    """Return the census that a pass over all citations gives."""
    census, ranges = Census(), view.ranges(view.counts().citations // _CITATIONS_A_TASK)
    for stretch in pool.map(partial(_count_range, view.frozen(), False), ranges):
        census.add(stretch.census)
    return census


def _count_range(partitions: Partitions, with_due: bool, keys: KeyRange) -> kept.CountedRange:
    with View(partitions) as view:
        return kept.count_stretch(view.works(keys), keys.stop, with_due=with_due)
