"""An output as Parquet: each line of its JSON Lines becomes a row, with `cited_by` nested."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, chain, repeat
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec
import pyarrow

from citecore.citations import RANK, Group, Provenance
from citecore.entries import self_citation
from sinks.export.outputs import VIEWS, Layout, view_path
from sinks.export.parquet import ParquetFile, RowGroup
from sinks.export.spill import VIEW_BITS, Spilled, TextSlice, packed_bytes, text_slices

GROUPS_A_TASK = 4
_GROUP_BYTES = 16 << 20
"""A row group ends with the line that brings its text to this size."""
_ENTRIES_AT_ONCE = 10_000
"""Entries are far larger as Python objects than as text or in Arrow, so few are at a time."""

KnownAuthors = Callable[[Iterable[str]], set[str]]
"""Gives those of some DOIs whose authors have been validated. It must be picklable."""

_TEXT = pyarrow.string()
_EVIDENCE = [
    ("match_type", _TEXT),
    ("agreed", pyarrow.list_(_TEXT)),
    ("score", pyarrow.int32()),
    ("repair", _TEXT),
    ("reference", _TEXT),
]
_STATED = [("relation", _TEXT), ("stated", _TEXT)]
_NAMES: dict[Group, tuple[str, ...]] = {
    "crossref": ("doi",),
    "datacite": ("doi",),
    "failed": ("doi", "reason"),
    "arxiv": ("arxiv_doi", "arxiv_id"),
    "arxiv-failed": ("arxiv_doi", "arxiv_id", "reason"),
}
_COUNTS = ("reference_count", "citation_count")


class _Line(msgspec.Struct, gc=False):
    reference_count: int
    citation_count: int
    cited_by: list[msgspec.Raw]
    doi: str | None = None
    arxiv_doi: str | None = None
    arxiv_id: str | None = None
    reason: str | None = None


class _Match(msgspec.Struct, gc=False):
    raw_match: str | None = None
    provenance: Provenance | None = None
    match_type: str | None = None
    agreed: list[str] | None = None
    score: int | None = None
    repair: str | None = None
    relation: str | None = None
    stated: str | None = None
    reference: msgspec.Raw = msgspec.Raw()
    """It may have any fields, so it stays JSON text."""


class _Entry(_Match, gc=False):
    """In either layout: a flat entry is its own one match."""

    doi: str | None = None
    matches: list[_Match] = []
    author_self_citation: bool = False

    def best_provenance(self) -> Provenance:
        ranked = (match.provenance or "mined" for match in self.matches)
        return max(ranked, key=RANK.__getitem__, default="mined")


_decode_lines = msgspec.json.Decoder(_Line).decode_lines
decode_entry = msgspec.json.Decoder(_Entry).decode
"""Raises `ValueError` for an entry that has a field of a type which its column cannot hold."""


def parquet_files(
    path: Path,
    group: Group,
    spills: Sequence[Spilled],
    layout: Layout | None,
    known_authors: KnownAuthors | None,
    has_relations: bool,
) -> Iterator[ParquetFile]:
    """Describe the three files of one output.

    Without a `layout`, lines of either layout and of DOIs and arXiv ids may be mixed.
    """
    names = _NAMES[group] if layout else (*_NAMES[group], *_NAMES["arxiv"])
    evidence = _EVIDENCE + _STATED * has_relations
    match = pyarrow.struct([("raw_match", _TEXT), ("provenance", _TEXT), *evidence])
    own = (
        [("raw_match", _TEXT), *evidence]
        if layout == "flat"
        else [("matches", pyarrow.list_(match))]
    )
    fields = [("doi", _TEXT), ("provenance", _TEXT), *own]
    entry = pyarrow.struct([*fields, ("author_self_citation", pyarrow.bool_())])
    schema = pyarrow.schema(
        [
            *((name, _TEXT) for name in names),
            *((name, pyarrow.int64()) for name in _COUNTS),
            ("cited_by", pyarrow.list_(entry)),
        ]
    )

    def row_group(text: TextSlice) -> RowGroup:
        size = sum(block.packed_bytes for _, block in text.blocks)
        return RowGroup(partial(_table, schema, text, known_authors), size)

    for suffix, view in zip(VIEWS, VIEW_BITS, strict=True):
        groups = map(row_group, text_slices(spills, group, view, _GROUP_BYTES))
        yield ParquetFile(view_path(path, suffix), schema, groups, packed_bytes(spills, group))


def _table(schema: Any, text: TextSlice, known_authors: KnownAuthors | None) -> Any:
    """Return the lines in `text` as rows."""
    lines = _decode_lines(text.read())
    columns = [list(map(attrgetter(name), lines)) for name in schema.names[:-1]]
    sizes = [len(line.cited_by) for line in lines]
    works = (line.doi or (line.arxiv_doi or "").lower() for line in lines)
    cited = list(chain.from_iterable(map(repeat, works, sizes)))
    texts = [entry for line in lines for entry in line.cited_by]
    known: set[str] = set()
    if known_authors:
        known = known_authors({*cited, *(decode_entry(entry).doi or "" for entry in texts)})
    type_, starts = schema.field("cited_by").type, range(0, len(texts) or 1, _ENTRIES_AT_ONCE)
    parts = [
        _entry_array(type_.value_type, texts[part], cited[part], known)
        for part in (slice(start, start + _ENTRIES_AT_ONCE) for start in starts)
    ]
    del lines, texts  # they keep the text in memory, and one line can have hundreds of megabytes
    return pyarrow.table([*columns, _lists(sizes, pyarrow.concat_arrays(parts))], schema=schema)


def _entry_array(type_: Any, texts: list[msgspec.Raw], cited: list[str], known: set[str]) -> Any:
    """Return entries as an array of structs. `cited` has the DOI that each of them cites."""
    entries = list(map(decode_entry, texts))
    flags, citing = (map(attrgetter(name), entries) for name in ("author_self_citation", "doi"))
    columns: dict[str, Any] = {
        "provenance": [entry.provenance or entry.best_provenance() for entry in entries],
        "author_self_citation": list(map(self_citation, flags, citing, cited, repeat(known))),
    }
    if type_.get_field_index("matches") >= 0:
        matches = [entry.matches or (entry,) for entry in entries]
        match = type_.field("matches").type.value_type
        all_matches = _structs(match, list(chain.from_iterable(matches)), {})
        columns["matches"] = _lists(map(len, matches), all_matches)
    return _structs(type_, entries, columns)


def _structs(type_: Any, items: Sequence[_Match], given: dict[str, Any]) -> Any:
    """Return an array with a struct for each item. Columns not `given` are the items' fields."""

    def column(name: str) -> Any:
        if name in given:
            return given[name]
        if name == "reference":
            return [bytes(item.reference) or None for item in items]
        return list(map(attrgetter(name), items))

    columns = {field.name: column(field.name) for field in type_}
    return pyarrow.RecordBatch.from_pydict(columns, pyarrow.schema(type_)).to_struct_array()


def _lists(sizes: Iterable[int], values: Any) -> Any:
    return pyarrow.ListArray.from_arrays([0, *accumulate(sizes)], values)
