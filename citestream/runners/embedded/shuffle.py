"""Moving events between processes: they are split by a hash of their DOI or key, and spilled.

Events are written to a file in one block for each part. Only the blocks' places go through the
parent, so it does no work for a single event.
"""

import os
import uuid
from collections.abc import Callable
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import msgspec

from citecore.aliases import Alias, Recall
from citecore.awaited import Winner
from citecore.descriptions import Described
from citecore.events import Correction, Question, Registration, Verdict
from citecore.join import Retell
from citecore.keys import Asking, Holding, home_of_question
from citecore.letters import Letter, addressee
from processors.extract.citing import CitingWork
from processors.match.join.events import Citer, Holder, JoinEvent, home_of
from sinks.store.census import ByProvenance

BYTES_A_CITATION = 512
_CITATIONS_A_SUBJECT = 4
"""What a target or an unidentified reference weighs, with the rows and events of its keys."""
_CITATIONS_A_RETELLING = 1000


class Events(msgspec.Struct, array_like=True):
    """Input for the stages. Each list is taken in order; the order between lists is free."""

    works: list[CitingWork] = []
    letters: list[Letter] = []
    corrections: list[Correction] = []
    earlier_rows: list[tuple[str, bytes]] = []
    """Rows of works, by DOI, that an earlier release has written."""
    registrations: list[Registration | Verdict] = []
    descriptions: list[Described] = []
    holdings: list[Holding] = []
    questions: list[Question | Asking] = []
    retellings: list[Retell] = []
    targets: list[Holder] = []
    reference_lists: list[Citer] = []
    winners: list[Winner] = []
    aliases: list[Alias] = []
    join_events: list[JoinEvent] = []
    match_retellings: list[Retell] = []
    recalls: list[Recall] = []
    count_changes: list[tuple[str, ByProvenance]] = []
    """By `cited TAB kind`: the citations that a work has gained and lost."""

    def __len__(self) -> int:
        return sum(map(len, msgspec.structs.astuple(self)))

    def weight(self) -> int:
        """Return about how much memory the stages need for these events, in citations."""
        subjects = len(self.targets) + sum(len(each.questions) for each in self.reference_lists)
        citations = sum(len(work.citations) for work in self.works)
        retold = _CITATIONS_A_RETELLING * (len(self.retellings) + len(self.match_retellings))
        return len(self) + citations + _CITATIONS_A_SUBJECT * subjects + retold


_doi = attrgetter("doi")
_HOMES: dict[str, Callable[[Any], str]] = {
    "works": _doi,
    "letters": addressee,
    "corrections": attrgetter("citing"),
    "earlier_rows": itemgetter(0),
    "registrations": _doi,
    "descriptions": _doi,
    "holdings": attrgetter("key"),
    "questions": home_of_question,
    "retellings": home_of_question,
    "targets": _doi,
    "reference_lists": _doi,
    "winners": _doi,
    "aliases": _doi,
    "join_events": home_of,
    "match_retellings": home_of,
    "recalls": attrgetter("cited"),
    "count_changes": lambda change: change[0].partition("\t")[0],
}
"""For each list of `Events`: the text whose hash picks an event's part, as it picks a partition."""


def split(events: Events, parts: int) -> list[Events]:
    """Return the events of each part. All events about one DOI, or one key, are in the same."""
    if parts == 1:
        return [events]
    split_up = [Events() for _ in range(parts)]
    for name, home in _HOMES.items():
        if items := getattr(events, name):
            lists = [getattr(part, name) for part in split_up]
            for item, code in zip(
                items, map(crc32, map(str.encode, map(home, items))), strict=True
            ):
                lists[code % parts].append(item)
    return split_up


class Block(NamedTuple):
    """Where the events of one part are."""

    part: int
    path: str
    start: int
    length: int
    weight: int

    def read(self) -> Events:
        with Path(self.path).open("rb", buffering=0) as file:
            return decode_events(os.pread(file.fileno(), self.length, self.start))


decode_events = msgspec.msgpack.Decoder(Events).decode


def spill(folder: Path, parts: dict[int, Events]) -> list[Block]:
    """Write the parts that have events to a new file in `folder`. The file is not synced."""
    blocks: list[Block] = []
    if parts := {part: events for part, events in parts.items() if events}:
        with (path := folder / uuid.uuid4().hex).open("wb") as file:
            for part, events in parts.items():
                encoded = msgspec.msgpack.encode(events)
                weight = max(events.weight(), len(encoded) // BYTES_A_CITATION)
                blocks.append(Block(part, str(path), file.tell(), len(encoded), weight))
                file.write(encoded)
    return blocks


def send(events: Events, folder: Path, parts: int) -> list[Block]:
    """Split the events into `parts`, and spill them all."""
    return spill(folder, dict(enumerate(split(events, parts))))
