"""The extract stage: keeps the newest version of each work, and says what each one changes.

Its table is partitioned by citing DOI. A row changes by a version of its work (`update`) or by a
notification (`hear`). Either way, what is sent is the difference that this makes to its citations,
and whatever the row now needs to know and has not asked for.
"""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from itertools import count

from citecore.aliases import Alias, Claim, Recall, Returned
from citecore.awaited import Awaited
from citecore.citations import Citations
from citecore.descriptions import Rank
from citecore.events import RULES, Answer, Question, Registration, Version, WorkCitations
from citecore.keys import ALIAS, Asking, Holders, Holding, alias_key
from citecore.matched import Finding, Matched
from citecore.notifications import Notification, recipient
from citecore.records import is_future
from citecore.relations import is_on
from citecore.storage.tables import Table
from processors.extract import filing, stated_citations, statements
from processors.extract.changes import ExtractOutput, Loss
from processors.extract.citing import NO_LIST, CitingWork, Extracted
from processors.extract.work_rows import Naming, WorkRow, checks_of, decode_row, encode_row


def update(table: Table, works: Sequence[CitingWork], changes: ExtractOutput, now: float) -> None:
    """Take in versions of works, one after the other.

    Two versions of a work are never merged: a retry with other batch bounds would miss a
    retraction. A stored version that is dated over a day after `now`, as an earlier release let
    them be, gives way to any other.
    """
    keys = [work.doi.encode() for work in works]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    stated = []
    for key, work in zip(keys, works, strict=True):
        encoded = stored[key]
        row = _update(work, decode_row(encoded), changes, now) if encoded else _first(work, changes)
        if work.described and (not encoded or _describes(work.described.rank, row)):
            row.described = work.described.rank
            changes.descriptions.append(work.described)
        if work.stated and (not encoded or _is_newest(work.stated.rank, row)):
            stated.append(work.stated)
        if (updated := encode_row(row)) != encoded:
            stored[key] = table.changes[key] = updated
    statements.update(table, stated, changes)
    Awaited(table).admit_records([work.described for work in works if work.described])


def take(table: Table, batch: Extracted, changes: ExtractOutput, now: float) -> None:
    """`update` with a batch's works, and pass on the rest of it."""
    changes.registrations += batch.registrations
    changes.descriptions += batch.descriptions
    statements.update(table, batch.stated, changes)
    Awaited(table).admit_records(batch.descriptions)
    update(table, batch.works, changes, now)


def hear(table: Table, notifications: Sequence[Notification], changes: ExtractOutput) -> None:
    """Take in notifications, and move the citations that now belong elsewhere."""
    notifications = stated_citations.hear(table, notifications, changes)
    if is_on(table):
        statements.hear(
            table, (a for a in notifications if isinstance(a, Holders | Answer)), changes
        )
    by_work: dict[str, list[Notification]] = defaultdict(list)
    for notification in notifications:
        by_work[recipient(notification)].append(notification)
    rows = table.get_many([doi.encode() for doi in by_work])
    for (doi, own), encoded in zip(by_work.items(), rows, strict=True):
        old, new = (decode_row(encoded) if encoded else WorkRow(rules=RULES) for _ in range(2))
        for notification in own:
            _note(new, notification)
        _hold(new, [notification for notification in own if isinstance(notification, Returned)])
        if new != old and (encoded or new.naming):
            _revise(doi, old, new, changes)
            table.put(doi.encode(), encode_row(new))


def restate_prime(doi: str, row: WorkRow, changes: ExtractOutput) -> None:
    """Tell again whether a work is an alias, and ask for what its row lacks to decide that."""
    _ask(doi, copy(row), row, changes)
    changes.for_sinks.append(Alias(doi, filing.own_prime(doi, row)))
    if prime := filing.claimant(doi, row):
        changes.holdings.append(Holding(key=alias_key(doi), doi=prime))
    if made := filing.filed(doi, row):
        changes.revised.append(WorkCitations(row.version, made))


def _describes(rank: Rank, row: WorkRow) -> bool:
    """Whether a description is of the row's newest version, and outranks the last one."""
    return _is_newest(rank, row) and (not row.described or rank > row.described)


def _is_newest(rank: Rank, row: WorkRow) -> bool:
    return not (row.newest and rank.is_older_than("crossref", row.newest))


def _row_of(work: CitingWork) -> WorkRow:
    version, citations = work.version, work.citations
    return WorkRow(
        version.indexed,
        work.digest,
        list(citations),
        work.open_matches,
        rules=RULES,
        references=version.digest,
        checks=checks_of(citations.values()) if citations else b"",
    )


def _first(work: CitingWork, changes: ExtractOutput) -> WorkRow:
    changes.registrations.append(Registration(work.doi, "crossref"))
    row, citations = _row_of(work), work.citations
    if work.aliases or work.version == NO_LIST:
        row.naming = _renamed(work, Naming(NO_LIST.indexed), changes)
    if row.open_matches:
        citations = citations | filing.filed(work.doi, row)
        _ask(work.doi, WorkRow(), row, changes)
    if citations:
        changes.first.append(WorkCitations(work.version, citations))
    return row


def _update(work: CitingWork, old: WorkRow, changes: ExtractOutput, now: float) -> WorkRow:
    """The row after one more version."""
    naming, newest = old.naming or Naming(old.indexed), old.newest or NO_LIST
    version, is_listed = work.version, work.version != NO_LIST
    wins = is_listed and (old.gives_way_to(version) or is_future(old.indexed, now))
    is_newest = (Version(work.indexed, version.digest), work.aliases) > (newest, naming.aliases)
    if is_newest or (wins and work.indexed == naming.indexed) or is_future(naming.indexed, now):
        naming = _renamed(work, naming, changes)
    if is_listed and not wins and version != old.version:
        changes.losses.append(Loss(work.doi, is_dated=version.indexed != 0))
    new = _row_of(work) if wins else copy(old)
    new.matched, new.described = old.matched, old.described
    new.naming = None if naming == Naming(new.indexed) else naming
    if wins:
        _take_over(work, old, new, changes)
    elif new != old:
        _revise(work.doi, old, new, changes)
    return new


