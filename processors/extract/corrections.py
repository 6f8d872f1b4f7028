"""The extract stage's part in `verify --repair`: setting right what is stored of a work.

A correction is checked against the table as it is when it arrives, so it is safe beside updates.
"""

from collections.abc import Iterable

from citecore.events import Correction, Question, Registration, WorkCitations
from citecore.keys import Asking
from citecore.storage.tables import Table
from processors.extract.changes import Changes
from processors.extract.filing import all_keys
from processors.extract.work_rows import TO_REPLAY, WorkRow, decode_row, encode_row


def correct(table: Table, corrections: Iterable[Correction], changes: Changes) -> None:
    """Retract each work's strays, and register it and ask its open questions again."""
    for correction in corrections:
        citing, key = correction.citing, correction.citing.encode()
        encoded = table.get(key)
        row = decode_row(encoded) if encoded else WorkRow(0)
        strays = {stray.encode() for stray in correction.strays} - set(all_keys(citing, row))
        if strays:
            changes.revised.append(WorkCitations(row.version, dict.fromkeys(sorted(strays))))
        if encoded:
            changes.registrations.append(Registration(citing, "crossref"))
            unanswered = sorted(row.dois_to_ask().difference(row.registered))
            changes.questions += (Question(doi, citing) for doi in unanswered)
            changes.questions += (Asking(key=asked, citing=citing) for asked in row.known)
            if correction.needs_replay and row.digest:
                row.digest = TO_REPLAY
            table.put(key, encode_row(row))  # also if it is the same: a changelog's may be older
