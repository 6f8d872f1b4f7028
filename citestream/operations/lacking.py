"""For `status`: the works whose winning version a stage has not read, and how to fetch them."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import get_args

from citecore.awaited import TABLE_OF_NEED, UPGRADE, Awaited, Need, Shortfall
from citecore.citations import Registry
from citecore.kafka.shortfalls import shortfalls_told
from citecore.storage.rocks import Database

Lacking = dict[Need, list[tuple[Registry, Shortfall]]]

_WORDS: dict[Need, tuple[str, str]] = {
    "descriptions": (
        "have no description, or one of an earlier release, so they are not found by ISSN or ORCID"
        " iD, and their retractions may be unknown",
        "",
    ),
    "matching": ("have not been matched, so citations by and of them may be missing", ""),
    "contributors": ("have no validated authors", " with --contributors"),
}


def in_state(database: Database) -> Lacking | None:
    """Return what an embedded state lacks; None if no writer of this release has counted that."""
    if not UPGRADE.is_done(database.meta):
        return None
    tables = {need: database.table(name) for need, name in TABLE_OF_NEED.items()}
    return {need: list(Awaited(table).shortfalls().items()) for need, table in tables.items()}


def on_kafka(facts: Mapping[bytes, bytes]) -> Lacking:
    """Return what the processors have told the control topic."""
    return {need: shortfalls_told(facts, need) for need in get_args(Need)}


def counts(lacking: Lacking) -> dict[Need, int]:
    return {need: sum(short.works for _, short in found) for need, found in lacking.items()}


def advice(lacking: Lacking) -> Iterator[str]:
    """Return a sentence for each kind of thing that some works lack."""
    for need, works in counts(lacking).items():
        since: dict[Registry, int] = {}
        for registry, shortfall in sorted(lacking[need], key=lambda item: item[1].since):
            since.setdefault(registry, shortfall.since)
        if works:
            what, flag = _WORDS[need]
            commands = " and ".join(
                f"`citestream follow {registry} --from {datetime.fromtimestamp(time, UTC).date()}`"
                for registry, time in sorted(since.items())
            )
            yield (
                f"{works:,} works {what}. Only their newest versions can tell: replay the files"
                f" that hold those{flag}, or run {commands}{flag}"
            )
