"""The API's route that checks a bibliography."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from citestream.checking.rows import Checked
from citestream.checking.run import Checker, items_in

MAX_BYTES, MAX_REFERENCES = 2 << 20, 1000
"""The page and the manual state these too."""

_SOURCE = "the bibliography"
_BODY = {
    "description": "BibTeX, RIS, CSL-JSON, a .bbl file or plain text, in any encoding.",
    "required": True,
    "content": {"text/plain": {"schema": {"type": "string"}}},
}


class CheckedBibliography(BaseModel):
    rows: list[Checked] = Field(description="One for each reference, in order.")
    summary: list[str] = Field(description="The counts, and what the index can tell.")


def routes(states: Sequence[Path]) -> APIRouter:
    router = APIRouter()

    @router.post(
        "/check",
        openapi_extra={"requestBody": _BODY},
        responses={413: {"description": "Too large, or too many references."}},
    )
    async def check(request: Request) -> CheckedBibliography:
        """Whether each reference of a bibliography is real, rightly linked and not retracted."""
        body = bytearray()
        async for block in request.stream():
            body += block
            if len(body) > MAX_BYTES:
                raise _too_large(f"is over {MAX_BYTES >> 20} MiB")
        return await run_in_threadpool(_checked, states, bytes(body))

    return router


def _checked(states: Sequence[Path], bibliography: bytes) -> CheckedBibliography:
    items = list(islice(items_in(bibliography, _SOURCE), MAX_REFERENCES + 1))
    if len(items) > MAX_REFERENCES:
        raise _too_large(f"has over {MAX_REFERENCES:,} references")
    with Checker(states) as checker:
        rows = list(checker.items(items, _SOURCE))
        return CheckedBibliography(rows=rows, summary=checker.summary())


def _too_large(how: str) -> HTTPException:
    return HTTPException(413, f"{_SOURCE} {how}: `citestream check` takes any size")
