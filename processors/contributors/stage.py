"""The contributors stage: keeps the validated ORCID iDs of each work's authors.

Its table is partitioned by DOI. It holds a row for each work beside the chain's verdicts.
"""

import logging
import math
from collections.abc import Sequence

import msgspec
from xxhash import xxh3_64_hexdigest

from citecore.events import Contributors, Version
from citecore.records import Record, is_future
from citecore.storage.tables import Table
from processors.contributors.chain import OrcidChain
from processors.contributors.people import Authorship, people

__all__ = ["Authorship", "OrcidChain", "authorship", "update"]

log = logging.getLogger(__name__)

_WORK = b"work "


class _Row(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    updated: int
    digest: str
    orcids: list[str] = []
    unverified: Authorship | None = None
    """This version, for as long as the API owes a verdict on one of its iDs."""

    @property
    def version(self) -> Version:
        return Version(self.updated, self.digest)


_decode_row = msgspec.msgpack.Decoder(_Row).decode
_encode = msgspec.msgpack.Encoder().encode


def authorship(record: Record) -> Authorship | None:
    """None for a record that has no say on who wrote the work.

    These are DataCite's drafts, its copies of Crossref works, and the rows of its DOI lists.
    """
    if record.registry != record.schema or (record.schema == "datacite" and not record.authors):
        return None
    try:
        return Authorship(record.doi, record.updated, people(record))
    except ValueError as error:
        log.warning("Cannot read the contributors of %s: %s", record.doi, error)
        return None


def update(
    table: Table, batch: Sequence[Authorship], chain: OrcidChain, now: float = math.inf
) -> list[Contributors]:
    """Take in versions of works. Returns an event, in order, for each change of a work's iDs.

    Two versions of a work are never merged: a retry with other batch bounds would miss a change.
    A stored version that is dated over a day after `now` gives way to any other.
    Blocks on the network. If it raises, `table` is as it was.
    """
    dois = list({work.doi for work in batch})
    stored = zip(dois, table.get_many([_WORK + doi.encode() for doi in dois]), strict=True)
    rows = {doi: _decode_row(row) for doi, row in stored if row}
    newest = {doi: row.version for doi, row in rows.items() if not is_future(row.updated, now)}
    due: list[tuple[Authorship, Version]] = []
    for work in batch:
        version = Version(work.updated, xxh3_64_hexdigest(_encode(work.people)))
        if version >= newest.setdefault(work.doi, version):
            newest[work.doi] = version
            due.append((work, version))
        elif (row := rows.get(work.doi)) and row.unverified and row.version == newest[work.doi]:
            due.append((row.unverified, row.version))

    # With `any_doi`, no verdict depends on which works came before, or share this partition.
    identified = chain.identify(table, [work for work, _ in due], any_doi=True)
    events = []
    for (work, version), found in zip(due, identified, strict=True):
        pairs = zip(found.orcids, work.people, strict=True)
        orcids = sorted({orcid for orcid, person in pairs if orcid and not person.is_editor})
        old = rows.get(work.doi)
        if orcids != (old.orcids if old else []):
            events.append(Contributors(work.doi, orcids))
        new = _Row(version.indexed, version.digest, orcids, work if found.unverified else None)
        if new != old:
            rows[work.doi] = new
            table.put(_WORK + work.doi.encode(), _encode(new))
    if waiting := sum(found.unverified > 0 for found in identified):
        log.warning(
            "The ORCID API left iDs of %d works unverified until they are next seen", waiting
        )
    return events
