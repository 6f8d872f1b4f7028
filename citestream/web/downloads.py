"""The API's routes that give CSV, with the columns of `lookup --format csv`."""

import codecs
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from citestream.reader.asked import repair_notes, work_named
from citestream.reader.references import GAPS, CitedList
from citestream.reader.reports import REPORTS
from citestream.reader.tables import csv_blocks
from citestream.web.asking import (
    AfterRetraction,
    Id,
    IdentifiersOnly,
    Only,
    WithoutNotices,
    WithVersions,
    counted,
    view_of,
)
from citestream.web.streaming import CSV, Body, Streamed
from citestream.web.works import Batch
from sinks.store.view import View

Bom = Annotated[bool, Query(description="Start with a byte-order mark, which Excel needs.")]


class Csv(Response):
    media_type = CSV


def routes(states: Sequence[Path]) -> APIRouter:
    router = APIRouter(default_response_class=Csv)

    @router.get("/citers.csv")
    def citers_csv(
        id: Id,
        only: Only = None,
        identifiers_only: IdentifiersOnly = False,
        bom: Bom = False,
        after_retraction: AfterRetraction = False,
        with_versions: WithVersions = False,
        without_notices: WithoutNotices = False,
    ) -> Response:
        """All works that cite one, in the order of their DOIs."""
        return _download(
            states,
            "citers",
            id,
            only,
            identifiers_only,
            bom,
            after_retraction,
            with_versions,
            without_notices,
        )

    @router.get("/references.csv", responses={404: {"description": "They are unknown."}})
    def references_csv(
        id: Id, only: Only = None, identifiers_only: IdentifiersOnly = False, bom: Bom = False
    ) -> Response:
        """All works that one cites."""
        return _download(states, "references", id, only, identifiers_only, bom)

    @router.post("/works.csv")
    def works_csv(
        batch: Batch,
        only: Only = None,
        identifiers_only: IdentifiersOnly = False,
        bom: Bom = False,
        with_versions: WithVersions = False,
        without_notices: WithoutNotices = False,
    ) -> Response:
        """The counts and description of each work in a batch."""
        return _download(
            states,
            "counts",
            batch,
            only,
            identifiers_only,
            bom,
            False,
            with_versions,
            without_notices,
        )

    return router


def _download(
    states: Sequence[Path],
    name: str,
    asked: str | Batch,
    only: Only,
    identifiers_only: bool,
    bom: bool,
    after_retraction: bool = False,
    with_versions: bool = False,
    without_notices: bool = False,
) -> Response:
    def read(view: View) -> Body:
        report, is_batch = REPORTS[name].fitted(view, with_versions), isinstance(asked, Batch)
        works = (
            asked.works(view, only) if isinstance(asked, Batch) else [work_named(view, asked, only)]
        )
        works = [replace(work, after_retraction=after_retraction) for work in works]
        works = [counted(work, with_versions, without_notices) for work in works]
        if name == "references" and (gap := CitedList(view, works[0].doi).gap):
            raise HTTPException(404, f"it is unknown what {works[0].doi} cites: {GAPS[gap]}")
        typed = asked.ids if isinstance(asked, Batch) else [asked]
        blocks = csv_blocks(report.columns, chain.from_iterable(map(report.rows, works, typed)))
        first = codecs.BOM_UTF8 * bom + next(blocks)
        stem = f"{name}_{works[0].ref.safekey()}" if len(works) == 1 else name
        notes = [] if is_batch else repair_notes(works)  # one work may have no row to say it in
        notes += [] if is_batch else works[0].caveats()
        return Body(chain([first], blocks), CSV, notes, file_name=f"{stem}.csv")

    return Streamed(view_of(states, identifiers_only), read)
