"""Exporting: from citation stores to the output files.

Workers each take a range of cited DOIs, and spill its lines and its rows of the two tables. The
files are then put together from the spills.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from citecore.entries import count_codes
from citecore.registry import REGISTRY_OF_ROW, without_time
from citecore.runtime.progress import Progress
from citecore.runtime.workers import Pool
from citecore.storage.files import scratch
from sinks.export import lines
from sinks.export.outputs import Outputs
from sinks.export.spill import Spill, Spilled
from sinks.export.writing import write_files
from sinks.store.census import Census, count_parts
from sinks.store.groups import Placement, classify
from sinks.store.locate import Partitions
from sinks.store.overview import Overview, overview_of
from sinks.store.pages import LongWork, Page, observed
from sinks.store.view import KeyRange, View

if TYPE_CHECKING:
    from sinks.export.row_spill import SpilledRows
    from sinks.export.works import CountCited

_CITATIONS_A_TASK = 100_000
_MOST_CITATIONS_A_TASK = 5_000_000


def export(
    view: View,
    outputs: Outputs,
    pool: Pool,
    temp_dir: Path | None = None,
    count_cited: "CountCited | None" = None,
) -> Overview:
    """Write `outputs` as of one moment of each partition.

    No file replaces an earlier one until all are complete. The scratch files in `temp_dir` come to
    about a tenth of the outputs as plain text, and about three times the edge list. The table of
    works needs `count_cited`.
    """
    census, spills, edge_spills, work_spills = Census(), [], [], []
    partitions, citations = view.frozen(), view.counts().citations
    count = max(
        min(pool.size * 6, citations // _CITATIONS_A_TASK), citations // _MOST_CITATIONS_A_TASK
    )
    with scratch(temp_dir) as folder, ExitStack() as drafts:
        tasks = [_Task(keys, folder / f"{n}.spill") for n, keys in enumerate(view.ranges(count))]
        with Progress("Sorting the citations", len(tasks)) as progress:
            for spilled in pool.map(partial(_spill_range, partitions, outputs), tasks):
                census.add(spilled.census)
                spills.append(spilled.lines)
                edge_spills += [spilled.edges] if spilled.edges else []
                work_spills += [spilled.works] if spilled.works else []
                progress.show(len(spills))
        known_authors = partial(_known_authors, partitions) if view.has_contributors else None
        files, layout = outputs.citation_files(), outputs.layout
        write_files(files, spills, pool, drafts, layout, known_authors, view.has_relations)
        if outputs.edges:
            from sinks.export import edges, parquet

            file = edges.parquet_file(Path(outputs.edges), view, edge_spills)
            parquet.write_parquet([file], pool, drafts)
        if outputs.works:
            from sinks.export import parquet, works

            assert count_cited
            path, with_matched = Path(outputs.works), outputs.with_matched
            file = works.parquet_file(path, view, work_spills, count_cited, with_matched)
            parquet.write_parquet([file], pool, drafts)
        if outputs.crossref_index or outputs.datacite_index:
            from sinks.export import index_files

            index_files.write(view, outputs, drafts)
    return overview_of(census, outputs.source, view.prefixes)


class _Task(NamedTuple):
    keys: KeyRange
    spill: Path


class _SpilledRange(NamedTuple):
    census: Census
    lines: Spilled
    edges: "SpilledRows | None"
    works: "SpilledRows | None"


def _spill_range(partitions: Partitions, outputs: Outputs, task: _Task) -> _SpilledRange:
    """Read the citations of a key range once, for all outputs."""
    with View(partitions, with_matched=outputs.with_matched) as view, ExitStack() as stack:
        spiller = _Spiller(outputs, view.prefixes, Spill(task.spill))
        items, spilled_edges, counts = view.works(task.keys), None, None
        if outputs.edges:
            from sinks.export import edges
            from sinks.export.row_spill import RowSpill

            rows = stack.enter_context(
                RowSpill(task.spill.with_suffix(".edges"), edges.page_schema(view))
            )
            items = observed(
                items, lambda page: rows.add(edges.page_rows(view, page, outputs.source))
            )
            spilled_edges = rows.spilled
        if outputs.works:
            from sinks.export.works import WorkCounts

            counts = WorkCounts(task.spill.with_suffix(".works"), view, task.keys)
            items = observed(items, stack.enter_context(counts).add_page)
        for item in items:
            if isinstance(item, Page):
                spiller.add_page(item)
            else:
                spiller.add_long_work(item)
        spilled_works = counts.finish() if counts else None
    return _SpilledRange(spiller.census, spiller.spill.close(), spilled_edges, spilled_works)


def _known_authors(partitions: Partitions, works: Iterable[str]) -> set[str]:
    with View(partitions) as view:
        return view.with_known_authors(works)


class _Spiller:
    """Counts every work, and spills the lines of those that go to an output."""

    def __init__(self, outputs: Outputs, prefixes: frozenset[str], spill: Spill) -> None:
        self.spill, self.census = spill, Census()
        self._outputs, self._prefixes = outputs, prefixes
        self._written = {group for _, group in outputs.citation_files()}
        self._place_of = cache(self._classify)

    def add_page(self, page: Page) -> None:
        entries = lines.Entries(page.entries, self._outputs.layout)
        self.census.count_page(page, entries.codes)
        entries.spill_works(self.spill, page.sizes, list(map(self._start, page.heads, page.rows)))

    def add_long_work(self, work: LongWork) -> None:
        counts = count_parts([[]])

        def shares() -> Iterator[lines.Share]:
            for part in work.parts:
                entries = lines.Entries(part, self._outputs.layout)
                counts.update({by: counts[by] + n for by, n in count_codes(entries.codes).items()})
                yield from entries.shares(0, len(part))

        if start := self._start(work.head, work.row):
            lines.spill_long_work(self.spill, *start, shares())
        else:
            counts = count_parts(work.parts)
        self.census.count_work(work.head, work.row, counts)

    def _start(self, head: bytes, row: bytes | None) -> lines.LineStart | None:
        """None if the work's line goes to no file."""
        cited, _, kind = head.decode().partition("\t")
        if row is None:
            place = self._place_of(kind, None, cited.partition("/")[0] in self._prefixes)
        else:
            place = self._place_of(kind, row if row in REGISTRY_OF_ROW else without_time(row), True)
        return place and (place.group, lines.line_head(cited, *place))

    def _classify(self, kind: str, row: bytes | None, prefix_is_known: bool) -> Placement | None:
        place = classify(
            "doi" if kind == "doi" else "arxiv",
            row,
            self._outputs.source,
            prefix_is_known=prefix_is_known,
        )
        return place if place and place.group in self._written else None
