"""Checking that the stores have just the statements that their owners make, and their notices."""

from collections.abc import Iterable, Iterator

from citecore.events import RULES_WITH_STATEMENTS
from citecore.statements import UPDATE
from citestream.operations.verify.findings import Discrepancy
from citestream.operations.verify.scans import WORKS, Check, Scan, ScannedPage
from citestream.operations.verify.tables import Tables
from processors.extract import statements as owners
from processors.extract import work_rows
from sinks.store.statements import NOTICES, STATEMENTS, notice_row


def checks(_: Tables) -> Iterator[tuple[Scan, Check]]:
    yield WORKS, _check_versions
    yield Scan.under("works", owners.ROW_PREFIX), _check_owners
    yield Scan(STATEMENTS, b"", b"\xff"), _find_strays
    yield Scan(NOTICES), _check_stored_notices


def _check_versions(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """A work's statements must be those of the version that describes it."""
    rows = tables.works.get_many([owners.ROW_PREFIX + key for key in page.keys])
    for (doi, work), row in zip(page.decoded(work_rows.decode_row).items(), rows, strict=True):
        rank = work.described
        has_stated = rank and rank.content and rank.rules >= RULES_WITH_STATEMENTS
        if has_stated and (not row or owners.decode_row(row)[0] != rank):
            yield Discrepancy(doi, "incomplete")


def _check_owners(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    said: dict[bytes, bytes] = {}
    for key, row in page.rows:
        owner = key.removeprefix(owners.ROW_PREFIX)
        for head, value in owners.decode_row(row)[1].items():
            said[b"%b\t%b" % (head.encode(), owner)] = value.encode()
    for key, stored in zip(said, tables.view.rows_at(STATEMENTS, list(said)), strict=True):
        if stored != said[key]:
            yield Discrepancy(key.rpartition(b"\t")[2].decode(), "untold")


def _find_strays(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    parts = [key.decode().rpartition("\t") for key in page.keys]
    dois = sorted({owner for _, _, owner in parts})
    rows = tables.works.get_many([owners.ROW_PREFIX + doi.encode() for doi in dois])
    said = {doi: owners.decode_row(row)[1] for doi, row in zip(dois, rows, strict=True) if row}
    for head, _, owner in parts:
        if head not in said.get(owner, ()):
            yield Discrepancy(owner, "stray-statement", head.encode())
    heads = (head.partition("\t") for head, _, _ in parts)
    yield from _check_notices(tables, {subject for subject, _, kind in heads if kind == UPDATE})


def _check_stored_notices(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    return _check_notices(tables, map(bytes.decode, page.keys))


def _check_notices(tables: Tables, dois: Iterable[str]) -> Iterator[Discrepancy]:
    """Any event about a work's updates makes its store work the notice out anew."""
    for doi in sorted(dois):
        table = tables.view.database_of(doi).table
        if table(NOTICES).get(doi.encode()) != notice_row(table(STATEMENTS), doi):
            yield Discrepancy(doi, "stray-statement", f"{doi}\t{UPDATE}".encode())
