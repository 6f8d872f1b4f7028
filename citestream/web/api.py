"""The API's search, overview and changes. Its OpenAPI description follows from the types."""

from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from citecore.citations import Kind, Provenance, Registry
from citecore.ids import doi as dois
from citecore.ids.arxiv import DOI_PREFIX
from citecore.storage.state import with_slots
from citestream.web.asking import Caveats, Limit, view_of
from citestream.web.survey import Survey
from sinks.feed.changes import Change, encode_changes
from sinks.feed.read import before_latest, read_changes
from sinks.lookup import cited_dois_starting


class MostCited(BaseModel):
    kind: Kind
    id: str
    citation_count: int


class Totals(BaseModel):
    counted: str = Field(description="When these counts held.")
    registered: dict[Registry, int]
    cited_works: dict[str, int] = Field(description="By output.")
    citations: dict[str, dict[Provenance, int]] = Field(description="By output.")
    reasons: dict[str, int] = Field(description="Failed works by reason.")
    most_cited: list[MostCited]
    caveats: Caveats = []


class Changes(BaseModel):
    changes: list[dict[str, Any]] = Field(description="Lines of the change feed.")
    next: str = Field(description="The `after` of the next call.")


def routes(states: Sequence[Path], survey: Survey) -> APIRouter:
    router = APIRouter()

    @router.get("/search")
    def search(
        q: Annotated[str, Query(min_length=1, max_length=dois.MAX_LENGTH)], limit: Limit = 10
    ) -> list[str]:
        """Cited DOIs that start with `q`."""
        with view_of(states) as opened:
            return cited_dois_starting(opened, dois.strip_label(q.strip()), limit)

    @router.get("/overview", responses={503: {"description": "Still counting, or catching up."}})
    def overview() -> Totals:
        """Totals, reasons for failure and the most cited works."""
        with view_of(states) as opened:
            surveyed, caveats = survey.of(opened), opened.caveats()
        if not surveyed:
            raise HTTPException(503, "still counting", {"Retry-After": "2"})
        counted, counts, found = surveyed
        return Totals(
            counted=counted,
            registered={"crossref": counts.crossref, "datacite": counts.datacite},
            cited_works=dict(found.works),
            citations={
                g: {by: found.citations[g, by] for by in found.provenances[::-1]}
                for g in found.works
            },
            reasons=dict(found.reasons.most_common()),
            most_cited=[
                MostCited(kind="arxiv", id=doi.removeprefix(DOI_PREFIX), citation_count=count)
                if group == "arxiv"
                else MostCited(kind="doi", id=doi, citation_count=count)
                for count, doi, group in found.most_cited
            ],
            caveats=caveats,
        )

    @router.get("/changes")
    def changes(
        after: Annotated[
            str | None,
            Query(pattern=r"^\d{1,18}(,\d{1,18})*$", description="Omit it for the latest changes."),
        ] = None,
        limit: Limit = 50,
    ) -> Changes:
        """The change feed, up to `limit` changes of each state."""
        feeds = with_slots(states)
        positions = [before_latest(state, limit) for state in feeds]
        if after is not None:
            positions = list(map(int, after.split(",")))
        if len(positions) != len(feeds):
            raise HTTPException(400, f"`after` needs {len(feeds)} numbers, one for each state")
        found: list[Change] = []
        for number, state in enumerate(feeds):
            read = list(islice(chain.from_iterable(read_changes(state, positions[number])), limit))
            positions[number] = read[-1].seq if read else positions[number]
            found += read
        if len(feeds) > 1:
            found = _once_each(found)
        lines = encode_changes(sorted(found, key=lambda change: change.time)).splitlines()
        return Changes(changes=list(map(orjson.loads, lines)), next=",".join(map(str, positions)))

    return router


def _once_each(changes: list[Change]) -> list[Change]:
    """Without what a sink has only repeated of another's changes."""
    numbered = {(change.stream, change.number): change for change in changes if change.number}
    return [*(change for change in changes if not change.stream), *numbered.values()]
