"""Telling later stages which versions have won, and bringing rows of earlier releases in line."""

from collections.abc import Iterable, Iterator

from citecore.awaited import Awaited, Winner
from citecore.descriptions import Described, Description, Rank
from citecore.events import RULES_WITH_STATEMENTS, Version
from citecore.records import is_future
from citecore.storage.tables import Table
from processors.extract import filing, stage, statements
from processors.extract.changes import ExtractOutput
from processors.extract.work_rows import WorkRow, decode_row, encode_row

_ANY = Version(0, "")
"""In place of a version that is dated in the future, which gives way to any other."""


def winner_of(doi: str, row: WorkRow, now: float) -> Winner | None:
    """Return the winners of a Crossref work; None if only an alias's claim has made its row."""
    if not (record := row.newest):
        return None
    listed = row.listed
    return Winner(
        doi,
        "crossref",
        _ANY if is_future(record.indexed, now) else record,
        _ANY if listed and is_future(listed.indexed, now) else listed,
    )


def winners_in(rows: Iterable[tuple[bytes, bytes]], now: float) -> Iterator[Winner]:
    """Return the winners of the works that have these rows of the extract stage's table."""
    return filter(None, (winner_of(doi.decode(), decode_row(row), now) for doi, row in rows))


def of_datacite(described: Iterable[tuple[str, Rank]]) -> list[Winner]:
    """Return the winners of DataCite's records, which only their descriptions' ranks tell."""
    return [Winner.of(doi, rank) for doi, rank in described if not rank.is_crossref]


def await_datacite(table: Table, described: Iterable[tuple[str, Rank]]) -> None:
    """Wait for those of DataCite's records that were described before they made statements."""
    earlier = of_datacite(each for each in described if each[1].rules < RULES_WITH_STATEMENTS)
    stated = table.get_many([statements.ROW_PREFIX + winner.doi.encode() for winner in earlier])
    Awaited(table).add([winner for winner, row in zip(earlier, stated, strict=True) if not row])


def upgrade(
    table: Table, rows: Iterable[tuple[bytes, bytes]], changes: ExtractOutput, now: float
) -> None:
    """Mend rows of formats 1 and 2.

    A work that was described by a losing version, or by none, loses its description and is awaited.
    One that has made no statements yet keeps its description, and is awaited too.
    An alias asks whether its primes go in a circle.
    """
    awaited = []
    for key, encoded in rows:
        doi, row = key.decode(), decode_row(encoded)
        winner = winner_of(doi, row, now)
        if winner and (not row.described or winner.outranks(row.described)):
            awaited.append(Winner(doi, "crossref", winner.record))
            if row.described:
                row.described = winner.lowest_rank()
                blank = Described(doi=doi, rank=row.described, description=Description())
                changes.descriptions.append(blank)
        elif winner and row.described and row.described.rules < RULES_WITH_STATEMENTS:
            awaited.append(Winner(doi, "crossref", winner.record))
        if filing.claimant(doi, row):
            stage.restate_prime(doi, row, changes)
        if (updated := encode_row(row)) != encoded:
            table.put(key, updated)
    Awaited(table).add(awaited)
