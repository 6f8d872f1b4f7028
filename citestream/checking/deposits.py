"""Checking the references that Crossref's records have deposited, a chunk at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import orjson

from citecore.describing import crossref
from citecore.describing.fields import plain
from citecore.describing.works import details_of
from citecore.errors import SettingsError
from citecore.events import DeadLetter
from citecore.ids import forms
from citecore.ids.doi import prefix, strip_label
from citecore.records import Record
from citestream.checking.rows import Checked
from citestream.checking.statuses import Reference, judge
from citestream.reader.bibliography import Catalogue, CitingContext
from citestream.reader.citations import reference_text
from processors.extract import reference_lists
from producers.files import chunks

Judge = Callable[[Reference, Checked, CitingContext], Checked]


class CitingFilter(NamedTuple):
    """Which citing works to check: those that have one value of each kind that is given."""

    prefixes: frozenset[str] = frozenset()
    members: frozenset[str] = frozenset()
    issns: frozenset[str] = frozenset()

    @classmethod
    def of(cls, prefixes: Iterable[str], members: Iterable[str], issns: Iterable[str]) -> Self:
        """Return the scope of values as they are typed. Raises `SettingsError` for a bad one."""
        return cls(
            _read(prefixes, _prefix, "--prefix takes a DOI prefix like 10.1093"),
            _read(members, _member, "--member takes a Crossref member's number"),
            _read(issns, forms.issn, "--issn takes one like 1234-5678"),
        )

    def has(self, record: Record) -> bool:
        """Tell whether a Crossref record is among the citing works to check."""
        if self.prefixes and prefix(record.doi) not in self.prefixes:
            return False
        if not (self.issns or self.members):
            return True
        said, _ = crossref.description(record)
        if self.issns and self.issns.isdisjoint(map(forms.issn, said.issns)):
            return False
        return not self.members or _member(said.member or "") in self.members


@dataclass
class CheckedChunk:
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
    scope: CitingFilter
    states: tuple[Path, ...]

    def __call__(self, chunk: chunks.Chunk) -> CheckedChunk:
        batch = CheckedChunk()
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
        details = details_of(record) if references else None
        citer = CitingContext(record.doi, min(details.years, default=0) if details else 0)
        for reference in map(orjson.loads, references):
            key, text = plain(reference.get("key")) or None, reference_text(reference)
            row = Checked(source=record.doi, key=key, text=text, status="not-found")
            yield self.judge(reference, row, citer)


@cache
def _in_worker(states: tuple[Path, ...], scope: CitingFilter) -> ChunkChecker:
    catalogue = Catalogue(states, needs_matching=False)
    return ChunkChecker(lambda *asked: judge(catalogue, *asked), scope, states)


def _read(typed: Iterable[str], reader: Callable[[str], str], usage: str) -> frozenset[str]:
    """Return the normal form of each value, of which a text may have several between commas."""
    listed = [typed] if isinstance(typed, str) else typed
    values = {each: reader(each.strip()) for text in listed for each in str(text).split(",")}
    for each, value in values.items():
        if not value:
            raise SettingsError(f"{usage}, not {each!r}")
    return frozenset(values.values())


def _prefix(typed: str) -> str:
    bare = strip_label(typed).rstrip("/")
    return bare if re.fullmatch(r"10\.\d+(?:\.\d+)*", bare) else ""


def _member(typed: str) -> str:
    number = typed.rpartition("/member/")[2]  # older records give an address
    return number if number.isdecimal() else ""
