"""Reading the citation stores of one or more states, also while they are being written."""

import heapq
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate, chain, pairwise, starmap
from typing import NamedTuple

import msgspec

from citecore import relations
from citecore.awaited import TABLE_OF_NEED, Awaited
from citecore.citations import Kind, Provenance, Registry, cited_of, provenances
from citecore.descriptions import Description, Rank
from citecore.entries import as_self_citation, match_type_of
from citecore.ids import doi as dois
from citecore.kafka import control
from citecore.kafka.layout import INPUTS, Offsets
from citecore.notices import Notice
from citecore.registry import REGISTRY_OF_ROW
from citecore.runtime.closing import Closable
from citecore.storage.rocks import Database, Row
from citecore.storage.table_files import TableFile, table_files
from sinks.loads import read_unfinished_loads
from sinks.standing import Load
from sinks.store import described, kept, recalls, statements
from sinks.store.locate import Partitions
from sinks.store.pages import LongWork, Page, as_pages, by_work, kind_of, merged
from sinks.store.splitting import split_points
from sinks.store.update import SAMPLE, StoreCounts
from sinks.store.write import FIRST_LOAD, read_counts, read_offsets

POSTPONED = "postponed"
"""An embedded state's table of the events that one commit has left for the next."""
_PRODUCING = control.PRODUCING.encode()


class KeyRange(NamedTuple):
    start: bytes = b""
    stop: bytes = b"\xff"


class EntryRun(NamedTuple):
    """Some of the entries of one cited work. One with many citers comes as several in a row."""

    cited: str
    kind: Kind
    row: bytes | None
    """The cited DOI's row in the index table."""
    entries: Sequence[bytes]


