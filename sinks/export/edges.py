"""The edge list as Arrow: one row a citation, with both works' dates.

Rows are made in two steps. `page_rows` fills the columns that a page of citations gives.
`_with_works` adds what is stored of the two works, for many pages at once, so that a work is read
once for all of them.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, compress, repeat
from pathlib import Path
from typing import Any

import msgspec
import pyarrow
import pyarrow.compute

from citecore.citations import Source, cited_of
from citecore.entries import decode_entry, self_citation
from citecore.ids import doi as dois
from sinks.export import metadata, row_spill
from sinks.export.parquet import ParquetFile, RowGroup
from sinks.export.row_spill import RowSlice, SpilledRows, row_slices
from sinks.store.groups import classify
from sinks.store.locate import Partitions
from sinks.store.pages import Page, kind_of
from sinks.store.view import View

_TEXTS = ("citing", "cited", "kind", "provenance", "output", "reason", "raw_match", "repair")
SCHEMA = pyarrow.schema(
    [
        *((name, pyarrow.string()) for name in _TEXTS),
        ("reference_count", pyarrow.int32()),
        ("author_self_citation", pyarrow.bool_()),
        ("match_type", pyarrow.string()),
        ("agreed", pyarrow.list_(pyarrow.string())),
        ("citing_date", pyarrow.string()),
        ("cited_date", pyarrow.string()),
        ("reference_keys", pyarrow.list_(pyarrow.string())),
        ("score", pyarrow.int32()),
    ]
)
_STATED = ("relation", "stated")
"""The last columns, if relations are on: for each match its type and its record, or null."""


class _Keyed(msgspec.Struct, gc=False):
    key: object = None


_decode_keyed = msgspec.json.Decoder(_Keyed).decode


def schema_of(view: View) -> Any:
    more = _STATED if view.has_relations else ()
    return pyarrow.schema([*SCHEMA, *((name, pyarrow.list_(pyarrow.string())) for name in more)])


def page_schema(view: View) -> Any:
    return pyarrow.schema(field for field in schema_of(view) if not field.name.endswith("_date"))


def batches(view: View, pages: Iterable[Page], source: Source) -> Iterator[Any]:
    """Yield the citations in `pages` as record batches of `schema_of`. What is unknown is null."""
    held, rows = [], 0
    for page in pages:
        held.append(batch := page_rows(view, page, source))
        if (rows := rows + batch.num_rows) >= row_spill.ROWS_A_GROUP:
            yield from _with_works(view, pyarrow.Table.from_batches(held)).to_batches()
            held, rows = [], 0
    if rows:
        yield from _with_works(view, pyarrow.Table.from_batches(held)).to_batches()


def parquet_file(path: Path, view: View, spills: Sequence[SpilledRows]) -> ParquetFile:
    """Describe the edge list's file, given the spilled `page_rows` of all key ranges in order."""
    partitions, size = view.frozen(), sum(sum(spill.batch_rows) for spill in spills)
    groups = (
        RowGroup(partial(_row_group, partitions, rows), rows.length) for rows in row_slices(spills)
    )
    return ParquetFile(path, schema_of(view).with_metadata(metadata.of(view)), groups, size)


def page_rows(view: View, page: Page, source: Source) -> Any:
    """Return the citations of a page that `source` includes, as a batch of `page_schema`."""
    cited = [cited_of(head).decode() for head in page.heads]
    kinds = list(map(kind_of, page.heads))
    places = [
        classify(kind, row, source, prefix_is_known=dois.prefix(doi) in view.prefixes)
        for doi, kind, row in zip(cited, kinds, page.rows, strict=True)
    ]
    work_numbers = list(chain.from_iterable(map(repeat, range(len(cited)), page.sizes)))
    is_included = [places[number] for number in work_numbers]
    entries = list(map(decode_entry, compress(page.entries, is_included)))
    best = [e.matches[0] if len(e.matches) == 1 else e.best_match() for e in entries]
    work_of_entry = pyarrow.array(list(compress(work_numbers, is_included)), pyarrow.int32())

    def for_each_entry(of_works: Sequence[str | None]) -> Any:
        return pyarrow.array(of_works, pyarrow.string()).take(work_of_entry)

    columns = {
        "citing": [entry.doi for entry in entries],
        "cited": for_each_entry(cited),
        "kind": for_each_entry(kinds),
        "provenance": [entry.provenance for entry in entries],
        "output": for_each_entry([place.group if place else None for place in places]),
        "reason": for_each_entry([place.reason if place else None for place in places]),
        "raw_match": [match.raw_match for match in best],
        "repair": [match.repair for match in best],
        "reference_count": [len(entry.matches) for entry in entries],
        "author_self_citation": [entry.author_self_citation or None for entry in entries],
        "match_type": [match.match_type for match in best],
        "agreed": [match.agreed or None for match in best],
        "reference_keys": [[_key(match.reference) for match in e.matches] for e in entries],
        "score": [match.score for match in best],
    }
    for name in _STATED if view.has_relations else ():
        columns[name] = [[getattr(match, name) for match in e.matches] for e in entries]
    return pyarrow.RecordBatch.from_pydict(columns, page_schema(view))


def _key(reference: msgspec.Raw) -> str | None:
    """Return the `key` by which a publisher names a reference within its list, if there is one."""
    key = _decode_keyed(reference).key
    return key if type(key) is str else str(key) if type(key) is int else None


def _row_group(partitions: Partitions, rows: RowSlice) -> Any:
    with View(partitions) as view:
        return _with_works(view, rows.read())


def _with_works(view: View, table: Any) -> Any:
    """Return a table of `page_schema` as one of `schema_of`, in one chunk."""
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    citing, cited = columns["citing"], columns["cited"]
    works = pyarrow.chunked_array([citing, cited]).unique().sort()
    dates = view.dates(works.cast(pyarrow.binary()).to_pylist())
    known_dates = pyarrow.array([date or None for date in dates], pyarrow.string())
    for end in ("citing", "cited"):
        columns[f"{end}_date"] = known_dates.take(pyarrow.compute.index_in(columns[end], works))
    if view.has_contributors:
        known = repeat(view.with_known_authors(works.to_pylist()))
        cells = (column.to_pylist() for column in (columns["author_self_citation"], citing, cited))
        columns["author_self_citation"] = list(map(self_citation, *cells, known))
    return pyarrow.Table.from_pydict(columns, schema_of(view))
