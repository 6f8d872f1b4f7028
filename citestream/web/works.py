"""The API's routes about works: descriptions, counts, citers, references and years."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from citecore.citations import Kind, Provenance, Registry
from citecore.descriptions import Description
from citecore.errors import SettingsError
from citecore.ids.ref import RefParseError
from citecore.notices import Notice
from citecore.registry import Reason
from citecore.runtime.clock import Clock
from citestream.reader.asked import cited_work, work_named
from citestream.reader.identifiers import identify
from citestream.reader.known_dois import DoisOfView
from citestream.reader.references import CitedList, Gap
from citestream.reader.timeline import START, Timeline, TimelinePosition, timeline_of
from citestream.reader.works import summed_up
from citestream.web.asking import (
    After,
    AfterRetraction,
    Caveats,
    Described,
    Entry,
    Id,
    IdentifiersOnly,
    Limit,
    Next,
    Noticed,
    Only,
    RepairedFrom,
    WithoutNotices,
    WithVersions,
    caveats_of,
    counted,
    view_of,
)
from citestream.web.timelines import Timelines
from sinks.lookup import CitedWork, narrowed
from sinks.store.view import View
from sinks.versions import Versions

MAX_BATCH = 1000


class Batch(BaseModel):
    ids: list[str] = Field(min_length=1, max_length=MAX_BATCH)

    def works(self, view: View, only: Only) -> list[CitedWork]:
        """Raises `SettingsError`, with its position, for the first id that names no one work."""
        known, works = DoisOfView(view), list[CitedWork]()
        try:
            works.extend(cited_work(view, identify(text, known), only) for text in self.ids)
        except RefParseError as error:
            raise SettingsError(f"id {len(works) + 1}: {error}") from None
        return works


class Standing(BaseModel):
    kind: Kind
    id: str
    alias: str | None = Field(None, description="The DOI asked for, if it is an alias of `id`.")
    repaired_from: RepairedFrom = None
    registry: Registry | None
    reason: Reason | None = Field(description="Why the work is not valid, if it is not.")
    versions: Versions | None = Field(None, description="Null unless `with_versions`.")


class Citers(Standing):
    counts: dict[Provenance, int] | None = Field(description="Of all citers. First page only.")
    cited_by: list[Entry]
    next: Next
    caveats: Caveats = []


class Work(Standing):
    doi: str
    description: Described | None = Field(description="Null if the index has none.")
    notice: Noticed | None = Field(description="Its retraction or the like, described or not.")
    citation_count: int
    counts: dict[Provenance, int]
    cites_count: int | None = Field(description="How many works it cites; null if unknown.")
    references_unknown: Gap | None = Field(description="Why that is unknown, if it is.")


class OneWork(Work):
    caveats: Caveats


class Works(BaseModel):
    works: list[Work] = Field(description="One for each id, in their order.")
    caveats: Caveats


class Cited(Entry):
    kind: Kind


class References(BaseModel):
    doi: str
    repaired_from: RepairedFrom = None
    cites_count: int | None
    references: list[Cited] | None = Field(description="Null if they are unknown.")
    references_unknown: Gap | None
    next: Next
    caveats: Caveats


class Year(BaseModel):
    year: int | None = Field(description="Null for the citers whose date is unknown.")
    citation_count: int
    counts: dict[Provenance, int]


class Years(BaseModel):
    doi: str
    repaired_from: RepairedFrom
    years: list[Year]
    caveats: Caveats


def routes(states: Sequence[Path]) -> APIRouter:
    router, timelines = APIRouter(), Timelines(Clock())

    @router.get("/work")
    def work(
        id: Id,
        only: Only = None,
        identifiers_only: IdentifiersOnly = False,
        with_versions: WithVersions = False,
        without_notices: WithoutNotices = False,
    ) -> OneWork:
        """A work's description and counts."""
        with view_of(states, identifiers_only) as view:
            work = counted(work_named(view, id, only), with_versions, without_notices)
            return OneWork(**dict(work_answer(work)), caveats=caveats_of(view, [work]))

    @router.post("/works")
    def works(
        batch: Batch,
        only: Only = None,
        identifiers_only: IdentifiersOnly = False,
        with_versions: WithVersions = False,
        without_notices: WithoutNotices = False,
    ) -> Works:
        """The same for a batch of ids."""
        with view_of(states, identifiers_only) as view:
            found = [counted(w, with_versions, without_notices) for w in batch.works(view, only)]
            return Works(works=list(map(work_answer, found)), caveats=caveats_of(view, found))

    @router.get("/citers", response_model_exclude_defaults=True)
    def citers(
        id: Id,
        only: Only = None,
        after: After = "",
        limit: Limit = 50,
        order: Literal["doi", "newest"] = "doi",
        describe: Annotated[bool, Query(description="Add each citer's description.")] = False,
        identifiers_only: IdentifiersOnly = False,
        after_retraction: AfterRetraction = False,
        with_versions: WithVersions = False,
        without_notices: WithoutNotices = False,
    ) -> Citers:
        """The works that cite one, in the order of their DOIs or the newest first."""
        with view_of(states, identifiers_only) as view:
            whole = counted(work_named(view, id), with_versions, without_notices)
            work = replace(whole, only=only, after_retraction=after_retraction)
            if order == "newest":
                page, following, caveats = _newest(work, timelines, after, limit)
            else:
                entries = islice(chain.from_iterable(work.entries(after)), limit + 1)
                page, caveats = list(map(Entry.model_validate_json, entries)), []
                page, following = page[:limit], page[limit - 1].doi if len(page) > limit else None
            if describe:
                for entry, said in zip(page, _describe(work, page), strict=True):
                    entry.after_retraction = _is_after(work.notice, said)
            return Citers(
                kind=work.ref.kind,
                id=work.doi if work.alias else work.ref.normalised,
                alias=work.alias,
                repaired_from=work.repaired_from,
                registry=work.registry,
                reason=work.reason,
                versions=work.versions,
                counts=None if after else whole.counts(),
                cited_by=page,
                next=following,
                caveats=caveats_of(view, [work]) + caveats,
            )

    @router.get("/references", response_model_exclude_defaults=True)
    def references(
        id: Id,
        only: Only = None,
        after: After = "",
        limit: Limit = 50,
        identifiers_only: IdentifiersOnly = False,
    ) -> References:
        """The works that one cites, with their descriptions, in the order of their DOIs."""
        with view_of(states, identifiers_only) as view:
            work = work_named(view, id)
            listed = CitedList(view, work.doi, only)
            found = list(islice(chain.from_iterable(listed.pages(after)), limit + 1))
            page = [
                Cited.model_validate(orjson.loads(entry) | {"doi": cited, "kind": kind})
                for cited, kind, entry in found[:limit]
            ]
            _describe(work, page)
            own = view.descriptions([work.doi]).get(work.doi)
            notices = view.notices(entry.doi for entry in page)
            for each in page:
                each.after_retraction = _is_after(notices.get(each.doi), own)
            return References(
                doi=work.doi,
                repaired_from=work.repaired_from,
                cites_count=listed.count(),
                references=None if listed.gap else page,
                references_unknown=listed.gap,
                next=page[-1].doi if len(found) > limit else None,
                caveats=view.caveats(),
            )

    @router.get("/years")
    def years(
        id: Id,
        only: Only = None,
        identifiers_only: IdentifiersOnly = False,
        after_retraction: AfterRetraction = False,
        with_versions: WithVersions = False,
        without_notices: WithoutNotices = False,
    ) -> Years:
        """A work's citations by the year in which the citing works were published."""
        with view_of(states, identifiers_only) as view:
            work = counted(work_named(view, id, only), with_versions, without_notices)
            work = replace(work, after_retraction=after_retraction)
            is_kept = not (with_versions or without_notices)
            timeline, caveats = timelines.years(work) if is_kept else (timeline_of(work), [])
            return Years(
                doi=work.doi,
                repaired_from=work.repaired_from,
                years=year_answers(timeline, only),
                caveats=caveats_of(view, [work]) + caveats,
            )

    return router


