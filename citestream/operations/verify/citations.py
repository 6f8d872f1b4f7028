"""Checking the citation stores against the table of works, in both directions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress

from citecore.citations import citing_of
from citecore.entries import decode_entry, without_stated
from citecore.ids import doi as dois
from citestream.operations.verify.findings import Discrepancy
from citestream.operations.verify.scans import Check, Scan, ScannedPage, Totals
from citestream.operations.verify.tables import Tables
from processors.extract import stated_citations
from processors.extract.citing import digest_of
from processors.extract.filing import all_keys, filed, untouched_keys
from processors.extract.work_rows import WorkRow, decode_row
from sinks.store.view import View

WORKS_CHECKED, PRESENT = "works", "present"
"""Names of totals: the works, and those of their citations that are stored, rightly or not."""

_CITATIONS_A_BATCH = 50_000


def checks(_: Tables) -> Iterator[tuple[Scan, Check]]:
    yield Scan.under("works", stated_citations.ROW_PREFIX), _check_stated


def check_works(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy | Totals]:
    """Find the works of which a citation is not stored as their version makes it."""
    for rows in _in_batches(page.decoded(decode_row)):
        made = {citing: filed(citing, row) for citing, row in rows.items()}
        keys = (key for doi, row in rows.items() for key in (*untouched_keys(row), *made[doi]))
        stored = _read(tables.view, keys)
        stated = _stated(tables, stored)
        present = sum(entry is not None for key, entry in stored.items() if key not in stated)
        yield Totals({WORKS_CHECKED: len(rows), PRESENT: present})
        for citing, row in rows.items():
            sure = {key: row.held.get(key) or stored[key] for key in row.sure_keys}
            if stated:
                sure |= {key: _listed(entry) for key, entry in sure.items() if key in stated}
                made[citing] = stated_citations.merged(made[citing], stated)
            is_same = not row.digest or digest_of(sure, row.open_matches) == row.digest
            if not is_same or any(stored[key] != entry for key, entry in made[citing].items()):
                yield Discrepancy(citing, "incomplete")


def _check_stated(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy | Totals]:
    """Find the records whose matches a stored entry does not have as they state them."""
    prefix, decode = stated_citations.ROW_PREFIX, stated_citations.decode_row
    rows = {key.removeprefix(prefix): decode(row) for key, row in page.rows}
    stored = _read(tables.view, rows)
    yield Totals({PRESENT: sum(entry is not None for entry in stored.values())})
    right = stated_citations.merged({key: _listed(entry) for key, entry in stored.items()}, rows)
    marks = [stated_citations.CITER_PREFIX + citing_of(key).encode() for key in rows]
    for (key, row), mark in zip(rows.items(), tables.works.get_many(marks), strict=True):
        if stored[key] != right[key] or not mark:
            yield from (Discrepancy(owner, "untold") for owner in row)


def _stated(tables: Tables, keys: Iterable[bytes]) -> dict[bytes, dict[str, str]]:
    return stated_citations.rows_of(tables.works, keys) if tables.view.has_relations else {}


def _listed(entry: bytes | None) -> bytes | None:
    """Return a stored entry without its stated matches; None also if it is damaged."""
    with suppress(ValueError):
        if entry and decode_entry(entry):
            return without_stated(entry)
    return None


def find_strays(tables: Tables, page: ScannedPage) -> Iterator[Discrepancy]:
    """Find the stored citations that their work does not make."""
    by_citing: dict[bytes, list[bytes]] = defaultdict(list)
    stated = _stated(tables, page.keys)
    for key in page.keys:
        if key not in stated:
            by_citing[key.rpartition(b"\t")[2]].append(key)
    rows = tables.works.get_many(list(by_citing))
    for (work, keys), encoded in zip(by_citing.items(), rows, strict=True):
        made = all_keys(work.decode(), decode_row(encoded)) if encoded else ()
        for key in sorted(set(keys).difference(made)):
            yield Discrepancy(work.decode(), "stray", key)


def _read(view: View, keys: Iterable[bytes]) -> dict[bytes, bytes | None]:
    """Return the stored entries of these citation keys, from whichever partitions."""
    placed: dict[int, list[bytes]] = defaultdict(list)
    for key in sorted(set(keys)):
        cited = key.partition(b"\t")[0].decode()
        placed[dois.partition(cited, view.partitions.total)].append(key)
    found: dict[bytes, bytes | None] = {}
    for number, asked in placed.items():
        rows = view.database(number).table("citations").get_many(asked)
        found.update(zip(asked, rows, strict=True))
    return found


def _in_batches(rows: dict[str, WorkRow]) -> Iterator[dict[str, WorkRow]]:
    """Return the works in batches whose entries fit in memory."""
    batch, size = {}, 0
    for doi, row in rows.items():
        batch[doi] = row
        size += 1 + len(row.sure_keys) + len(row.open_matches)
        if size >= _CITATIONS_A_BATCH:
            yield batch
            batch, size = {}, 0
    yield batch
