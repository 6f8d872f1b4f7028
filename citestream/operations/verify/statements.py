"""Checking that the stores have just the statements that their owners make, and their notices."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from citecore.events import RULES_WITH_STATEMENTS
from citecore.relations import stated_key
from citecore.statements import CITES, UPDATE, Statements
from citestream.operations.verify.findings import Discrepancy
from citestream.operations.verify.scans import WORKS, Check, Scan, ScannedPage
from citestream.operations.verify.tables import Tables
from processors.extract import stated_citations, work_rows
from processors.extract import statements as owners
from sinks.store.statements import NOTICES, STATEMENTS, notice_row

_LARGE_ROW = 100_000
"""In bytes. The statements of such an owner are spread over many pages."""


def checks(_: Tables) -> Iterator[tuple[Scan, Check]]:
    yield WORKS, _check_versions
    yield Scan.under("works", owners.ROW_PREFIX), _check_owners
    yield Scan(STATEMENTS, b"", b"\xff"), _find_strays
    yield Scan.under("works", stated_citations.ROW_PREFIX), _find_stray_citations
    yield Scan(NOTICES), _check_stored_notices


def _check_versions(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """A work's statements must be those of the version that describes it."""
    rows = tables.works.get_many([owners.ROW_PREFIX + key for key in page.keys])
    for (doi, work), row in zip(page.decoded(work_rows.decode_row).items(), rows, strict=True):
        rank = work.described
        has_stated = rank and rank.content and rank.rules >= RULES_WITH_STATEMENTS
        if has_stated and (not row or owners.decode_row(row).rank != rank):
            yield Discrepancy(doi, "incomplete")


def _check_owners(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    said: dict[bytes, bytes] = {}
    cited: list[tuple[bytes, str, str]] = []
    for key, row in page.rows:
        owner = key.removeprefix(owners.ROW_PREFIX).decode()
        for head, value in _said(owner, row).items():
            said[f"{head}\t{owner}".encode()] = value.encode()
            if citation := stated_key(*head.split("\t")):
                cited.append((citation, owner, value))
    heard = stated_citations.rows_of(tables.works, (citation for citation, _, _ in cited))
    for citation, owner, value in cited:
        if heard.get(citation, {}).get(owner) != value:
            yield Discrepancy(owner, "untold")
    for key, stored in zip(said, tables.view.rows_at(STATEMENTS, list(said)), strict=True):
        if stored != said[key]:
            yield Discrepancy(key.rpartition(b"\t")[2].decode(), "untold")


def _find_strays(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    parts = [key.decode().rpartition("\t") for key in page.keys]
    yield from _not_said(tables, [(head, owner) for head, _, owner in parts])
    heads = (head.partition("\t") for head, _, _ in parts)
    yield from _check_notices(tables, {subject for subject, _, kind in heads if kind == UPDATE})


def _find_stray_citations(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """What a citing work's extractor has heard must be what its owner says."""
    heard = []
    for key, row in page.rows:
        cited, kind, citing = key.removeprefix(stated_citations.ROW_PREFIX).decode().split("\t")
        head = f"{citing}\t{CITES} {kind} {cited}"
        heard += [(head, owner) for owner in stated_citations.decode_row(row)]
    return _not_said(tables, heard)


def _not_said(tables: Tables, stored: Sequence[tuple[str, str]]) -> Iterator[Discrepancy]:
    """Find those of these statements, each a head and an owner, that their owner does not make."""
    dois = sorted({owner for _, owner in stored})
    rows = tables.works.get_many([owners.ROW_PREFIX + doi.encode() for doi in dois])
    said = {doi: _said(doi, row) for doi, row in zip(dois, rows, strict=True) if row}
    for head, owner in stored:
        if head not in said.get(owner, ()):
            yield Discrepancy(owner, "stray-statement", head.encode())


def _said(owner: str, row: bytes) -> Statements:
    return (_said_in if len(row) > _LARGE_ROW else _said_in.__wrapped__)(owner, row)


@lru_cache(4)
def _said_in(owner: str, row: bytes) -> Statements:
    return owners.decode_row(row).said(owner)


def _check_stored_notices(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    return _check_notices(tables, map(bytes.decode, page.keys))


def _check_notices(tables: Tables, dois: Iterable[str]) -> Iterator[Discrepancy]:
    """Any event about a work's updates makes its store work the notice out anew."""
    for doi in sorted(dois):
        table = tables.view.database_of(doi).table
        if table(NOTICES).get(doi.encode()) != notice_row(table(STATEMENTS), doi):
            yield Discrepancy(doi, "stray-statement", f"{doi}\t{UPDATE}".encode())
