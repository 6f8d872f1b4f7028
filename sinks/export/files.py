"""Exporting: from citation stores to the output files."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from citecore.citations import Group
from citecore.entries import count_provenances
from citecore.registry import Reason
from citecore.runtime.workers import Pool
from citecore.storage.files import scratch
from sinks.export import lines
from sinks.export.outputs import Outputs
from sinks.export.spill import Spill, Spilled
from sinks.store.groups import classify
from sinks.store.locate import Partitions
from sinks.store.overview import MOST_CITED, Overview
from sinks.store.view import Piece, View

_CITATIONS_A_TASK = 100_000


def export(view: View, outputs: Outputs, pool: Pool, temp_dir: Path | None = None) -> Overview:
    """Write `outputs` as of one moment of each partition.

    No file replaces an earlier one until all are complete. Needs scratch space for as much as it
    writes. With no files named, it only counts.
    """
    overview, partitions = Overview(), view.frozen()
    with scratch(temp_dir) as folder, ExitStack() as drafts:
        count = min(pool.size * 4, view.counts().citations // _CITATIONS_A_TASK)
        tasks = [
            _Task(partitions, start, stop, outputs, folder / f"{number}.spill")
            for number, (start, stop) in enumerate(view.ranges(count))
        ]
        spills = []
        for spilled, found in pool.map(_spill_range, tasks):
            spills.append(spilled)
            overview.add(found)
        lines.write_files(outputs.citation_files(), spills, drafts)
        if outputs.edges or outputs.crossref_index or outputs.datacite_index:
            from sinks.export import parquet

            parquet.write(view, outputs, drafts)
    return overview


class _Task(NamedTuple):
    partitions: Partitions
    start: bytes
    stop: bytes
    outputs: Outputs
    spill: Path


def _spill_range(task: _Task) -> tuple[Spilled, Overview]:
    spill, tally = Spill(task.spill), _Tally()
    source, layout = task.outputs.source, task.outputs.layout
    written = {group for _, group in task.outputs.citation_files()}

    def shares(group: Group, pieces: Iterator[Piece]) -> Iterator[Sequence[lines.Share | None]]:
        for _, _, entries in pieces:
            mined = tally.entries(group, entries)
            if group in written:
                yield lines.shares(entries, mined, layout)

    with View(task.partitions) as view:
        prefixes = view.prefixes
        for key, pieces in groupby(view.pieces(task.start, task.stop), itemgetter(0)):
            _, row, entries = first = next(pieces)
            cited, kind, _ = key.decode().split("\t")
            if not (placed := classify(cited, kind == "arxiv", row, source, prefixes)):
                continue
            group, reason = placed
            head = lines.line_head(cited, group, reason)
            if second := next(pieces, None):
                lines.spill_long_work(
                    spill, group, head, shares(group, chain((first, second), pieces))
                )
            else:
                mined = tally.entries(group, entries)
                if group in written:
                    lines.spill_work(spill, group, head, lines.shares(entries, mined, layout))
            tally.work(cited, group, reason)
    return spill.close(), tally.overview()


class _Tally:
    """Builds an `Overview` at little cost for each work."""

    def __init__(self) -> None:
        self._overview = Overview()
        self._citers = 0

    def entries(self, group: Group, entries: Sequence[bytes]) -> int:
        """Count entries of the current work. Returns how many are mined."""
        counts = count_provenances(entries)
        self._citers += len(entries)
        for provenance, count in counts.items():
            self._overview.citations[group, provenance] += count
        return counts["mined"]

    def work(self, cited: str, group: Group, reason: Reason | None) -> None:
        """End the current work."""
        overview, most_cited = self._overview, self._overview.most_cited
        overview.works[group] += 1
        if reason:
            overview.reasons[reason] += 1
        elif len(most_cited) < MOST_CITED:
            heapq.heappush(most_cited, (self._citers, cited, group))
        elif self._citers >= most_cited[0][0]:
            heapq.heappushpop(most_cited, (self._citers, cited, group))
        self._citers = 0

    def overview(self) -> Overview:
        return self._overview
