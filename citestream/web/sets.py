"""The API's routes about the works of a journal, of a person, or under a DOI prefix."""

import codecs
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from citecore.errors import SettingsError
from citecore.runtime.clock import Clock
from citestream.reader.reports import REPORTS
from citestream.reader.sets import Choice, WorkSet
from citestream.reader.tables import csv_blocks
from citestream.web.asking import After, Caveats, IdentifiersOnly, Limit, Next, Only, view_of
from citestream.web.downloads import Bom, Csv
from citestream.web.streaming import CSV, Body, Streamed
from citestream.web.timelines import SetTimelines
from citestream.web.works import Work, Year, work_answer, year_answers
from sinks.lookup import CitedWork, fullest_ref
from sinks.store.view import View


def _choice(
    issn: Annotated[str | None, Query(description="The works of this journal.")] = None,
    orcid: Annotated[str | None, Query(description="The works of this person.")] = None,
    prefix: Annotated[str | None, Query(description="The DOIs that start with this.")] = None,
) -> Choice:
    given = ([] if text is None else [text] for text in (issn, orcid, prefix))
    if not (choice := Choice.of(*given)):
        raise SettingsError("give `issn`, `orcid` or `prefix`")
    return choice


Chosen = Annotated[Choice, Depends(_choice)]


class SetPage(BaseModel):
    issns: list[str] = Field(description="The one asked for, and the others of its journal.")
    orcids: list[str] = Field(description="The one asked for, in its bare form.")
    works: list[Work]
    next: Next
    caveats: Caveats


class SetYears(BaseModel):
    work_count: int
    citation_count: int = Field(description="A work that cites two of the set counts twice.")
    years: list[Year]
    caveats: Caveats


def routes(states: Sequence[Path]) -> APIRouter:
    router, timelines = APIRouter(), SetTimelines(Clock())

    @router.get("/set")
    def works_of_set(
        choice: Chosen,
        only: Only = None,
        after: After = "",
        limit: Limit = 50,
        identifiers_only: IdentifiersOnly = False,
    ) -> SetPage:
        """The works that have any of the given ids, in the order of their DOIs."""
        with view_of(states, identifiers_only) as view:
            chosen = WorkSet(view, choice)
            found = list(islice(_works(view, chosen, only, after), limit + 1))
            return SetPage(
                issns=chosen.issns,
                orcids=list(choice.orcids),
                works=list(map(work_answer, found[:limit])),
                next=found[limit - 1].doi if len(found) > limit else None,
                caveats=view.caveats() + chosen.caveats,
            )

    @router.get("/set/years")
    def years_of_set(
        choice: Chosen, only: Only = None, identifiers_only: IdentifiersOnly = False
    ) -> SetYears:
        """The citations of all those works by the year of the citing work."""
        with view_of(states, identifiers_only) as view:
            (works, total), caveats = timelines.years(view, chosen := WorkSet(view, choice))
            return SetYears(
                work_count=works,
                citation_count=sum(sum(year.values()) for year in total.by_year(only).values()),
                years=year_answers(total, only),
                caveats=view.caveats() + chosen.caveats + caveats,
            )

    @router.get("/set.csv", response_class=Csv)
    def set_csv(
        choice: Chosen,
        report: Literal["counts", "by-year", "citers", "references"] = "counts",
        only: Only = None,
        identifiers_only: IdentifiersOnly = False,
        bom: Bom = False,
    ) -> Response:
        """All those works, with the columns of `lookup --format csv` for this report."""

        def read(view: View) -> Body:
            chosen, wanted = WorkSet(view, choice), REPORTS[report].fitted(view)
            rows = (wanted.rows(work, work.ref.id) for work in _works(view, chosen, only))
            blocks = csv_blocks(wanted.columns, chain.from_iterable(rows))
            first = codecs.BOM_UTF8 * bom + next(blocks)
            name = "_".join((report, *choice.issns, *choice.orcids, *choice.prefixes))
            return Body(chain([first], blocks), CSV, chosen.caveats, file_name=f"{name}.csv")

        return Streamed(view_of(states, identifiers_only), read)

    return router


def _works(view: View, chosen: WorkSet, only: Only, after: str = "") -> Iterator[CitedWork]:
    return (CitedWork(view, fullest_ref(doi), only) for doi in chosen.dois(after))
