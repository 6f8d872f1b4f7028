"""Checking what is stored of works themselves: registry, description, list, prime and authors."""

import time
from collections.abc import Iterator

from citecore.awaited import Awaited, Winner
from citecore.describing.works import is_intact
from citecore.descriptions import Description
from citecore.registry import REGISTRY_OF_ROW
from citestream.operations.verify.counts import INDEX
from citestream.operations.verify.findings import Discrepancy
from citestream.operations.verify.scans import WORKS, Check, Scan, ScannedPage
from citestream.operations.verify.tables import Tables
from processors.contributors import stage as contributors
from processors.extract import filing
from processors.extract.winners import winner_of
from processors.extract.work_rows import WorkRow, decode_row
from sinks.store import described, recalls

DESCRIPTIONS = Scan(described.DESCRIPTIONS)


def checks(tables: Tables) -> Iterator[tuple[Scan, Check]]:
    yield WORKS, _check_works
    yield DESCRIPTIONS, _check_described
    yield Scan(recalls.TABLE), _find_stray_aliases
    if tables.index_copies:
        for scan in (*map(Scan, tables.index_copies), INDEX):
            yield scan, _check_registries
    if "contributors" in tables.stages.have_run:
        yield WORKS, _check_versions_of_authors
        yield Scan.under("contributors", contributors.WORK), _check_authors
        yield Scan("orcids"), _find_stray_authors


def winners_of(page: ScannedPage) -> list[Winner]:
    """Return the winning versions of a page of works."""
    now, rows = time.time(), page.decoded(decode_row)
    return [winner for doi, row in rows.items() if (winner := winner_of(doi, row, now))]


def _check_works(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    index, descriptions, lists, primes = (
        tables.stored(table, page.keys)
        for table in ("index", described.DESCRIPTIONS, described.CITES, recalls.TABLE)
    )
    for key, (doi, row) in zip(page.keys, page.decoded(decode_row).items(), strict=True):
        if index[key] != b"crossref":
            yield Discrepancy(doi, "unregistered", b"crossref")
        if not _is_described_by_winner(doi, row, descriptions[key]):
            yield Discrepancy(doi, "incomplete")
        if (primes[key] or b"").decode() != (filing.own_prime(doi, row) or ""):
            yield Discrepancy(doi, "untold")
        if not tables.is_embedded and not _is_listed(doi, row, lists[key]):
            yield Discrepancy(doi, "untold")


def _check_described(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    index, works = tables.stored("index", page.keys), tables.works.get_many(page.keys)
    rows = page.decoded(described.decode_row).items()
    for (doi, (rank, description)), work in zip(rows, works, strict=True):
        if index[doi.encode()] not in REGISTRY_OF_ROW:
            yield Discrepancy(doi, "unregistered", b"crossref" if rank.is_crossref else b"datacite")
        if not is_intact(rank, description) or (rank.is_crossref and not work):
            yield Discrepancy(doi, "incomplete")


def _find_stray_aliases(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    aliases = [key for key, prime in page.rows if prime]
    rows = zip(aliases, tables.works.get_many(aliases), strict=True)
    return (Discrepancy(key.decode(), "untold") for key, row in rows if not row)


def _check_registries(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """Each copy of the index must have what any other has."""
    stored = tables.stored("index", keys := page.keys)
    copies = (tables.of_stages[name].get_many(keys) for name in tables.index_copies)
    for key, *rows in zip(keys, map(stored.get, keys), *copies, strict=True):
        if len(registries := set(map(REGISTRY_OF_ROW.get, rows))) > 1:
            registry = b"crossref" if "crossref" in registries else b"datacite"
            yield Discrepancy(key.decode(), "unregistered", registry)


def _check_versions_of_authors(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    winners = winners_of(page)
    awaited = Awaited(tables.contributors).get_many(winner.doi for winner in winners)
    for winner in contributors.lacking(tables.contributors, winners):
        if winner.doi not in awaited:
            yield Discrepancy(winner.doi, "incomplete")


def _check_authors(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    rows = {key.removeprefix(contributors.WORK): row for key, row in page.rows}
    for doi, told in tables.stored("orcids", rows).items():
        row = contributors.decode_row(rows[doi])
        if (told or b"").decode().split() != row.orcids or (row.rank and told is None):
            yield Discrepancy(doi.decode(), "untold")


def _find_stray_authors(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    rows = tables.contributors.get_many([contributors.WORK + doi for doi in page.keys])
    for (doi, orcids), row in zip(page.rows, rows, strict=True):
        if orcids and not row:
            yield Discrepancy(doi.decode(), "untold")


def _is_described_by_winner(doi: str, row: WorkRow, stored: bytes | None) -> bool:
    """True also of a work that has never been described: its description is unknown, not wrong."""
    if not (row.described and (winner := winner_of(doi, row, time.time()))):
        return True
    if not stored:
        return False
    rank, description = described.decode_row(stored)
    return rank == row.described and (description == Description() or not winner.outranks(rank))


def _is_listed(doi: str, row: WorkRow, stored: bytes | None) -> bool:
    """Whether a sink has the work's list. Rules 1 sent none."""
    if stored is None:
        return row.rules == 1 or not row.newest
    if not row.listed:
        return stored == described.WITHHELD
    heads = (key.rpartition(b"\t")[0] for key in filing.all_keys(doi, row))
    return sorted(stored.splitlines()) == sorted(heads)
