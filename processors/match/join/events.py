"""The events that the match stage sends to itself."""

from dataclasses import dataclass, field

from citecore.events import Event
from citecore.keys import FORMAT
from citecore.matched import Matched

DOI_KEY = "d"
"""Starts the key that asks whether a DOI is registered. The index of DOIs answers it."""


class Listing(Event, tag="listing", kw_only=True):
    """The work `doi` holds `key`, and is this encoded `Target`. None: it no longer does."""

    key: str
    doi: str
    target: bytes | None
    format: int = FORMAT


class Probe(Event, tag="probe", kw_only=True):
    """`asker`, which is `citing TAB reference id`, wants the targets of `key`; or no longer."""

    key: str
    asker: str
    is_open: bool = True
    format: int = FORMAT


class Offer(Event, tag="offer", kw_only=True):
    """The targets of `key` that have changed, by DOI; or, if `is_whole`, all that it has."""

    key: str
    asker: str
    targets: dict[str, bytes | None]
    is_whole: bool = False
    format: int = FORMAT


JoinEvent = Listing | Probe | Offer


def home_of(event: JoinEvent) -> str:
    """The text by which an event is placed in a partition. For a DOI's key, it is that DOI."""
    return event.asker.partition("\t")[0] if isinstance(event, Offer) else event.key[1:]


@dataclass
class Outgoing:
    events: list[JoinEvent] = field(default_factory=list)
    matched: list[Matched] = field(default_factory=list)
