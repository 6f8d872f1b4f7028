"""The API's route that matches one reference."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from citecore.citations import MatchType
from citestream.reader.bibliography import Catalogue, Why
from processors.match.rules.clues import MAX_CHARACTERS


class Matching(BaseModel):
    doi: str | None
    match_type: MatchType | Literal["identifier"] | None
    agreed: list[str] = Field(description="With the work; or else with the nearest candidate.")
    reason: Why | None = Field(description="Why there is no match, if there is none.")
    contradicted: list[str]
    candidates: list[str] = Field(description="The works that tie or are named, or the nearest.")
    alias: str | None = Field(description="The DOI in the reference, if it stands for `doi`.")
    repaired_from: str | None = Field(description="Its identifier, if that had to be repaired.")
    score: int | None = Field(description="The weight of the evidence, for the same work.")
    caveats: list[str] = Field(description="Why this may be old or short, if it may.")


def routes(states: Sequence[Path]) -> APIRouter:
    router = APIRouter()

    @router.get("/match")
    def match(
        reference: Annotated[str, Query(min_length=1, max_length=MAX_CHARACTERS)],
    ) -> Matching:
        """The work that a reference in free text cites, with the evidence; or why there is none."""
        with Catalogue(states) as catalogue:
            return Matching(**asdict(catalogue.match(reference)), caveats=catalogue.caveats)

    return router
