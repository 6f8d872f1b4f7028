"""The extract stage: keeps the newest version of each work, and says what each one changes.

Its table is partitioned by citing DOI. A row holds the work's version, the keys of its citations,
and its doubtful matches with the readings that are known to be registered.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from citecore.citations import Citations
from citecore.events import RULES, Answer, Question, Registration, WorkCitations
from citecore.records import is_future
from citecore.storage.tables import Table
from processors.extract.citing import CitingWork
from processors.extract.work_rows import WorkRow, decode_row, encode_row


class Loss(NamedTuple):
    """A version of a work that changed nothing, because the stored one outranks it."""

    doi: str
    is_dated: bool

    def __str__(self) -> str:
        kind = "an older version" if self.is_dated else "a version with no readable `indexed` date"
        return f"{self.doi}: {kind} lost to the stored one"


@dataclass
class Changes:
    """Events to pass on, `first` before `revised`."""

    first: list[WorkCitations] = field(default_factory=list)
    """Of works that the table did not know, so that nothing is replaced."""
    revised: list[WorkCitations] = field(default_factory=list)
    registrations: list[Registration] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    """To count and to log. A repeat of the stored version is not among them."""


def update(table: Table, works: Sequence[CitingWork], changes: Changes, now: float) -> None:
    """Take in versions of works, one after the other.

    Two versions of a work are never merged: a retry with other batch bounds would miss a
    retraction. A stored version that is dated over a day after `now`, as an earlier release let
    them be, gives way to any other.
    """
    keys = [work.doi.encode() for work in works]
    stored = dict(zip(keys, table.get_many(keys), strict=True))
    for key, work in zip(keys, works, strict=True):
        version = work.version
        new = WorkRow(
            version.indexed,
            work.digest,
            list(work.citations),
            work.open_matches,
            [],
            RULES,
            version.digest,
        )
        if (encoded := stored[key]) is None:
            changes.registrations.append(Registration(work.doi, "crossref"))
            if citations := _all_citations(work, new):
                changes.first.append(WorkCitations(version, citations))
            asked: set[str] = set()
        else:
            old = decode_row(encoded)
            if not (old.gives_way_to(version) or is_future(old.indexed, now)):
                if version != old.version:
                    changes.losses.append(Loss(work.doi, is_dated=version.indexed != 0))
                continue
            asked = old.doubtful_readings()
            new.registered = sorted(new.doubtful_readings() & set(old.registered))
            if work.digest != old.digest:
                retracted = dict.fromkeys(old.keys(work.doi))
                citations = retracted | _all_citations(work, new)
                changes.revised.append(WorkCitations(version, citations))
        if new.open_matches:
            unasked = sorted(new.doubtful_readings() - asked)
            changes.questions += (Question(doi, work.doi) for doi in unasked)
        stored[key] = table.changes[key] = encode_row(new)


def hear(table: Table, answers: Iterable[Answer], changes: Changes) -> None:
    """Move the citations for which a better reading has turned out to be registered."""
    heard: dict[str, set[str]] = {}
    for answer in answers:
        heard.setdefault(answer.citing, set()).add(answer.doi)
    rows = table.get_many([citing.encode() for citing in heard])
    for (citing, registered), encoded in zip(heard.items(), rows, strict=True):
        if encoded is None:
            continue
        row = decode_row(encoded)
        # An answer can outlive the version that asked.
        news = registered & row.unanswered()
        if not news:
            continue
        informed = msgspec.structs.replace(row, registered=sorted([*row.registered, *news]))
        if moved := _moved(citing, row, informed):
            changes.revised.append(WorkCitations(row.version, moved))
        table.put(citing.encode(), encode_row(informed))


def _moved(citing: str, old: WorkRow, new: WorkRow) -> Citations:
    """What changes between two rows that differ only in the readings known to be registered."""
    matches = (each.match for each in old.open_matches)
    if all(m.resolve(old.registered) == m.resolve(new.registered) for m in matches):
        return {}
    before, after = old.open_citations(citing), new.open_citations(citing)
    return {key: after.get(key) for key in before | after if before.get(key) != after.get(key)}


def _all_citations(work: CitingWork, row: WorkRow) -> Citations:
    return work.citations | row.open_citations(work.doi) if row.open_matches else work.citations