def _take_over(work: CitingWork, old: WorkRow, new: WorkRow, changes: ExtractOutput) -> None:
    """Give a winning version's row what the old one knew, and send any changed citations."""
    if work.digest != old.digest or old.rules != RULES or not old.listed:
        changes.relisted.append(work.doi)
    keys = new.keys_to_ask()
    new.known = {k: held for k, held in old.known.items() if k in keys or k.startswith(ALIAS)}
    new.registered = sorted(new.dois_to_ask().intersection(old.registered))
    wanted = filing.wanted_entries(work.doi, new)
    new.held = {key: work.citations[key] or b"" for key in sorted(wanted)}
    if work.digest == old.digest and old.rules == RULES:
        new.held = old.held | new.held
        _revise(work.doi, old, new, changes)
        return
    untouched = {key: work.citations[key] for key in filing.untouched_keys(new)}
    made = untouched | filing.filed(work.doi, new)
    retracted: Citations = dict.fromkeys(filing.all_keys(work.doi, old))
    if work.digest != old.digest or old.open_matches or old.held or new.held:
        changes.revised.append(WorkCitations(work.version, retracted | made))
    _ask(work.doi, old, new, changes)
    _tell_of_prime(work.doi, old, new, changes)


def _renamed(work: CitingWork, old: Naming, changes: ExtractOutput) -> Naming:
    """Go over to the aliases of this version."""
    listed = dict.fromkeys(old.aliases) | dict.fromkeys(work.aliases, work.indexed)
    changes.claims += (Claim(doi=doi, prime=work.doi, indexed=at) for doi, at in listed.items())
    return Naming(work.indexed, work.aliases, old.claims)


def _note(row: WorkRow, notification: Notification) -> None:
    """Write a notification into its row. It can outlive the version that it was meant for."""
    match notification:
        case Holders() if notification.key in row.known:
            row.known[notification.key] = notification.dois
        case Answer(doi=doi) if doi in row.dois_to_ask():
            row.registered = sorted({*row.registered, doi})
        case Claim(prime=prime):
            naming = row.naming = row.naming or Naming(row.indexed)
            naming.claims.pop(prime, None)
            if notification.indexed is not None:
                naming.claims[prime] = notification.indexed
        case Matched(finding=None):
            row.matched.pop(notification.reference_id, None)
        case Matched(finding=Finding() as finding):
            row.matched[notification.reference_id] = finding
        case Returned(cites_alias=True):
            row.known.setdefault(alias_key(notification.key.partition("\t")[0]), [])


def _hold(row: WorkRow, returned: Sequence[Returned]) -> None:
    """Keep the entries that are of the row's sure citations. Before rules 3 it has no checks."""
    places = dict(zip(row.sure_keys, count(0, 4))) if returned else {}
    for notification in returned:
        key, entry = notification.key.encode(), notification.entry.encode()
        at = places.get(key)
        if at is not None and (not row.checks or row.checks[at : at + 4] == checks_of([entry])):
            row.held.setdefault(key, entry)


def _revise(doi: str, old: WorkRow, new: WorkRow, changes: ExtractOutput) -> None:
    """Send what follows from the difference between two rows of the same citations."""
    _ask(doi, old, new, changes)
    _tell_of_prime(doi, old, new, changes)
    wanted = filing.wanted_entries(doi, new) - filing.wanted_entries(doi, old)
    changes.for_sinks += (Recall(key.decode()) for key in sorted(wanted))
    if _files_alike(doi, old, new):
        return
    before = filing.filed(doi, old) | {k: e for k, e in new.held.items() if k not in old.held}
    after = filing.filed(doi, new)
    if moved := {k: after.get(k) for k in before | after if before.get(k) != after.get(k)}:
        changes.revised.append(WorkCitations(new.version, moved))


def _files_alike(doi: str, old: WorkRow, new: WorkRow) -> bool:
    """A quick test for the usual answer, which confirms the reading that was cited anyway."""
    if old.matched or new.matched:
        return False
    if old.naming != new.naming or old.held != new.held or filing.alias_keys(doi, new):
        return False
    return all(each.match.resolve(old) == each.match.resolve(new) for each in new.open_matches)


def _ask(doi: str, old: WorkRow, new: WorkRow, changes: ExtractOutput) -> None:
    keys = sorted((new.keys_to_ask() | filing.alias_keys(doi, new)) - old.known.keys())
    new.known = {key: [] for key in keys} | new.known
    changes.questions += (Asking(key=key, citing=doi) for key in keys)
    changes.questions += (Question(of, doi) for of in sorted(new.dois_to_ask() - old.dois_to_ask()))


def _tell_of_prime(doi: str, old: WorkRow, new: WorkRow, changes: ExtractOutput) -> None:
    """Tell the key join of any claim, by which circles are found; and sinks of a true prime."""
    was, now = filing.claimant(doi, old), filing.claimant(doi, new)
    for holder in filter(None, (was, now) if now != was else ()):
        changes.holdings.append(Holding(key=alias_key(doi), doi=holder, held=holder == now))
    if (prime := filing.own_prime(doi, new)) != filing.own_prime(doi, old):
        changes.for_sinks.append(Alias(doi, prime))
