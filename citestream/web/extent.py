"""The API's routes about the whole index: how far its data reach, and its most cited works."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Literal

import msgspec
from fastapi import APIRouter
from pydantic import BaseModel, Field
from xxhash import xxh64_hexdigest

from citecore.citations import Kind, Registry, cited_of
from citecore.ids.arxiv import DOI_PREFIX
from citecore.kafka import control
from citecore.registry import REGISTRY_OF_ROW, verdict_of
from citestream.web.asking import Caveats, Described, view_of
from citestream.web.latest import Latest
from producers.follow.apis import utc
from producers.follow.watermark import WATERMARK, Watermark
from sinks.lookup import fullest_ref
from sinks.store.counting import kept_census
from sinks.store.overview import MOST_CITED
from sinks.store.pages import LongWork, kind_of
from sinks.store.view import KeyRange, View

_Counted = tuple[int, bytes, bytes | None]
"""A cited work's citations, its `cited TAB kind`, and its row in the index table."""


class Reach(BaseModel):
    basis: Literal["followed", "newest-record"] = Field(
        description="`followed`: a follower has asked for all changes up to then."
    )
    times: dict[str, str] = Field(description="By registry, or by follower. Empty if unknown.")
    version: str = Field(description="Differs once anything in the index has changed.")
    caveats: Caveats


class Leader(BaseModel):
    kind: Kind
    id: str
    citation_count: int
    registry: Registry | None = Field(description="Null if the work is not in this index.")
    description: Described | None


class Leaders(BaseModel):
    counted: str = Field(description="When these counts held.")
    is_current: bool = Field(description="False if the index has changed since.")
    works: list[Leader]
    caveats: Caveats


def routes(states: Sequence[Path]) -> APIRouter:
    router = APIRouter(responses={503: {"description": "Still counting, or catching up."}})
    leaders = Latest(states, _leaders)

    @router.get("/reach")
    def reach() -> Reach:
        """The time that the data reach to."""
        with view_of(states) as view:
            version, caveats = xxh64_hexdigest(repr(view.version()).encode()), view.caveats()
            if followed := _watermarks(view):
                return Reach(basis="followed", times=followed, version=version, caveats=caveats)
            times = {of: f"{utc(time // 1000)}Z" for of, time in view.newest_records().items()}
            return Reach(basis="newest-record", times=times, version=version, caveats=caveats)

    @router.get("/most-cited")
    def most_cited() -> Leaders:
        """The most cited works, whether or not the index has their records."""
        with view_of(states) as view:
            found = leaders.of(view)
            return Leaders(
                counted=found.time,
                is_current=found.version == view.version(),
                works=found.answer,
                caveats=view.caveats(),
            )

    return router


def _watermarks(view: View) -> dict[str, str]:
    """Only an embedded state has them."""
    start = (name := control.BOOKMARK + WATERMARK).encode()
    saved = dict(view.databases()[0].scan("default", start, start + b"\xff"))
    return {
        follower.strip(): f"{utc(msgspec.json.decode(mark, type=Watermark).time)}Z"
        for follower, mark in control.under(saved, name).items()
    }


def _leaders(view: View) -> list[Leader]:
    """From the counts that the stores keep of much-cited works, if those are enough."""
    top = _top(_much_cited(view)) if kept_census(view) else []
    if len(top) < MOST_CITED:
        top = _top(_all_cited(view))
    cited = [cited_of(head).decode() for _, head, _ in top]
    described = view.descriptions(cited)
    return [
        Leader(
            kind=(kind := kind_of(head)),
            id=doi.removeprefix(DOI_PREFIX) if kind == "arxiv" else doi,
            citation_count=count,
            registry=REGISTRY_OF_ROW.get(row),
            description=Described.of(described.get(doi)),
        )
        for doi, (count, head, row) in zip(cited, top, strict=True)
    ]


def _top(works: Iterator[_Counted]) -> list[_Counted]:
    return heapq.nsmallest(MOST_CITED, filter(_is_work, works), key=lambda w: (-w[0], w[1]))


def _is_work(work: _Counted) -> bool:
    """Not a DOI that doi.org denies, nor the part of an arXiv article's citers that use its DOI."""
    _, head, row = work
    if head.startswith(DOI_PREFIX.encode()) and kind_of(head) == "doi":
        return fullest_ref(cited_of(head).decode()).kind == "doi"
    verdict = verdict_of(row)
    return not verdict or verdict[0] != "not-registered"


def _much_cited(view: View) -> Iterator[_Counted]:
    counted = view.much_cited()
    while some := list(islice(counted, 10_000)):
        asked = sorted({cited_of(head) for head, _ in some})
        rows = dict(zip(asked, view.read("index", asked), strict=True))
        yield from ((count, head, rows[cited_of(head)]) for head, count in some)


def _all_cited(view: View) -> Iterator[_Counted]:
    for item in view.works(KeyRange()):
        if isinstance(item, LongWork):
            yield sum(map(len, item.parts)), item.head, item.row
        else:
            yield from zip(item.sizes, item.heads, item.rows, strict=True)
