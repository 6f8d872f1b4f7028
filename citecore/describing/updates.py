"""What a Crossref record says of retractions and the like: its own, and those of other works.

`update-to` should lead from a notice to its work, and `updated-by` back. Retraction Watch's entries
do. Some publishers deposit both on both records, so theirs are read by the part that the record
plays: a retracted work, a notice, or neither.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple, cast, get_args

from citecore.describing.fields import first_object, iso_date, objects, plain
from citecore.describing.marks import Mark, is_notice_title, mark_in, may_be_notice_title
from citecore.ids import doi as dois
from citecore.notices import RETRACTING, NoticeKind, Source, Update

_KINDS = frozenset(get_args(NoticeKind))
_MISSPELT = {
    "retracted": "retraction",
    "retration": "retraction",
    "withdrawn": "withdrawal",
    "removed": "removal",
}
_WORD = re.compile(r"\w+")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class _Link(NamedTuple):
    """An entry of `update-to` or `updated-by`."""

    type: str
    source: Source
    date: str
    other: str
    """The work at its other end. Empty if that is the record's own, or is not named."""

    @property
    def is_checked(self) -> bool:
        return self.source == Source.RETRACTION_WATCH


def updates_in(
    doi: str,
    title: str,
    published: str,
    update_to: object = None,
    updated_by: object = None,
    is_signed: bool = True,
) -> dict[str, list[Update]]:
    """Return a record's updates by the work that they are about. See `has_own_authors`."""
    outgoing, incoming = _links(doi, update_to), _links(doi, updated_by)
    incoming += (link for link in outgoing if not link.other)
    outgoing = [link for link in outgoing if link.other]
    mark = mark_in(doi, title)
    retracts = [link for link in outgoing if link.type in RETRACTING]
    own = [link for link in incoming if link.type in RETRACTING]
    role = _role(title, mark, is_signed, retracts, own)

    found: dict[str, list[Update]] = defaultdict(list)
    updaters, updated = ({link.other for link in links} for links in (incoming, outgoing))
    for link in outgoing:
        if link.type not in RETRACTING or link.is_checked or role == "notice":
            found[link.other] += _as_updates(link, doi)
        elif role == "retracted":
            found[link.other].append(Update("reversed", Source.PUBLISHER, notice=doi))
        elif link.other not in updaters:
            found[link.other] += _as_updates(link, doi)
    if role == "notice" or (outgoing and may_be_notice_title(title) and not role):
        linked = [*outgoing, *own] if role else outgoing
        others = {link.other for link in linked if link.other and link.type in _KINDS}
        found[doi] += (Update("reversed", Source.PUBLISHER, notice=other) for other in others)

    marked = mark.kind if mark and role == "retracted" else None
    for link in incoming:
        is_mutual = link.other in updated
        if link.type not in RETRACTING or link.is_checked or not (is_mutual or not link.other):
            found[doi] += _as_updates(link, link.other)
        elif role == "retracted":  # such an entry often has the date of the work itself
            date = link.date if _is_later(link.date, published) else ""
            kind = marked if marked and link.type == "retraction" else link.type
            found[doi] += _as_updates(link._replace(type=kind, date=date), link.other * bool(date))
    if marked:
        found[doi].append(Update(marked, Source.INFERRED))
    errata = [link for link in incoming if link.type == "erratum" and link.other]
    if errata and role == "retracted" and any(not link.other for link in own):
        last = max(errata, key=lambda link: (link.date, link.other))  # Elsevier's notices are such
        found[doi].append(Update(marked or "retraction", Source.INFERRED, last.date, last.other))
    return {subject: updates for subject, updates in found.items() if updates}


def has_own_authors(names: Sequence[str], venue: str) -> bool:
    """Whether a record has an author other than its journal, which may be cut up as a name is."""
    words = sorted(_WORD.findall(venue.lower()))
    return any(sorted(_WORD.findall(name.lower())) != words for name in names)


def _role(
    title: str, mark: Mark | None, is_signed: bool, retracts: list[_Link], own: list[_Link]
) -> Literal["retracted", "notice"] | None:
    """Return the part that a record plays, given its retractions of others and those of itself."""
    if any(link.is_checked for link in own):
        return "retracted"
    if retracts and not mark and may_be_notice_title(title):
        return "notice"
    if any(not link.other for link in own):
        return "retracted"
    if any(link.is_checked for link in retracts):
        return "notice"
    if not mark:
        return "notice" if is_notice_title(title) else None
    if retracts:
        return "retracted" if mark.is_stamp and is_signed else "notice"
    return "notice" if mark.is_heading and not (is_signed or own) else "retracted"


def _links(own: str, field: object) -> list[_Link]:
    links = []
    for entry in objects(field):
        other, when = dois.normalise(plain(entry.get("DOI"))), first_object(entry.get("updated"))
        day = _ISO_DAY.match(plain(when.get("date-time")))
        is_checked = plain(entry.get("source")).lower() == "retraction-watch"
        kind = re.sub("[ -]", "_", plain(entry.get("type")).lower())
        links.append(
            _Link(
                _MISSPELT.get(kind, kind),
                Source.RETRACTION_WATCH if is_checked else Source.PUBLISHER,
                iso_date(when) or (day[0] if day else ""),
                other if other and other != own else "",
            )
        )
    return links


def _as_updates(link: _Link, notice: str) -> list[Update]:
    """Return the link as an update; or nothing for a correction, a new version and the like."""
    kind = cast(NoticeKind, link.type)
    return [Update(kind, link.source, link.date, notice)] if kind in _KINDS else []


def _is_later(date: str, published: str) -> bool:
    """Whether a date is after the day or month of publication, or after the start of its year."""
    limit = f"{published}-01-01" if len(published) == len("2020") else published
    return not limit or date[: len(limit)] > limit
