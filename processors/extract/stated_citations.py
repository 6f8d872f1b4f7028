"""The citing work's part in stated citations (see `citecore.relations`): one entry for each.

| row of the extract stage  | value                                              |
|---------------------------|----------------------------------------------------|
| `\\0cites <citation key>`  | the matches that each record states, by its DOI    |
| `\\0citer <DOI>`           | nothing: some record has stated that this work cites |

So a statement costs the same however many the work has. The rest of the stage knows only the
matches of reference lists: stated ones are added to what it sends, and taken from what it hears.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import msgspec

from citecore.aliases import Recall, Returned
from citecore.citations import Citations, citing_of
from citecore.entries import EntryMatch, with_stated, without_stated
from citecore.events import Version, WorkCitations
from citecore.notifications import Notification
from citecore.relations import SWITCH, is_on, stated_key
from citecore.statements import Statement
from citecore.storage.tables import Table
from processors.extract import filing, work_rows
from processors.extract.changes import ExtractOutput

log = logging.getLogger(__name__)

ROW_PREFIX, CITER_PREFIX = b"\0cites ", b"\0citer "
_NO_RECORD = Version(0, "")

_encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(dict[str, str]).decode
_decode_matches = msgspec.json.Decoder(list[EntryMatch]).decode


def hear(
    table: Table, notifications: Sequence[Notification], changes: ExtractOutput
) -> Sequence[Notification]:
    """File the statements. Returns the other notifications, with no stated match in any entry."""
    if statements := [
        notification for notification in notifications if isinstance(notification, Statement)
    ]:
        _file(table, statements, changes)
        if not is_on(table):  # another partition has heard of that first
            table.put(SWITCH, b"")
    elif not is_on(table):
        return notifications
    others: list[Notification] = []
    for notification in notifications:
        if isinstance(notification, Returned):
            changes.restated.setdefault(notification.key.encode(), False)
            if entry := without_stated(notification.entry.encode()):
                others.append(msgspec.structs.replace(notification, entry=entry.decode()))
        elif not isinstance(notification, Statement):
            others.append(notification)
    return others


def complete(table: Table, changes: ExtractOutput) -> list[Statement]:
    """Give a batch's citations their stated matches. Returns what other works must hear of."""
    if not is_on(table):
        return []
    _send_restated(table, changes)
    citers = _stated_citers(table, map(_citing, (*changes.first, *changes.revised)))
    if citers:
        changes.revised[:0] = [work for work in changes.first if _citing(work) in citers]
        changes.first = [work for work in changes.first if _citing(work) not in citers]
    for work in changes.revised:
        if _citing(work) in citers:
            work.citations = merged(work.citations, rows_of(table, work.citations))
    return [each for each in changes.statements if stated_key(each.subject, each.kind)]


def rows_of(table: Table, keys: Iterable[bytes]) -> dict[bytes, dict[str, str]]:
    """Return what records state of each of these citations that any does."""
    asked = list(keys)
    rows = zip(asked, table.get_many([ROW_PREFIX + key for key in asked]), strict=True)
    return {key: decode_row(row) for key, row in rows if row}


def merged(listed: Citations, rows: Mapping[bytes, dict[str, str]]) -> Citations:
    """Return citations from reference lists with the stated matches that `rows` have for them."""
    return {
        key: with_stated(citing_of(key), entry, [*_matches(rows[key])]) if key in rows else entry
        for key, entry in listed.items()
    }


def _matches(row: dict[str, str]) -> Iterator[EntryMatch]:
    return (match for owner in sorted(row) for match in _decode_matches(row[owner]))


def _file(table: Table, statements: Iterable[Statement], changes: ExtractOutput) -> None:
    keyed = [(key, each) for each in statements if (key := _checked_key(each))]
    rows = rows_of(table, (key for key, _ in keyed))
    for key, statement in keyed:
        row = rows.setdefault(key, {})
        if statement.value:
            row[statement.owner] = statement.value
        else:
            row.pop(statement.owner, None)
        table.changes[ROW_PREFIX + key] = _encode(row) if row else None
        table.put(CITER_PREFIX + statement.subject.encode(), b"=")
        changes.restated[key] = True


def _checked_key(statement: Statement) -> bytes | None:
    """Return the key of a stated citation. Any client may write to the topic that brings them."""
    try:
        if not statement.value or _decode_matches(statement.value):
            return stated_key(statement.subject, statement.kind)
    except ValueError as error:
        log.warning("Passed over a malformed statement of %s: %s", statement.owner, error)
    return None


def _send_restated(table: Table, changes: ExtractOutput) -> None:
    """Send again the citations in `restated`, or recall those whose entry only a sink has."""
    by_work = defaultdict(list)
    for key in changes.restated:
        by_work[citing_of(key)].append(key)
    works = sorted(_stated_citers(table, by_work))
    for doi, encoded in zip(works, table.get_many([doi.encode() for doi in works]), strict=True):
        row = work_rows.decode_row(encoded) if encoded else work_rows.WorkRow()
        filed, untouched = filing.filed(doi, row), set(filing.untouched_keys(row))
        wanted = (key for key in by_work[doi] if key in untouched and changes.restated[key])
        changes.for_sinks += (Recall(key.decode()) for key in wanted)
        if own := {key: filed.get(key) for key in by_work[doi] if key not in untouched}:
            changes.revised.append(WorkCitations(row.version if row.listed else _NO_RECORD, own))


def _stated_citers(table: Table, works: Iterable[str]) -> set[str]:
    asked = list(works)
    rows = table.get_many([CITER_PREFIX + doi.encode() for doi in asked])
    return {doi for doi, row in zip(asked, rows, strict=True) if row}


def _citing(work: WorkCitations) -> str:
    return citing_of(next(iter(work.citations), b""))
