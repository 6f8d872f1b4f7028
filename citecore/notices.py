"""Whether a work is retracted, by all that records state about it.

The value of an `update` statement is a JSON list of `Update`s.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import Literal

import msgspec

NoticeKind = Literal[
    "retraction",
    "withdrawal",
    "removal",
    "partial_retraction",
    "expression_of_concern",
    "reinstatement",
]
RETRACTING: frozenset[NoticeKind] = frozenset({"retraction", "withdrawal", "removal"})
NOTICE_COLUMNS = ("retracted_on", "notice_kind", "notice_date", "notice_doi")
_BY_GRAVITY = RETRACTING, {"partial_retraction"}, {"expression_of_concern"}


class Notice(msgspec.Struct, frozen=True, gc=False):
    """The gravest thing that stands against a work, or else its reinstatement."""

    kind: NoticeKind
    date: str | None = None
    """As `2020-06-05`. None if no record gives it."""
    doi: str | None = None
    """None if the notice is no work of its own, or is not known."""

    @property
    def retracts(self) -> bool:
        return self.kind in RETRACTING

    def cells(self) -> dict[str, str | None]:
        """Return it as a table has it."""
        cells = (self.date if self.retracts else None, self.kind, self.date, self.doi)
        return dict(zip(NOTICE_COLUMNS, cells, strict=True))

    def precedes(self, date: str) -> bool | None:
        """Whether this retracted its work before `date`. None if a date is lacking or too rough."""
        if not self.retracts:
            return False
        if not (self.date and date):
            return None
        length = min(len(self.date), len(date))
        if self.date[:length] == date[:length] and length < len("2020-06-05"):
            return None
        return self.date[:length] < date[:length]


class Source(IntEnum):
    """Who says so, the most reliable first."""

    RETRACTION_WATCH = 0
    PUBLISHER = 1
    INFERRED = 2
    """From the work's title, or from an erratum to a work that is retracted with no notice."""


class Update(msgspec.Struct, frozen=True, order=True, array_like=True, gc=False):
    """One thing that a record says has happened to a work."""

    kind: NoticeKind | Literal["reversed"]
    """`reversed`: the publisher's link from `notice` to the work points the wrong way."""
    source: Source
    date: str = ""
    notice: str = ""


decode_updates = msgspec.json.Decoder(list[Update]).decode


def encode_updates(updates: Iterable[Update]) -> str:
    return msgspec.json.encode(sorted(set(updates))).decode()


def notice_of(stated: Iterable[Update]) -> Notice | None:
    """Return what all updates of one work come to, whatever their order.

    A reinstatement clears all that is not dated after it. Of the gravest that remain, the one with
    a date and the best source decides, and then the earliest.
    """
    updates = list(stated)
    backwards = {each.notice for each in updates if each.kind == "reversed"}
    updates = [u for u in updates if u.source != Source.PUBLISHER or u.notice not in backwards]
    reinstatements = [each for each in updates if each.kind == "reinstatement"]
    last = max(reinstatements, key=lambda each: (each.date, each), default=None)
    if last:
        updates = [each for each in updates if _is_after(each, last)]
    gravest = next(filter(None, ([u for u in updates if u.kind in k] for k in _BY_GRAVITY)), [])
    best = min(gravest, key=_preference, default=last)
    if not best or best.kind == "reversed":
        return None
    same = (each.notice for each in sorted(gravest, key=_preference) if each.notice)
    return Notice(best.kind, best.date or None, best.notice or next(same, None))


def _is_after(update: Update, reinstatement: Update) -> bool:
    """Whether the dates show that. An inferred one may stem from the reinstatement's notice."""
    date = reinstatement.date
    return bool(date) and update.source != Source.INFERRED and update.date[: len(date)] > date


def _preference(update: Update) -> tuple[object, ...]:
    exact_first = update.date + "~"  # so 2020-06-05 comes before 2020
    return not update.date, update.source, not update.notice, exact_first, update
