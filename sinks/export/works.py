"""The table of works as Arrow: one row for each DOI that is registered or cited.

Rows are made in two steps. `WorkCounts` spills each work's counts while the citations of a key
range are read. `_row_group` adds what else is stored of the works.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import pyarrow

from citecore.aliases import final_prime
from citecore.citations import RANK, cited_of, provenances
from citecore.entries import count_codes, provenance_codes
from citecore.notices import NOTICE_COLUMNS
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.rocks import Row
from sinks.export import metadata
from sinks.export.parquet import ParquetFile, RowGroup
from sinks.export.row_spill import RowSlice, RowSpill, SpilledRows, row_slices
from sinks.store import recalls
from sinks.store.locate import Partitions
from sinks.store.pages import Page, merged
from sinks.store.view import KeyRange, View
from sinks.versions import VersionGroups, Versions

CountCited = Callable[[View, str], int | None]
"""Returns how many works a work cites, or None if that is unknown. It is pickled.

Only the extract stage can read an embedded state's reference lists, so the caller supplies it.
"""

_TEXT, _COUNT = pyarrow.string(), pyarrow.int32()
_PROVENANCES = tuple(reversed(RANK))
_ROWS_A_BATCH = 5000

DESCRIBED = {
    "title": _TEXT,
    "authors": pyarrow.list_(_TEXT),
    "author_count": _COUNT,
    "date": _TEXT,
    "type": _TEXT,
    "venue": _TEXT,
    "issns": pyarrow.list_(_TEXT),
    "volume": _TEXT,
    "issue": _TEXT,
    "pages": _TEXT,
    "retracted": pyarrow.bool_(),
    "print_date": _TEXT,
    "online_date": _TEXT,
    "member": _TEXT,
}
"""A column for each of these fields of `Description`. A plain one needs only a line here."""
_AUTHORS = pyarrow.list_(pyarrow.struct({"name": _TEXT, "orcid": _TEXT}))

_COUNTED_SCHEMA = pyarrow.schema(
    {"doi": _TEXT, "registry": _TEXT} | dict.fromkeys(("citation_count", *_PROVENANCES), _COUNT)
)
SCHEMA = pyarrow.schema(
    [
        ("doi", _TEXT),
        ("registry", _TEXT),
        *((name, _COUNT) for name in ("citation_count", *provenances(has_relations=False))),
        ("cites_count", _COUNT),
        ("year", pyarrow.int16()),
        *DESCRIBED.items(),
        ("all_authors", _AUTHORS),
        *((name, _TEXT) for name in NOTICE_COLUMNS),
    ]
)
_WITH_RELATIONS = pyarrow.schema(
    [*SCHEMA, ("datacite", _COUNT), ("version_group", _TEXT), ("version_count", _COUNT)]
)


class WorkCounts(RowSpill):
    """Spills the works of a key range in order, given its pages of citations in order."""

    def __init__(self, path: Path, view: View, keys: KeyRange) -> None:
        super().__init__(path, _COUNTED_SCHEMA)
        self._view, self._registered = view, _registered(view, keys)
        self._next = next(self._registered, None)
        self._held: list[tuple[bytes, bytes | None, list[int]]] = []
        """Each work's DOI, its row in the index table, and its citers by `_PROVENANCES`."""
        self._head = b""
        """The `cited TAB kind` whose citations count for the last work."""

    def add_page(self, page: Page) -> None:
        codes, bounds = provenance_codes(page.entries), pairwise(accumulate(page.sizes, initial=0))
        for head, row, (start, stop) in zip(page.heads, page.rows, bounds, strict=True):
            if (doi := cited_of(head)) != cited_of(self._head):
                self._add_uncited(doi)
                self._add_work(doi, row)
                self._head = head
            if head == self._head:  # the kind `arxiv` comes first, and includes the kind `doi`
                counts, more = self._held[-1][2], count_codes(codes[start:stop])
                counts[:] = (n + more[by] for n, by in zip(counts, _PROVENANCES, strict=True))

    def finish(self) -> SpilledRows:
        """Spill the rest, once all pages have been added."""
        self._add_uncited(b"\xff")
        self._spill()
        return self.spilled

    def _add_uncited(self, before: bytes) -> None:
        while self._next and self._next[0] <= before:
            if self._next[0] != before:
                self._add_work(*self._next)
            self._next = next(self._registered, None)

    def _add_work(self, doi: bytes, row: bytes | None) -> None:
        if len(self._held) >= _ROWS_A_BATCH:
            self._spill()
        self._held.append((doi, row, [0] * len(_PROVENANCES)))

    def _spill(self) -> None:
        primes = self._view.read(recalls.TABLE, [doi for doi, _, _ in self._held])
        rows = [
            (doi, REGISTRY_OF_ROW.get(row), sum(counts), *counts)
            for (doi, row, counts), prime in zip(self._held, primes, strict=True)
            if any(counts) or not (prime and self._is_alias(doi.decode()))
        ]
        if rows:
            self.add(pyarrow.record_batch(list(zip(*rows, strict=True)), schema=_COUNTED_SCHEMA))
        self._held.clear()

    def _is_alias(self, claimed: str) -> bool:
        """Each member of a circle of aliases stands for itself. A share cannot follow a chain."""
        view = self._view
        return view.partitions.is_share or final_prime(claimed, view.prime_of) != claimed


