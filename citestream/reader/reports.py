"""What `lookup` can say of each work, as rows or as a line of JSON."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import msgspec

from citecore.entries import decode_entry
from citestream.reader import tables
from citestream.reader.citations import cited_in, citers_of
from citestream.reader.references import GAPS, CitedList
from citestream.reader.tables import Row
from citestream.reader.timeline import timeline_of
from citestream.reader.works import summed_up
from sinks.export.outputs import Layout
from sinks.lookup import CitedWork
from sinks.store.view import View

log = logging.getLogger(__name__)


class LookupReport(NamedTuple):
    own_rows: Callable[[CitedWork], Iterator[Row]]
    own_columns: Sequence[str]
    brief_columns: Sequence[str]
    """Those that fit a terminal."""
    later_columns: Sequence[str] = ()
    with_relations: Sequence[str] = ()
    """The columns that an index with relations adds."""

    @property
    def columns(self) -> Sequence[str]:
        return (*self.own_columns, "repaired_from", *self.later_columns)

    def fitted(self, view: View, with_versions: bool = False) -> "LookupReport":
        """Return this report with the columns that relations and versions add, at the end."""
        later, brief = [*self.later_columns], [*self.brief_columns]
        if view.has_relations:
            later += self.with_relations
            brief += self.with_relations if "mined" in brief else ()
        if with_versions and self.own_rows is _counts:
            later += tables.VERSION_COLUMNS
        return self._replace(later_columns=later, brief_columns=brief)

    def rows(self, work: CitedWork, asked: str) -> Iterator[Row]:
        """Yield the rows of the work that the text `asked` names."""
        typed = {"asked": asked} if "asked" in self.own_columns else {}
        return ({**typed, **r, "repaired_from": work.repaired_from} for r in self.own_rows(work))


def references_line(work: CitedWork, layout: Layout) -> Iterator[bytes]:
    """The works that it cites, as JSON. Each is an entry whose `doi` is that of the cited work."""
    listed, references = CitedList(work.view, work.doi, work.only), []
    for page in listed.pages():
        for cited, kind, encoded in page:
            entry = decode_entry(encoded)
            fields = entry.flat() if layout == "flat" else msgspec.json.decode(encoded)
            references.append(fields | {"doi": cited, "kind": kind})
    known = {"doi": work.doi, "cites_count": len(references), "references": references}
    known |= {"repaired_from": work.repaired_from} if work.repaired_from else {}
    unknown = {"cites_count": None, "references": None, "references_unknown": listed.gap}
    yield msgspec.json.encode(known | unknown if listed.gap else known) + b"\n"


def _citers(work: CitedWork) -> Iterator[Row]:
    return ({**tables.citer_row(c), **tables.stated_cells(c)} for c in citers_of(work))


def _references(work: CitedWork) -> Iterator[Row]:
    listed = CitedList(work.view, work.doi, work.only)
    if listed.gap:
        log.warning("It is unknown what %s cites: %s", work.doi, GAPS[listed.gap])
    return ({**tables.reference_row(c), **tables.stated_cells(c)} for c in cited_in(listed))


def _counts(work: CitedWork) -> Iterator[Row]:
    yield tables.count_row(summed_up(work))


def _years(work: CitedWork) -> Iterator[Row]:
    return tables.year_rows(work.doi, timeline_of(work), work.view.provenances)


REPORTS = {
    "citers": LookupReport(
        _citers,
        tables.CITATION_COLUMNS,
        ("cited", "citing", "date", "provenance", "title"),
        tables.LATER_CITATION_COLUMNS,
        tables.STATED_COLUMNS,
    ),
    "references": LookupReport(
        _references,
        tables.CITATION_COLUMNS,
        ("citing", "cited", "date", "provenance", "title"),
        tables.LATER_CITATION_COLUMNS,
        tables.STATED_COLUMNS,
    ),
    "counts": LookupReport(
        _counts,
        tables.COUNT_COLUMNS,
        ("doi", "citation_count", "cites_count", "date", "title"),
        tables.LATER_COUNT_COLUMNS,
        ("datacite",),
    ),
    "by-year": LookupReport(
        _years, tables.YEAR_COLUMNS, tables.YEAR_COLUMNS[1:], (), ("datacite",)
    ),
}
