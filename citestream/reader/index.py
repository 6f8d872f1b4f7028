"""`citestream.open`: a state, read from Python."""

import logging
import os
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

from citecore.descriptions import Description
from citecore.errors import SettingsError, StateError
from citecore.ids.ref import Ref
from citecore.runtime.closing import Closable
from citestream.reader.asked import cited_work
from citestream.reader.citations import Citation, cited_in, citers_of
from citestream.reader.identifiers import identify, repair_note
from citestream.reader.known_dois import DoisOfView
from citestream.reader.references import CitedList
from citestream.reader.sets import Choice, WorkSet
from citestream.reader.timeline import timeline_of
from citestream.reader.works import Work, retracted_dois, summed_up
from sinks.lookup import CitedWork
from sinks.readiness import whole_view
from sinks.store.pages import Page, as_pages, page_of_part
from sinks.store.view import KeyRange, View

if TYPE_CHECKING:
    import pyarrow

log = logging.getLogger(__name__)

Id = str | Ref
"""A DOI or an arXiv id, as people type them. An alias stands for its prime."""
Only = Literal["asserted", "mined"] | None
_State = str | os.PathLike[str]
_Item = TypeVar("_Item")


def open_index(
    state: _State | Iterable[_State], *, with_matched: bool = True, wait: float = 10
) -> "Index":
    """Open an embedded state, or those of all sinks, for reading. Safe beside a writer.

    Unless `with_matched`, the citations that rest on no identifier are left out. Raises
    `StateError` if it is no state, or if a partition still lacks after `wait` seconds.
    """
    states = [Path(state)] if isinstance(state, str | os.PathLike) else list(map(Path, state))
    if not states:
        raise SettingsError("name at least one state")
    return Index(whole_view(states, wait, with_matched=with_matched))


class Index(Closable):
    """An index as it was when `citestream.open` was called. Open it again to see later changes.

    A method logs a warning if it has to repair an id. It raises `RefParseError` for text that names
    no work or several, and `StateError` once the index is closed.

    `with_versions` counts a work together with its versions, and raises `StateError` in an index
    without relations. `without_notices` leaves out referee reports, errata and notices as citers.
    """

    def __init__(self, view: View) -> None:
        self._opened, self._closer = view, weakref.finalize(self, view.close)
        self._known = DoisOfView(view)
        self.caveats: list[str] = view.caveats()
        """Why the answers may be old or short."""

    def work(
        self,
        id: Id,
        *,
        only: Only = None,
        with_versions: bool = False,
        without_notices: bool = False,
    ) -> Work:
        """Its registry, description and counts."""
        return summed_up(self._cited(id, only, with_versions, without_notices))

    def description(self, id: Id) -> Description | None:
        """None if the index has no description of it."""
        doi = self._cited(id).doi
        return self._view.descriptions([doi]).get(doi)

    def citers(
        self,
        id: Id,
        *,
        only: Only = None,
        after_retraction: bool = False,
        with_versions: bool = False,
        without_notices: bool = False,
    ) -> Iterator[Citation]:
        """The citations of it, by citing DOI. They are read as they are asked for."""
        work = self._cited(id, only, with_versions, without_notices)
        return self._while_open(citers_of(replace(work, after_retraction=after_retraction)))

    def references(self, id: Id, *, only: Only = None) -> list[Citation] | None:
        """The citations that it makes, by cited DOI. None if they are unknown; `work` says why."""
        listed = CitedList(self._view, self._cited(id, only).doi, only)
        return None if listed.gap else list(cited_in(listed))

    def citation_count(
        self,
        id: Id,
        *,
        only: Only = None,
        with_versions: bool = False,
        without_notices: bool = False,
    ) -> int:
        """How many works cite it."""
        return sum(self._cited(id, only, with_versions, without_notices).counts().values())

    def citations_by_year(
        self,
        id: Id,
        *,
        only: Only = None,
        with_versions: bool = False,
        without_notices: bool = False,
    ) -> dict[int | None, int]:
        """Its citers by their year of publication, in order. None counts those with no date."""
        years = timeline_of(self._cited(id, only, with_versions, without_notices)).by_year()
        return {year: sum(counts.values()) for year, counts in years.items()}

    def retracted(self) -> Iterator[str]:
        """The retracted, withdrawn and removed DOIs. Raises `StateError` if none is described."""
        return self._while_open(retracted_dois(self._view))

    def dois(
        self,
        *,
        issn: str | Iterable[str] = (),
        orcid: str | Iterable[str] = (),
        prefix: str | Iterable[str] = (),
    ) -> Iterator[str]:
        """The works of these journals, of these people and under these prefixes, in order.

        Raises `SettingsError` for a malformed id, or if none is given.
        """
        given = ([ids] if isinstance(ids, str) else ids for ids in (issn, orcid, prefix))
        if not (choice := Choice.of(*given)):
            raise SettingsError("give `issn`, `orcid` or `prefix`")
        chosen = WorkSet(self._view, choice)
        for caveat in chosen.caveats:
            log.warning("%s", caveat)
        return self._while_open(chosen.dois())

    def edges(self, cited: Id | Iterable[Id] | None = None) -> "pyarrow.Table":
        """The edge list in memory: all citations, or those of the works `cited`."""
        return self.edge_batches(cited).read_all()

    def edge_batches(self, cited: Id | Iterable[Id] | None = None) -> "pyarrow.RecordBatchReader":
        """As `edges`, as a stream that can be read once, in bounded memory."""
        import pyarrow

        from sinks.export import edges

        pages = as_pages(self._view.works(KeyRange())) if cited is None else self._pages(cited)
        batches = self._while_open(edges.batches(self._view, pages, "all"))
        return pyarrow.RecordBatchReader.from_batches(edges.schema_of(self._view), batches)

    def close(self) -> None:
        self._closer()

    @property
    def _view(self) -> View:
        if not self._closer.alive:
            raise StateError("the index is closed: read it inside its `with` block")
        return self._opened

    def _cited(
        self, id: Id, only: Only = None, with_versions: bool = False, without_notices: bool = False
    ) -> CitedWork:
        if only not in (None, "asserted", "mined"):
            raise SettingsError(f"`only` is 'asserted' or 'mined', not {only!r}")
        view, named = self._view, identify(id.id if isinstance(id, Ref) else id, self._known)
        if named.repaired_from:
            log.warning("%s", repair_note(named.repaired_from, named.ref))
        work = cited_work(view, named, only)
        work = replace(work, with_versions=with_versions, without_notices=without_notices)
        for caveat in work.caveats():
            log.warning("%s", caveat)
        return work

    def _pages(self, cited: Id | Iterable[Id]) -> Iterator[Page]:
        """A work that is named twice comes once."""
        ids = [cited] if isinstance(cited, str | Ref) else cited
        works = {work.head: work for work in map(self._cited, ids)}
        return (
            page_of_part(work.head, work.row, entries)
            for _, work in sorted(works.items())
            for entries in work.entries()
        )

    def _while_open(self, items: Iterator[_Item]) -> Iterator[_Item]:
        """The items. It keeps the index from being collected, and raises once that is closed."""
        while self._view and (item := next(items, None)) is not None:
            yield item
