"""Checking the references that Crossref's records have deposited, a chunk at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import orjson

from citecore.describing import crossref
from citecore.describing.fields import decoded, plain
from citecore.errors import SettingsError
from citecore.events import DeadLetter
from citecore.ids.doi import prefix, strip_label
from citecore.records import Record
from citestream.checking.rows import Checked
from citestream.checking.statuses import Reference, judge
from citestream.reader.bibliography import Catalogue, Citer
from citestream.reader.citations import reference_text
from processors.extract import reference_lists
from producers.files import chunks

Judge = Callable[[Reference, Checked, Citer], Checked]


class _Membership(msgspec.Struct):
    member: Any = None


_decode_membership = msgspec.json.Decoder(_Membership).decode


class Scope(NamedTuple):
    """Which citing works to check: those that have one value of each kind that is given."""

    prefixes: frozenset[str] = frozenset()
    members: frozenset[str] = frozenset()
    issns: frozenset[str] = frozenset()

    @classmethod
    def of(cls, prefixes: Iterable[str], members: Iterable[str], issns: Iterable[str]) -> Self:
        """Return the scope of values as they are typed. Raises `SettingsError` for a bad one."""
        bare = (strip_label(each.strip()).rstrip("/") for each in _each(prefixes))
        return cls(
            _checked(bare, r"10\.\d+(?:\.\d+)*", "--prefix takes a DOI prefix like 10.1093"),
            _checked(_each(members), r"\d+", "--member takes a Crossref member's number"),
            _checked(
                map(_bare_issn, _each(issns)), r"\d{7}[\dX]", "--issn takes one like 1234-5678"
            ),
        )

    def has(self, record: Record) -> bool:
        if self.prefixes and prefix(record.doi) not in self.prefixes:
            return False
        if self.issns and self.issns.isdisjoint(
            map(_bare_issn, crossref.details(record).description.issns)
        ):
            return False
        if not self.members:
            return True
        found = decoded(_decode_membership, record.raw)
        return bool(found and plain(found.member).rpartition("/")[2] in self.members)


@dataclass
class Batch:
    """What a chunk has given."""

    rows: list[Checked] = field(default_factory=list)
    records: int = 0
    works: int = 0
    """The Crossref works in the scope."""
    faults: list[str] = field(default_factory=list)
    """Each record or file that could not be read, with its place."""


@dataclass
class ChunkChecker:
    """Checks chunks. A copy that is sent to a worker opens the `states` there, once."""

    judge: Judge
    scope: Scope
    states: tuple[Path, ...]

    def __call__(self, chunk: chunks.Chunk) -> Batch:
        batch = Batch()
        for found in chunks.decode(chunk):
            if isinstance(found, DeadLetter):
                batch.faults.append(f"{found.source}, {found.position}: {found.reason}")
            elif isinstance(found, chunks.PassedOver):
                batch.faults.append(str(found))
            else:
                batch.records += 1
                if found.schema == "crossref" and self.scope.has(found):
                    batch.works += 1
                    try:
                        listed = reference_lists.decode(found.references)
                    except ValueError as error:
                        batch.faults.append(f"{found.source}, {found.position}: {error}")
                    else:
                        batch.rows += self._rows(found, listed.lines)
        return batch

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_worker, (self.states, self.scope)

    def _rows(self, record: Record, references: list[bytes]) -> Iterator[Checked]:
        years = crossref.details(record).years if references else ()
        citer = Citer(record.doi, min(years, default=0))
        for reference in map(orjson.loads, references):
            key, text = plain(reference.get("key")) or None, reference_text(reference)
            row = Checked(source=record.doi, key=key, text=text, status="not-found")
            yield self.judge(reference, row, citer)


@cache
def _in_worker(states: tuple[Path, ...], scope: Scope) -> ChunkChecker:
    catalogue = Catalogue(states, needs_matching=False)
    return ChunkChecker(lambda *asked: judge(catalogue, *asked), scope, states)


def _each(values: Iterable[str]) -> list[str]:
    listed = [values] if isinstance(values, str) else values
    return [each.strip() for value in listed for each in str(value).split(",")]


def _bare_issn(issn: str) -> str:
    return issn.replace("-", "").upper()


def _checked(values: Iterable[str], pattern: str, usage: str) -> frozenset[str]:
    for value in (found := frozenset(values)):
        if not re.fullmatch(pattern, value):
            raise SettingsError(f"{usage}, not {value!r}")
    return found
