"""Moving events to the shard that owns their DOI or key.

A work that has references belongs to the shard that holds it already, which spares moving its
citations. Any other DOI or key goes by its hash. Events that must move are written to a file, in
one segment for each shard. Only the segments' places go through the parent.
"""

import os
import uuid
from collections.abc import Callable, Mapping
from itertools import chain
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

import msgspec

from citecore.aliases import Alias, Recall
from citecore.awaited import Winner
from citecore.descriptions import Described
from citecore.events import Correction, Question, Registration, Verdict
from citecore.join import Change, Retell
from citecore.keys import Asking, home_of_question
from citecore.notifications import Notification, recipient
from citecore.statements import Stated, Statement
from processors.extract.citing import CitingWork
from processors.match.join.events import Citer, Holder, JoinEvent, home_of
from sinks.store.census import ByProvenance

BYTES_A_CITATION = 512
_CITATIONS_A_SUBJECT = 6
"""What a target or an unidentified reference weighs, with the rows and events of its keys."""
_CITATIONS_A_RETELLING = 1000


class Events(msgspec.Struct, array_like=True):
    """Input for the stages. Each list is taken in order; the order between lists is free."""

    works: list[CitingWork] = []
    notifications: list[Notification] = []
    corrections: list[Correction] = []
    earlier_rows: list[tuple[str, bytes]] = []
    """Rows of works, by DOI, that an earlier release has written."""
    registrations: list[Registration | Verdict] = []
    descriptions: list[Described] = []
    stated: list[Stated] = []
    """Of DataCite records. A Crossref work carries its own."""
    statements: list[Statement] = []
    """About retractions and the like. The owner's shard files any other itself."""
    holdings: list[Change] = []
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
        entries = [work.citations.values() for work in self.works if work.citations]
        size = sum(map(len, filter(None, chain.from_iterable(entries))))
        size += sum([len(each.reference) for work in self.works for each in work.open_matches])
        citations = max(sum(map(len, entries)), size // BYTES_A_CITATION)
        retold = _CITATIONS_A_RETELLING * (len(self.retellings) + len(self.match_retellings))
        stated = (*self.stated, *(work.stated for work in self.works))
        statements = sum(map(_weight_of, filter(None, stated)))
        return len(self) + citations + statements + _CITATIONS_A_SUBJECT * subjects + retold


def _weight_of(stated: Stated) -> int:
    """Four statements take the memory of a citation, and so do 32 bytes of encoded relations."""
    return len(stated.statements) // 4 + len(stated.relations or b"") // 32


_doi = attrgetter("doi")
_HOMES: dict[str, Callable[[Any], str]] = {
    "works": _doi,
    "notifications": recipient,
    "corrections": attrgetter("citing"),
    "earlier_rows": itemgetter(0),
    "registrations": _doi,
    "descriptions": _doi,
    "stated": _doi,
    "statements": attrgetter("subject"),
    "holdings": itemgetter(0),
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
"""For each list of `Events`: the DOI or key by which an event is placed, as it is on Kafka."""


def split(events: Events, shards: int, placed: Mapping[str, int]) -> list[Events]:
    """Return the events of each shard. `placed` has the shards of the works that stay put."""
    if shards == 1:
        return [events]
    parts = [Events() for _ in range(shards)]
    for name, home_of_item in _HOMES.items():
        if items := getattr(events, name):
            lists, homes = [getattr(part, name) for part in parts], list(map(home_of_item, items))
            codes = map(placed.get, homes, map(crc32, map(str.encode, homes)))
            for item, code in zip(items, codes, strict=True):
                lists[code % shards].append(item)
    return parts


class Segment(NamedTuple):
    """Where some events for one shard are."""

    shard: int
    order: int
    """Events are taken in this order, which for records is that of the input."""
    path: str
    start: int
    length: int

    def read(self) -> Events:
        with Path(self.path).open("rb", buffering=0) as file:
            return _decode_events(os.pread(file.fileno(), self.length, self.start))


_decode_events = msgspec.msgpack.Decoder(Events).decode


def spill(folder: Path, by_shard: Mapping[int, Events], order: int) -> list[Segment]:
    """Write the shards' events, if there are any, to a new file in `folder`. It is not synced."""
    segments: list[Segment] = []
    if by_shard := {shard: events for shard, events in by_shard.items() if events}:
        with (path := folder / uuid.uuid4().hex).open("wb") as file:
            for shard, events in by_shard.items():
                start, length = file.tell(), file.write(msgspec.msgpack.encode(events))
                segments.append(Segment(shard, order, str(path), start, length))
    return segments


class Held(NamedTuple):
    """Stands for events that wait for their batch in the process that made them."""

    pid: int
    events: Events | str
    """In the parent the events themselves, and otherwise their name."""
    weight: int
    heavy_works: str
    """The DOIs of the works that have references, one a line."""

    def take(self) -> Events:
        """Return the events, once, in the process that holds them."""
        return _held.pop(self.events) if isinstance(self.events, str) else self.events


_held: dict[str, Events] = {}


def hold(events: Events, parent: int) -> Held:
    """Keep events in this process, which is a worker unless its id is `parent`."""
    heavy = [work.doi for work in events.works if work.citations]
    heavy += (each.doi for each in events.reference_lists if each.questions)
    held = Held(os.getpid(), events, events.weight(), "\n".join(heavy))
    if held.pid == parent:
        return held
    _held[name := uuid.uuid4().hex] = events
    return held._replace(events=name)