def parquet_file(
    path: Path,
    view: View,
    spills: Sequence[SpilledRows],
    count_cited: CountCited,
    with_matched: bool,
) -> ParquetFile:
    """Describe the table's file, given the spills of `WorkCounts` for all key ranges in order."""
    make = partial(_row_group, view.frozen(), count_cited, with_matched)
    groups = (RowGroup(partial(make, rows), rows.length) for rows in row_slices(spills))
    size = sum(sum(spill.batch_rows) for spill in spills)
    return ParquetFile(path, _schema(view).with_metadata(metadata.of(view)), groups, size)


def _schema(view: View) -> Any:
    return _WITH_RELATIONS if view.has_relations else SCHEMA


def _registered(view: View, keys: KeyRange) -> Iterator[Row]:
    pages = merged([database.scan_pages("index", *keys) for database in view.databases()])
    return (row for page in pages for row in page if row[1] in REGISTRY_OF_ROW and b"/" in row[0])


def _row_group(
    partitions: Partitions, count_cited: CountCited, with_matched: bool, rows: RowSlice
) -> Any:
    with View(partitions, with_matched=with_matched) as view:
        groups, counted = VersionGroups(view), rows.read().to_batches()
        batches = [_described(view, count_cited, groups, batch) for batch in counted]
        return pyarrow.Table.from_batches(batches, _schema(view))


def _described(view: View, count_cited: CountCited, groups: VersionGroups, counted: Any) -> Any:
    """Return a batch of `_COUNTED_SCHEMA` as one of `_schema`. What is not known is null."""
    columns = {name: counted[name] for name in counted.schema.names}
    dois, registries = counted["doi"].to_pylist(), counted["registry"].to_pylist()
    descriptions = list(map(view.descriptions(dois).get, dois))
    columns["cites_count"] = [
        count_cited(view, doi)
        if registry == "crossref" or (registry and view.has_relations)
        else None
        for doi, registry in zip(dois, registries, strict=True)
    ]
    columns["year"] = [int(d.date[:4]) if d and d.date else None for d in descriptions]
    for name in DESCRIBED:
        values = (getattr(said, name) if said else None for said in descriptions)
        columns[name] = [None if value == "" else value for value in values]
    authors = (said.all_authors if said else None for said in descriptions)
    columns["all_authors"] = [own and [each._asdict() for each in own] for own in authors]
    columns |= {name: [None] * len(dois) for name in NOTICE_COLUMNS}
    for row, notice in enumerate(map(view.notices(dois).get, dois)):
        if notice:
            for name, cell in notice.cells().items():
                columns[name][row] = cell
            columns["retracted"][row] = notice.retracts or columns["retracted"][row]
    columns["version_group"] = columns["version_count"] = [None] * len(dois)
    if view.unread_relations == 0 and not view.partitions.is_share:
        linked = groups.of_each(dois)
        each = [linked.get(doi) or Versions((doi,)) for doi in dois]
        columns["version_group"] = [own.members[0] for own in each]
        columns["version_count"] = [None if own.over_limit else len(own.members) for own in each]
    return pyarrow.RecordBatch.from_pydict(columns, _schema(view))
