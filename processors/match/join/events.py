"""What the match stage takes in: the subjects of records, and the events that it sends itself."""

from dataclasses import dataclass, field

import msgspec

from citecore.descriptions import Rank
from citecore.events import Event, Version
from citecore.join import Retell
from citecore.keys import FORMAT
from citecore.matched import Matched

DOI_KEY = "d"
"""Starts the key that asks whether a DOI is registered. The index of DOIs answers it."""
KEY_ROWS = "K"
"""Starts the rows of the keys in the stage's table."""


class Holder(msgspec.Struct, array_like=True, gc=False):
    """One version of a work as a target."""

    doi: str
    rank: Rank
    keys: list[str]
    target: bytes


class OpenReference(msgspec.Struct, array_like=True, gc=False):
    """A reference that may need matching."""

    reference: bytes
    dois: list[str]
    """What its identifiers may stand for. It needs matching as long as none is registered."""
    part: int = 0
    """Which of the references in its text, from 1. Rules before 6 took the whole, and have 0."""
    year: int = 0
    """Of the citing work, if that is known."""


class Citer(msgspec.Struct, array_like=True, gc=False):
    """One version of a work's list of references."""

    doi: str
    version: Version
    questions: dict[str, OpenReference]
    """By the id of the reference."""
    year: int = 0
    """In which the work appeared. It also decides between records of one version."""


class Subjects(msgspec.Struct, array_like=True):
    holders: list[Holder] = []
    citers: list[Citer] = []


class Listing(Event, tag="listing", kw_only=True):
    """The work `doi` holds `key`, and is this encoded `Target`. None: it no longer does."""

    key: str
    doi: str
    target: bytes | None
    only_issns: bool = False
    """It has held the key before, with a target that differs in its ISSNs alone."""
    format: int = FORMAT


class Probe(Event, tag="probe", kw_only=True):
    """`asker`, which is `citing TAB reference id`, wants the targets of `key`; or no longer."""

    key: str
    asker: str
    is_open: bool = True
    has_issn: bool = True
    """False if the reference has none, so that those of a target cannot matter to it."""
    format: int = FORMAT


class Offer(Event, tag="offer", kw_only=True):
    """The targets of `key` that have changed, by DOI; or, if `is_whole`, all that it has."""

    key: str
    asker: str
    targets: dict[str, bytes | None]
    is_whole: bool = False
    format: int = FORMAT


JoinEvent = Listing | Probe | Offer | Retell


def home_of(event: JoinEvent) -> str:
    """The text by which an event is placed in a partition. For a DOI's key, it is that DOI."""
    return event.asker.partition("\t")[0] if isinstance(event, Offer) else event.key[1:]


@dataclass
class Outgoing:
    events: list[JoinEvent] = field(default_factory=list)
    matched: list[Matched] = field(default_factory=list)
    postponed: list[Retell] = field(default_factory=list)
    """Events for a later commit."""
