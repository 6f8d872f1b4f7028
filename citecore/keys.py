"""The validate stage's keys and events: see `citecore.join`.

| key           | held by                               |
|---------------|---------------------------------------|
| `~<skeleton>` | every registered DOI with it          |
| `=<DOI>`      | the prime of that DOI, if it is an alias |
"""

from collections.abc import Iterable
from itertools import repeat
from typing import Annotated

import msgspec

from citecore.events import Doi, Event, Question
from citecore.ids.skeleton import skeleton, skeletons
from citecore.join import Change, Retell

FORMAT = 2
"""Of the events on internal topics that format 1 did not have."""
SKELETON, ALIAS = "~", "="

Key = Annotated[str, msgspec.Meta(pattern=r"^[~=][^\x00-\x1f]*\Z")]


def skeleton_key(doi: str) -> str:
    return SKELETON + skeleton(doi)


def alias_key(doi: str) -> str:
    return ALIAS + doi


class Holding(Event, tag="holding", kw_only=True):
    """`doi` holds `key`; or, unless `held`, it has ceased to."""

    key: Key
    doi: Doi
    held: bool = True
    format: int = FORMAT

    def as_change(self) -> Change:
        return self.key, self.doi, b"" if self.held else None


class Asking(Event, tag="asking", kw_only=True):
    """The work `citing` wants to know who holds `key`."""

    key: Key
    citing: Doi
    format: int = FORMAT


class Holders(Event, tag="holders", kw_only=True):
    """To the work `citing`: all who hold `key` now. None if they are too many to list."""

    key: Key
    citing: Doi
    dois: list[Doi] | None
    format: int = FORMAT


def home_of_question(event: Question | Asking | Holding | Retell) -> str:
    """Return the text by which an event is placed in a partition."""
    return event.doi if isinstance(event, Question) else event.key


def skeleton_changes(registered: Iterable[str]) -> list[Change]:
    """Return what makes each DOI a holder of its skeleton. A bare prefix holds nothing."""
    dois = [doi for doi in registered if "/" in doi]
    keys = map(SKELETON.__add__, map(bytes.decode, skeletons(list(map(str.encode, dois)))))
    return list(zip(keys, dois, repeat(b"")))


def skeleton_holdings(registered: Iterable[str]) -> list[Holding]:
    """Return the `skeleton_changes` as events."""
    return [Holding(key=key, doi=doi) for key, doi, _ in skeleton_changes(registered)]
