"""The workers' half of a delivery to an embedded state: from a chunk to what it cites."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from citecore.records import Record
from citestream.runners.embedded import bulk
from processors.extract import citing
from producers.destinations.protocol import Prepared, Tally
from producers.files import chunks

if TYPE_CHECKING:
    from processors.contributors.people import Authorship

decode_batch = msgspec.msgpack.Decoder(citing.Extracted).decode


class Extraction(NamedTuple):
    batch: bytes | bulk.Ticket
    """For `decode_batch`; or, in a bulk load, what stands for it."""
    authorships: list["Authorship"]
    subjects: bytes
    """For the match stage, if that is on."""


@dataclass(frozen=True)
class Extractor:
    scope: citing.Scope
    with_contributors: bool
    matches: bool
    in_bulk: bool = False

    def __call__(self, chunk: chunks.Chunk) -> Prepared[Extraction]:
        tally, authorships, subjects = Tally(), [], b""
        found = list(tally.counting(chunks.decode(chunk)))
        records = [item for item in found if isinstance(item, Record)]
        if self.with_contributors:
            from processors.contributors.stage import authorship

            authorships = list(filter(None, map(authorship, records)))
        if self.matches:
            from processors.match.join.subjects import subjects_of

            subjects = msgspec.msgpack.encode(subjects_of(records, self.scope.repair))
        batch = citing.extract(found, self.scope)
        dead_letters, batch.dead_letters = batch.dead_letters, []
        held = bulk.keep(batch) if self.in_bulk else msgspec.msgpack.encode(batch)
        return Prepared(tally, dead_letters, Extraction(held, authorships, subjects))