def year_answers(timeline: Timeline, only: Only) -> list[Year]:
    return [
        Year(year=year, citation_count=sum(counts.values()), counts=counts)
        for year, counts in timeline.by_year(only).items()
    ]


def work_answer(work: CitedWork) -> Work:
    found = summed_up(work)
    values = {field.name: getattr(found, field.name) for field in fields(found)}
    values |= {"description": Described.of(found.description), "notice": Noticed.of(found.notice)}
    return Work.model_validate(values)


def _newest(
    work: CitedWork, timelines: Timelines, after: str, limit: int
) -> tuple[list[Entry], str | None, list[str]]:
    """A page of citers, the cursor of the next, and any caveat."""
    start = TimelinePosition.at(after) if after else START
    is_kept = not (work.with_versions or work.without_notices)
    if is_kept:
        places, caveats = timelines.newest(work, start, limit + 1)
    else:
        places, caveats = timeline_of(work, start).newest(work.only, start, limit + 1) or [], []
    keys = [work.head + b"\t" + place.doi for place in places[:limit]]
    if work.with_versions:
        wanted = set(keys)
        found = {key: entry for page in work.citations() for key, entry in page if key in wanted}
        rows = [(key, found[key]) for key in keys]
    else:
        rows = narrowed(work.view.citations_at(keys), work.only)
    following = places[limit - 1].cursor() if len(places) > limit else None
    return [Entry.model_validate_json(entry) for _, entry in rows], following, caveats


def _describe(work: CitedWork, entries: Sequence[Entry]) -> list[Description | None]:
    """Give the entries their descriptions, and return those."""
    described = work.view.descriptions(entry.doi for entry in entries)
    for entry in entries:
        entry.describe(described.get(entry.doi))
    return [described.get(entry.doi) for entry in entries]


def _is_after(notice: Notice | None, citing: Description | None) -> Literal[True] | None:
    return True if notice and citing and notice.precedes(citing.date) else None
