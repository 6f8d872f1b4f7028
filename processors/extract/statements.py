"""The extract stage's part in statements (see `citecore.statements`): what each owner has said.

The row `\\0stated <DOI>` holds the rank and the statements of a record's newest version, from
either registry. It is kept also if there are none, so that no older version can bring any back.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from citecore.awaited import Winner
from citecore.descriptions import Rank
from citecore.events import RULES, Answer, Question
from citecore.keys import Asking, Holders
from citecore.relations import is_on, unread
from citecore.statements import Stated, Statement, Statements
from citecore.storage.tables import Table
from processors.extract import relations
from processors.extract.changes import ExtractOutput
from processors.extract.citing import PlacedMatch
from processors.extract.relations import Relation
from processors.extract.work_rows import WorkRow

ROW_PREFIX = b"\0stated "


class OwnerRow(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    rank: Rank
    statements: Statements
    """Those that no index can change."""
    relations: bytes | None = None
    """For `relations.decode`. None if they have not been read."""
    known: dict[str, list[str] | None] = {}
    registered: list[str] = []
    """These two are what the key join has said of the relations, as in a `WorkRow`."""

    def said(self, owner: str) -> Statements:
        """Return all that the owner states now."""
        if not self.relations:
            return self.statements
        found = relations.decode(self.relations)
        return self.statements | relations.statements_of(owner, found, self.index(found))

    def index(self, found: list[Relation]) -> WorkRow:
        """Return a row that settles the matches of the decoded relations. It shares `known`."""
        doubtful = [PlacedMatch(0, b"", m) for each in found for m in each.matches if m.is_doubtful]
        return WorkRow(
            open_matches=doubtful, registered=self.registered, rules=RULES, known=self.known
        )

    def precedence(self) -> tuple[Rank, bytes, bool, bytes | None]:
        return self.rank, _encode(self.statements), self.relations is not None, self.relations


_encode = msgspec.msgpack.Encoder().encode
decode_row = msgspec.msgpack.Decoder(OwnerRow).decode
_SILENT = OwnerRow(Rank(False, 0, 0, 0), {})
"""In place of the row of an owner that is new."""


def update(table: Table, versions: Sequence[Stated], changes: ExtractOutput) -> None:
    """Keep the newest version of each owner, and send what is now said or taken back."""
    keys = [ROW_PREFIX + version.doi.encode() for version in versions]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    for key, version in zip(keys, versions, strict=True):
        new = OwnerRow(version.rank, version.statements, version.relations)
        old = decode_row(encoded) if (encoded := stored[key]) else _SILENT
        if old is _SILENT or new.precedence() > old.precedence():
            _take_over(version.doi, old, new, changes)
            stored[key] = table.changes[key] = _encode(new)
    if versions and is_on(table):
        unread(table).admit_records([each for each in versions if each.relations is not None])
        await_relations(table, [Winner.of(v.doi, v.rank) for v in versions if v.relations is None])


def hear(table: Table, answers: Iterable[Holders | Answer], changes: ExtractOutput) -> None:
    """Take in what the key join says, and move the statements that are now about other works."""
    by_owner = defaultdict(list)
    for answer in answers:
        by_owner[answer.citing].append(answer)
    rows = table.get_many([ROW_PREFIX + owner.encode() for owner in by_owner])
    for (owner, own), encoded in zip(by_owner.items(), rows, strict=True):
        if not (encoded and (old := decode_row(encoded)).relations):
            continue
        asked = old.index(relations.decode(old.relations)).dois_to_ask()
        held = {a.key: a.dois for a in own if isinstance(a, Holders) and a.key in old.known}
        registered = {a.doi for a in own if isinstance(a, Answer) and a.doi in asked}
        new = msgspec.structs.replace(
            old, known=old.known | held, registered=sorted(registered.union(old.registered))
        )
        if new != old:
            _ask(owner, new, asked, changes)
            _tell(owner, old.said(owner), new.said(owner), changes)
            table.put(ROW_PREFIX + owner.encode(), _encode(new))


def restate(table: Table, owner: str, strays: Iterable[str], changes: ExtractOutput) -> None:
    """Ask and state again all that `owner` has, and take back the other heads in `strays`."""
    said: Statements = {}
    before: dict[str, str | None] = dict.fromkeys(strays)
    if encoded := table.get(key := ROW_PREFIX + owner.encode()):
        if (row := decode_row(encoded)).relations:
            before |= dict.fromkeys(row.said(owner))
            row.known, row.registered = {}, []
            _ask(owner, row, set(), changes)
        said = row.said(owner)
        table.put(key, _encode(row))  # also if it is the same: a changelog's may be older
    _tell(owner, before, said, changes)


def await_relations(table: Table, winners: Sequence[Winner]) -> None:
    """Wait for those of these versions whose relations, or those of a newer one, are not read."""
    rows = table.get_many([ROW_PREFIX + winner.doi.encode() for winner in winners])
    unread(table).add(
        [
            Winner(winner.doi, winner.registry, winner.record)
            for winner, row in zip(winners, rows, strict=True)
            if not row or (own := decode_row(row)).relations is None or winner.outranks(own.rank)
        ]
    )


def keys_to_ask(owner: str, row: OwnerRow) -> tuple[set[str], set[str]]:
    """Return the keys and the DOIs of which a row's relations need to know."""
    if not (found := relations.decode(row.relations)):
        return set(), set()
    index = row.index(found)
    return index.keys_to_ask() | relations.alias_keys(owner, found, index), index.dois_to_ask()


def _take_over(owner: str, old: OwnerRow, new: OwnerRow, changes: ExtractOutput) -> None:
    """Give a winning version's row what the old one knew, and send what has changed."""
    if (new.relations or None) == (old.relations or None):
        if new.relations:
            new.known, new.registered = old.known, old.registered
        _tell(owner, old.statements, new.statements, changes)
    else:
        new.known = old.known
        _ask(owner, new, set(), changes)
        _tell(owner, old.said(owner), new.said(owner), changes)


def _ask(owner: str, row: OwnerRow, asked_dois: set[str], changes: ExtractOutput) -> None:
    """Ask for what the row needs and has not asked for, and forget what it does not need."""
    keys, dois = keys_to_ask(owner, row)
    changes.questions += (Asking(key=key, citing=owner) for key in sorted(keys - row.known.keys()))
    changes.questions += (Question(doi, owner) for doi in sorted(dois - asked_dois))
    row.known = {key: row.known.get(key, []) for key in sorted(keys)}


def _tell(
    owner: str, before: Mapping[str, str | None], now: Statements, changes: ExtractOutput
) -> None:
    """Send each difference between two sets of statements."""
    changed: Mapping[str, str | None] = now
    if before:
        dropped: dict[str, str | None] = {head: None for head in before if head not in now}
        changed = dropped | {head: said for head, said in now.items() if before.get(head) != said}
    for head, value in changed.items():
        subject, _, kind = head.partition("\t")
        changes.statements.append(Statement(subject, kind, owner, value))