class View(Closable):
    """Read-only. Each partition is opened at its first use, and stays as it was then.

    Whatever needs a partition that is lacking raises `IncompleteError`.
    """

    def __init__(self, partitions: Partitions, *, with_matched: bool = True) -> None:
        """Unless `with_matched`, it shows only the citations that rest on an identifier.

        That holds for `works`, `pieces` and `entries`, and not for counts that a store keeps.
        """
        self.with_matched = with_matched
        self.partitions = partitions
        self._open: dict[int, Database] = {}

    def database(self, number: int) -> Database:
        if number not in self._open:
            self.partitions.require([number])
            try:
                path = self.partitions.paths[number]
                self._open[number] = Database(path, scanned="citations", read_only=True)
            finally:
                self.partitions.confirm(number)  # after opening, so that it holds for what was read
        return self._open[number]

    def database_of(self, doi: str) -> Database:
        return self.database(dois.partition(doi, self.partitions.total))

    def databases(self) -> list[Database]:
        """Return the stores of the whole index, or of the share that was asked for."""
        if not self.partitions.is_share:
            self.partitions.require()
        return self.available()

    def available(self) -> list[Database]:
        """Return the stores that can be read, which may not be all."""
        return [self.database(number) for number in self.partitions.paths]

    def frozen(self) -> Partitions:
        """Where other processes find just what this view shows, until it is closed."""
        paths = dict(zip(self.partitions.paths, (db.path for db in self.databases()), strict=True))
        return replace(self.partitions, paths=paths, claims={})

    def version(self) -> object:
        """Return a value that differs once anything has been written, or a partition has moved."""
        written = [read_offsets(database) or database.version() for database in self.databases()]
        return written, self.partitions.claims

    def is_at(self, ends: Offsets) -> bool:
        """Whether each sink partition that is available has dealt with all up to these offsets."""
        return not any(map(recalls.has_due, self.available())) and all(
            read_offsets(self.database(number)).get(topic, 0) == ends[topic, number]
            for number in self.partitions.paths
            for topic in INPUTS["sink"]
        )

    def prime_of(self, doi: str) -> str | None:
        """Return the prime of `doi`, or None if it is no alias."""
        prime = self.database_of(doi).table(recalls.TABLE).get(doi.encode())
        return prime.decode() if prime else None

    def load(self) -> Load:
        """How far the first load is. An index in the middle of it lacks citations of any work."""
        if self.partitions.load:
            return self.partitions.load
        row = self.database(0).meta.get(FIRST_LOAD)
        return "done" if row is None else "partial" if row else "none"

    def unfinished_loads(self) -> list[str]:
        """Return the names of the replays that have begun and not finished."""
        if self.partitions.load is not None:
            return read_unfinished_loads(claim.state for claim in self.partitions.claims.values())
        marks = dict(self.database(0).scan("default", _PRODUCING, _PRODUCING + b"\xff"))
        return control.unfinished_replays(marks, time.time())

    def caveats(self) -> list[str]:
        """What a reader should be told beside any answer."""
        caveats = list(self.partitions.caveats)
        caveats += (f"`{name}` has not finished" for name in self.unfinished_loads())
        is_embedded = self.partitions.load is None
        if is_embedded and self.with_matched and (shortfalls := self.unmatched.shortfalls()):
            works = sum(shortfall.works for shortfall in shortfalls.values())
            caveats.append(f"{works:,} works have not been matched yet: see `status`")
        caveats += self.relation_caveats()
        if is_embedded and self.is_passing_on():
            caveats.append("a change to a much-cited work has not reached all its citers yet")
        if self.load() == "partial":
            caveats.append("the index is still in its first load")
        return caveats

    def relation_caveats(self) -> list[str]:
        if not self.unread_relations:
            return []
        return [
            f"the relations of {self.unread_relations:,} works have not been read, so stated"
            " citations and versions may be missing: replay the files that came before --relations"
        ]

    def is_passing_on(self) -> bool:
        """Whether the last commit to an embedded state has left work for the next."""
        return recalls.has_due(self.database(0)) or any(self.database(0).scan(POSTPONED))

    @property
    def unmatched(self) -> Awaited:
        """The works of an embedded state that came before matching was on, and not since."""
        return Awaited(self.database(0).table(TABLE_OF_NEED["matching"]))

    @cached_property
    def unread_relations(self) -> int | None:
        """How many works came before relations were on, and not since. None if they are off."""
        if self.partitions.load is None:
            works = self.database(0).table("works")
            return relations.count_unread(works) if relations.is_on(works) else None
        rows = [database.meta.get(relations.SWITCH) for database in self.available()]
        return sum(int(row) for row in rows if row) if any(rows) else None

    @property
    def has_relations(self) -> bool:
        return self.unread_relations is not None

    @property
    def provenances(self) -> tuple[Provenance, ...]:
        """Those that its citations can have, the best first."""
        return provenances(self.has_relations)

    def counts(self) -> StoreCounts:
        """Return the sum of the counts of the partitions that are available."""
        each = [msgspec.structs.astuple(read_counts(database)) for database in self.available()]
        return StoreCounts(*map(sum, zip(*each, strict=True)))

    @cached_property
    def prefixes(self) -> frozenset[str]:
        return frozenset(key.decode() for db in self.databases() for key, _ in db.scan("prefixes"))

    def index_rows(self) -> Iterator[tuple[str, Registry]]:
        """Every registered DOI, and every prefix that an index file named, in order."""
        for key, row in heapq.merge(*(database.scan("index") for database in self.databases())):
            if registry := REGISTRY_OF_ROW.get(row):
                yield key.decode(), registry

    def ranges(self, count: int) -> list[KeyRange]:
        """Up to `count` key ranges with about as many citations each. None splits a cited work."""
        if count < 2:
            return [KeyRange()]
        sample: list[bytes] = []
        files: list[TableFile] = []
        for database in self.databases():
            sample += (cited for _, cited in database.scan("default", SAMPLE, SAMPLE + b"\xff"))
            files += table_files(database.path, "citations")
        bounds = [b"", *split_points(sample, files, count), b"\xff"]
        return list(starmap(KeyRange, pairwise(bounds)))

    def works(self, keys: KeyRange) -> Iterator[Page | LongWork]:
        """The cited works in a key range, each with its entries in the order of the citing DOIs."""
        rows = merged([database.scan_pages("citations", *keys) for database in self.databases()])
        return by_work(filter(None, map(self._as_shown, rows)), partial(self.read, "index"))

    def pieces(self) -> Iterator[EntryRun]:
        """Return all cited works in order, one at a time, and a long one in several pieces."""
        for page in as_pages(self.works(KeyRange())):
            bounds = pairwise(accumulate(page.sizes, initial=0))
            for head, row, (start, stop) in zip(page.heads, page.rows, bounds, strict=True):
                yield EntryRun(
                    cited_of(head).decode(), kind_of(head), row, page.entries[start:stop]
                )

    def entries(self, doi: str, keys: KeyRange) -> Iterator[list[bytes]]:
        """Lists of the entries in a range of keys that all start with this cited DOI."""
        for page in self.citations(doi, keys):
            yield [entry for _, entry in page]

    def citations(self, doi: str, keys: KeyRange) -> Iterator[list[Row]]:
        """Return pages of the keys and entries in a range of keys of this cited DOI."""
        pages = self.database_of(doi).scan_pages("citations", *keys)
        return filter(None, map(self._as_shown, pages))

    def citations_at(self, keys: Sequence[bytes]) -> list[Row]:
        """Return, in order, each of these keys that is stored and shown, with its entry."""
        rows = zip(keys, self.rows_at("citations", keys), strict=True)
        return self._as_shown([(key, entry) for key, entry in rows if entry])

    def rows_at(self, table: str, keys: Sequence[bytes]) -> list[bytes | None]:
        """Return the rows of a table whose keys are placed by what comes before their first tab."""
        placed: dict[Database, list[bytes]] = defaultdict(list)
        for key in keys:
            placed[self.database_of(cited_of(key).decode())].append(key)
        found: dict[bytes, bytes | None] = {}
        for database, own in placed.items():
            found.update(zip(own, database.table(table).get_many(own), strict=True))
        return [found[key] for key in keys]

    def read(self, table: str, asked: list[bytes]) -> list[bytes | None]:
        """A table's row for each of these sorted DOIs, from whichever partition has it."""
        if self.partitions.total == 1:
            return self.database(0).read_sorted(table, asked)
        placed: dict[int, list[bytes]] = defaultdict(list)
        for doi in asked:
            placed[dois.partition(doi.decode(), self.partitions.total)].append(doi)
        found: dict[bytes, bytes | None] = {}
        for number, own in placed.items():
            if number in self.partitions.paths or not self.partitions.is_share:
                found.update(zip(own, self.database(number).read_sorted(table, own), strict=True))
        return list(map(found.get, asked))

    def descriptions(self, works: Iterable[str]) -> dict[str, Description]:
        """Return the description of each of these folded DOIs that has one, with its notice."""
        asked = sorted({doi.encode() for doi in works})
        rows = zip(asked, self.read(described.DESCRIPTIONS, asked), strict=True)
        found = {doi.decode(): said for doi, row in rows if (said := described.description_in(row))}
        notices = self.notices(found)
        return {doi: described.with_notice(said, notices.get(doi)) for doi, said in found.items()}

    def notices(self, works: Iterable[str]) -> dict[str, Notice]:
        """Return the notice of each of these folded DOIs that has one, described or not."""
        asked = sorted({doi.encode() for doi in works})
        rows = zip(asked, self.read(statements.NOTICES, asked), strict=True)
        return {doi.decode(): statements.decode_notice(row) for doi, row in rows if row}

    def all_notices(self) -> Iterator[tuple[str, Notice]]:
        """Return each work that has a notice, with it, in the order of the DOIs."""
        rows = heapq.merge(*(database.scan(statements.NOTICES) for database in self.databases()))
        return ((doi.decode(), statements.decode_notice(row)) for doi, row in rows)

    def statements_about(
        self, subject: str, kind: str, after: str = ""
    ) -> Iterator[tuple[str, str]]:
        """Return the owners of such statements, in order and `after` a DOI, with their values."""
        table = self.database_of(subject).table(statements.STATEMENTS)
        rows = statements.about(table, subject, kind, after)
        return ((owner.decode(), value.decode()) for owner, value in rows)

    def statements_like(self, subject: str, verb: str) -> Iterator[tuple[str, str, str]]:
        """Return the statements whose kind is `verb` and more: that rest, the owner, the value."""
        start = f"{subject}\t{verb} ".encode()
        for key, value in self.database_of(subject).scan(
            statements.STATEMENTS, start, start + b"\xff"
        ):
            rest, _, owner = key.removeprefix(start).decode().partition("\t")
            yield rest, owner, value.decode()

    def subjects_of(self, kind: str, works: Iterable[str]) -> set[str]:
        """Return those of these DOIs about which a statement's kind starts with `kind`."""
        placed: dict[Database, list[bytes]] = defaultdict(list)
        for doi in works:
            placed[self.database_of(doi)].append(f"{doi}\t{kind}".encode())
        return {
            cited_of(start).decode()
            for database, starts in placed.items()
            if any(database.scan(statements.STATEMENTS))  # a store of an earlier format has none
            for start in database.prefixes_in_use(statements.STATEMENTS, starts)
        }

    def much_cited(self) -> Iterator[tuple[bytes, int]]:
        """`cited TAB kind` and the number of citations, of each work whose counts are kept."""
        return chain.from_iterable(map(kept.much_cited, self.databases()))

    def dates(self, works: list[bytes]) -> list[str]:
        """The date of publication for each of these sorted DOIs; empty if it is not known."""
        rows = self.read(described.DESCRIPTIONS, works)
        return [said.date if said else "" for said in map(described.description_in, rows)]

    def newest_records(self) -> described.Newest:
        each = [described.read_newest(database.meta) for database in self.databases()]
        return {of: max(own.get(of, 0) for own in each) for times in each for of in times}

    def all_descriptions(self) -> Iterator[tuple[str, Rank, Description]]:
        """A pass over every described work, in the order of the DOIs."""
        tables = (database.scan(described.DESCRIPTIONS) for database in self.databases())
        for doi, row in heapq.merge(*tables):
            if described.description_in(row):
                yield doi.decode(), *described.decode_row(row)

    @cached_property
    def has_contributors(self) -> bool:
        return any(next(database.scan("orcids"), None) for database in self.available())

    def with_known_authors(self, works: Iterable[str]) -> set[str]:
        """Return those of these folded DOIs whose authors' iDs have been validated."""
        if not self.has_contributors:
            return set()
        asked = sorted({doi.encode() for doi in works})
        rows = zip(asked, self.read("orcids", asked), strict=True)
        return {doi.decode() for doi, row in rows if row is not None}

    def _as_shown(self, rows: list[Row]) -> list[Row]:
        if not self.with_matched:
            rows = [row for row in rows if not match_type_of(row[1])]
        return self._with_self_citations(rows)

    def _with_self_citations(self, rows: list[Row]) -> list[Row]:
        """Flag the entries whose two works share an author. The two may be in any partitions."""
        if not self.has_contributors:
            return rows
        pairs = [key.split(b"\t")[::2] for key, _ in rows]
        of_cited = self._orcids(cited for cited, _ in pairs)
        of_citing = self._orcids(citing for cited, citing in pairs if cited in of_cited)
        return [
            (key, as_self_citation(entry))
            if cited in of_cited and not of_cited[cited].isdisjoint(of_citing.get(citing, ()))
            else (key, entry)
            for (cited, citing), (key, entry) in zip(pairs, rows, strict=True)
        ]

    def _orcids(self, works: Iterable[bytes]) -> dict[bytes, set[bytes]]:
        rows = zip(asked := sorted(set(works)), self.read("orcids", asked), strict=True)
        return {doi: set(row.split()) for doi, row in rows if row}

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
