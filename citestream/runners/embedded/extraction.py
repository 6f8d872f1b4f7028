"""The first step of a delivery, which any worker can take: from a chunk of records to events."""

import os
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from citecore.records import Record
from citestream.runners.embedded.shuffle import Events, Held, hold
from processors.extract import citing
from processors.match.join.events import Subjects
from producers.destinations.protocol import Prepared, Tally
from producers.files import chunks

if TYPE_CHECKING:
    from processors.contributors.people import Authorship


class Extraction(NamedTuple):
    events: Held
    authorships: list["Authorship"]
    """For the parent, which alone talks to ORCID."""


@dataclass(frozen=True)
class Extractor:
    scope: citing.Scope
    with_contributors: bool
    matches: bool
    parent: int = field(default_factory=os.getpid)

    def __call__(self, chunk: chunks.Chunk) -> Prepared[Extraction]:
        tally, authorships = Tally(), []
        found = list(tally.counting(chunks.decode(chunk)))
        subjects, on_record = Subjects(), None
        if self.matches:
            from processors.match.join.subjects import add_subjects

            on_record = partial(add_subjects, subjects)
        batch = citing.extract(found, self.scope, on_record)
        events = Events(
            works=batch.works,
            registrations=[*batch.registrations],
            descriptions=batch.descriptions,
            stated=batch.stated,
            targets=subjects.holders,
            reference_lists=subjects.citers,
        )
        if self.with_contributors:
            from processors.contributors.stage import authorship

            records = (item for item in found if isinstance(item, Record))
            authorships = list(filter(None, map(authorship, records)))
        held = hold(events, self.parent)
        return Prepared(tally, batch.dead_letters, Extraction(held, authorships))
