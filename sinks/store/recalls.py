"""The sink's part in aliases (see `citecore.aliases`): which entries go back to their extractor.

| key of the table `recalls` | value                                                           |
|----------------------------|-----------------------------------------------------------------|
| a cited DOI                | its prime; or nothing, if only single entries of it are wanted  |
| a citation's key           | nothing: its entry is wanted, now and whenever it changes       |
| `due <start>`              | the key from which to go on sending the entries with that start |
| `due`                      | format 2 only: the DOI from which to go on making all rows due  |
"""

from collections.abc import Iterable, Iterator
from itertools import compress, islice

from citecore.aliases import Alias, Recall, Returned
from citecore.citations import Citations, cited_of, cited_of_each
from citecore.storage.rocks import Database
from citecore.storage.tables import Table

TABLE = "recalls"

_DUE, _END = b"due", b"\xff"
_AT_ONCE = 5000


def has_due(database: Database) -> bool:
    return any(database.scan(TABLE, _DUE, _END))


def aliases(database: Database) -> Iterator[tuple[str, str]]:
    """Return each alias with its prime."""
    rows = database.scan(TABLE, b"", _DUE)
    return ((doi.decode(), prime.decode()) for doi, prime in rows if prime)


def note(table: Table, events: Iterable[Alias | Recall]) -> None:
    """Record which entries are wanted from now on, and make the stored ones due."""
    for event in events:
        if isinstance(event, Alias):
            table.put(doi := event.doi.encode(), (event.prime or "").encode())
            _make_due(table, [doi + b"\t"] if event.prime else [])
        else:
            cited = cited_of(key := event.key.encode())
            table.changes.update({key: b"", cited: table.get(cited) or b""})
            _make_due(table, [key])


def notice(database: Database, citations: Citations) -> None:
    """Make due those of these citations, which are being stored, that an extractor wants.

    The committed rows are enough: `note` makes due all that a new row asks for.
    """
    table, few = database.table(TABLE), len(citations) // 4
    primes = dict(islice(database.scan(TABLE, b"", _DUE), few + 1))
    if len(primes) > few:  # the table is too large to be read whole
        cited = list(set(cited_of_each(citations)))
        rows = zip(cited, table.stored(cited), strict=True)
        primes = {doi: row for doi, row in rows if row is not None}
    if primes:
        marked = compress(citations, map(primes.__contains__, cited_of_each(citations)))
        keys = [key for key in marked if citations[key]]
        wanted = zip(keys, table.stored(keys), strict=True)
        _make_due(table, (key for key, row in wanted if primes[cited_of(key)] or row is not None))


def _make_due(table: Table, starts: Iterable[bytes]) -> None:
    for start in starts:
        table.put(b"%b %b" % (_DUE, start), b"")


class DueEntries:
    """Hands out the entries that are due. What it does takes effect with the next commit."""

    def __init__(self, database: Database) -> None:
        self._database, self._table = database, database.table(TABLE)
        self.may_be_due = True
        """Set it after `note` or `notice`. It spares scans over deleted rows."""

    def take(self, most: int = _AT_ONCE) -> list[Returned] | None:
        """Return up to about `most` of the committed entries that are due; None if there are none.

        Commit after they have been delivered, and before the next call.
        """
        due = self._database.scan(TABLE, _DUE, _END) if self.may_be_due else ()
        if not (rows := list(islice(due, most))):
            self.may_be_due = False
            return None
        found = self._send_single([name for name, _ in rows if name.count(b"\t") == 2])
        for name, place in rows:
            if name == _DUE:
                self._look_on(place)
            elif name.endswith(b"\t") and len(found) < most:
                found += self._send_on(name, place, most)
        return found

    def _look_on(self, place: bytes) -> None:
        rows = list(islice(self._database.scan(TABLE, place, _DUE), _AT_ONCE))
        starts = [key + b"\t" if prime else key for key, prime in rows if prime or b"\t" in key]
        _make_due(self._table, self._database.prefixes_in_use("citations", starts))
        self._table.changes[_DUE] = rows[-1][0] + b"\0" if len(rows) == _AT_ONCE else None

    def _send_single(self, names: list[bytes]) -> list[Returned]:
        """Return the entries that are due by their keys. A scan would step over deleted rows."""
        self._table.changes.update(dict.fromkeys(names))
        keys = [name.partition(b" ")[2] for name in names]
        entries = self._database.table("citations").stored(keys)
        primes = self._table.get_many(list(map(cited_of, keys)))
        return [
            Returned(key=key.decode(), entry=entry.decode(), cites_alias=bool(prime))
            for key, entry, prime in zip(keys, entries, primes, strict=True)
            if entry
        ]

    def _send_on(self, name: bytes, place: bytes, most: int) -> list[Returned]:
        """Return the next entries of one cited DOI."""
        start = name.partition(b" ")[2]
        rows = list(islice(self._database.scan("citations", place or start, start + _END), most))
        self._table.changes[name] = rows[-1][0] + b"\0" if len(rows) == most else None
        is_alias = bool(self._table.get(cited_of(start)))
        return [Returned(key=k.decode(), entry=e.decode(), cites_alias=is_alias) for k, e in rows]
