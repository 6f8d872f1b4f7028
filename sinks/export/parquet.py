"""The Parquet outputs: index files, and the edge list. Both are streamed."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.parquet

from citecore.citations import Registry, Source
from citecore.entries import decode_entry
from citecore.ids import doi as dois
from citecore.storage.files import replacing
from sinks.export.outputs import Outputs
from sinks.store.groups import classify
from sinks.store.view import View

_ROW_GROUP = 200_000
_EDGE_TEXTS = ("citing", "cited", "kind", "provenance", "output", "reason", "raw_match", "repair")
_EDGES = pyarrow.schema(
    [
        *((name, pyarrow.string()) for name in _EDGE_TEXTS),
        ("reference_count", pyarrow.int32()),
        ("author_self_citation", pyarrow.bool_()),
        ("match_type", pyarrow.string()),
        ("agreed", pyarrow.list_(pyarrow.string())),
    ]
)


def write(view: View, outputs: Outputs, drafts: ExitStack) -> None:
    """The files take their names when `drafts` closes."""
    if outputs.crossref_index:
        _write_index(view, "crossref", outputs.crossref_index, drafts)
    if outputs.datacite_index:
        _write_index(view, "datacite", outputs.datacite_index, drafts)
    if outputs.edges:
        _write_rows(Path(outputs.edges), _EDGES, _edges(view, outputs.source), drafts)


def _write_index(view: View, registry: Registry, path: str | Path, drafts: ExitStack) -> None:
    prefixes = set()

    def rows() -> Iterator[tuple[str]]:
        for doi, held_by in view.index_rows():
            if held_by == registry:
                prefixes.add(dois.prefix(doi))
                if "/" in doi:
                    yield (doi,)

    _write_rows(Path(path), pyarrow.schema([("doi", pyarrow.string())]), rows(), drafts)
    schema = pyarrow.schema([("prefix", pyarrow.string())])
    _write_rows(Path(f"{path}.prefixes"), schema, zip(sorted(prefixes)), drafts)


def _edges(view: View, source: Source) -> Iterator[tuple[object, ...]]:
    for piece in view.pieces():
        cited, kind = piece.cited, piece.kind
        is_known = dois.prefix(cited) in view.prefixes
        if placed := classify(kind, piece.row, source, prefix_is_known=is_known):
            for entry in map(decode_entry, piece.entries):
                best = entry.best_match()
                yield (
                    *(entry.doi, cited, kind, entry.provenance, *placed),
                    *(best.raw_match, best.repair, len(entry.matches), entry.author_self_citation),
                    *(best.match_type, best.agreed or None),
                )


def _write_rows(
    path: Path, schema: Any, rows: Iterable[tuple[object, ...]], drafts: ExitStack
) -> None:
    file, rows = drafts.enter_context(replacing(path)), iter(rows)
    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        while group := list(islice(rows, _ROW_GROUP)):
            writer.write_table(pyarrow.table(list(zip(*group, strict=True)), schema=schema))
