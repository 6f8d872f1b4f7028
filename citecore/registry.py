"""The index table: for each DOI its registry, or else doi.org's latest verdict on it.

Rows only ever gain (no registered DOI is deleted, and Crossref outranks DataCite), so the table
does not depend on the order of its events. Rows are `crossref`, `datacite` or `? <outcome> <time>`.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

from citecore.citations import Registry
from citecore.events import Outcome, Registration, Verdict
from citecore.storage.tables import Table

Reason = Literal["unknown-prefix", "not-in-index", "not-registered", "other-agency", "unverified"]

REGISTRY_OF_ROW: dict[bytes | None, Registry] = {b"crossref": "crossref", b"datacite": "datacite"}


class News(NamedTuple):
    """A DOI that has just got its registry."""

    doi: str
    registry: Registry
    previous: Registry | None


def register(index: Table, events: Sequence[Registration | Verdict]) -> list[News]:
    """Record the events. Returns what the index did not know."""
    keys = [event.doi.encode() for event in events]
    rows = dict(zip(keys, index.get_many(keys), strict=True))
    news = []
    for key, event in zip(keys, events, strict=True):
        row = rows[key]
        if isinstance(event, Registration):
            if row == b"crossref" or row == event.registry.encode():
                continue
            news.append(News(event.doi, event.registry, REGISTRY_OF_ROW.get(row)))
            row = event.registry.encode()
        else:
            earlier = verdict_of(row)
            if row in REGISTRY_OF_ROW or (earlier and earlier[1] > event.checked):
                continue
            row = f"? {event.outcome} {event.checked}".encode()
        rows[key] = index.changes[key] = row
    return news


def verdict_of(row: bytes | None) -> tuple[Outcome, int] | None:
    if row is None or row in REGISTRY_OF_ROW:
        return None
    _, outcome, checked = row.decode().split()
    return cast(Outcome, outcome), int(checked)


def without_time(row: bytes | None) -> bytes | None:
    """A row that says the same, and is equal for all verdicts with one outcome."""
    return row.rpartition(b" ")[0] + b" 0" if row and row.startswith(b"?") else row


def failure_reason(row: bytes | None, wanted: Registry | None, prefix_is_known: bool) -> Reason:
    """Why a DOI is not valid in the registry `wanted` (None: in either)."""
    if row in REGISTRY_OF_ROW:
        return "other-agency"
    if verdict := verdict_of(row):
        outcome = verdict[0]
        if outcome != "crossref" and outcome != "datacite":
            return outcome
        return "not-in-index" if wanted in (None, outcome) else "other-agency"
    return "not-in-index" if prefix_is_known else "unknown-prefix"
