"""The extract stage's part in `verify --repair`: setting right what is stored of a work.

A correction is checked against the table as it is when it arrives, so it is safe beside updates.
"""

from collections.abc import Iterable

from citecore.aliases import Claim
from citecore.events import Correction, Question, Registration, WorkCitations
from citecore.keys import ALIAS, SKELETON, Asking, Holders, Holding, skeleton_holdings
from citecore.storage.tables import Table
from processors.extract import stage, statements
from processors.extract.changes import ExtractOutput
from processors.extract.filing import all_keys
from processors.extract.work_rows import TO_REPLAY, WorkRow, decode_row, encode_row


def correct(table: Table, corrections: Iterable[Correction], changes: ExtractOutput) -> None:
    """Take back each work's strays, and have it say and ask again all that it has before."""
    for correction in filter(lambda each: each.citing, corrections):
        doi, key = correction.citing, correction.citing.encode()
        _forget_answers(table, doi, changes)
        encoded = table.get(key)
        row = decode_row(encoded) if encoded else WorkRow(0)
        _take_back_strays(correction, row, changes)
        if registry := "crossref" if encoded else correction.registry:
            changes.registrations.append(Registration(doi, registry))
            changes.holdings += skeleton_holdings([doi])
        statements.restate(table, doi, correction.stray_statements, changes)
        stage.restate_prime(doi, row, changes)
        if encoded:
            _restate(doi, row, changes)
            if correction.needs_replay:
                row.digest, row.described = row.digest and TO_REPLAY, None
            table.put(key, encode_row(row))  # also if it is the same: a changelog's may be older


def _forget_answers(table: Table, doi: str, changes: ExtractOutput) -> None:
    """A key that has no holder gets no answer, so a wrong one would stay."""
    if encoded := table.get(doi.encode()):
        keys = decode_row(encoded).known
        stage.hear(table, [Holders(key=key, citing=doi, dois=[]) for key in keys], changes)


def _take_back_strays(correction: Correction, row: WorkRow, changes: ExtractOutput) -> None:
    doi, aliases = correction.citing, row.naming.aliases if row.naming else []
    strays = {stray.encode() for stray in correction.strays} - set(all_keys(doi, row))
    if strays:
        changes.revised.append(WorkCitations(row.version, dict.fromkeys(sorted(strays))))
    for key in correction.stray_keys:
        if key.startswith((SKELETON, ALIAS)):
            changes.holdings.append(Holding(key=key, doi=doi, held=False))
        if key.startswith(ALIAS) and (alias := key.removeprefix(ALIAS)) not in aliases:
            changes.claims.append(Claim(doi=alias, prime=doi, indexed=None))


def _restate(doi: str, row: WorkRow, changes: ExtractOutput) -> None:
    changes.relisted.append(doi)
    unanswered = sorted(row.dois_to_ask().difference(row.registered))
    changes.questions += (Question(reading, doi) for reading in unanswered)
    changes.questions += (Asking(key=asked, citing=doi) for asked in row.known)
    if naming := row.naming:
        changes.claims += (Claim(doi=a, prime=doi, indexed=naming.indexed) for a in naming.aliases)
