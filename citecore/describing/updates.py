"""What a Crossref record says of retractions and the like: its own, and those of other works.

`update-to` should lead from a notice to its work, and `updated-by` back. Retraction Watch's entries
do. Some publishers deposit both on both records, so theirs are read by the part that the record
plays: a retracted work, a notice, or neither.
"""

import re
from collections import defaultdict
from typing import NamedTuple, cast, get_args

from citecore.describing.fields import first_object, iso_date, objects, plain
from citecore.ids import doi as dois
from citecore.notices import RETRACTING, NoticeKind, Source, Update

_KINDS = frozenset(get_args(NoticeKind))
_MARK = re.compile(
    r"""
    (?:(?P<opened>[\[(])|\W*)(?P<word>retracted|withdrawn|removed|temporary\ removal)
    (?:\ (?:article|chapter|paper|book|manuscript|abstract))?
    (?(opened)\s*[\]):]|(?:\s*[:\u2013\u2014]|\s+-\s|\W*\Z))
    """,
    re.IGNORECASE | re.VERBOSE,
)
_LAST_MARK = re.compile(r"[\[(](?P<word>retracted|withdrawn)(?: article)?[\])]\W*\Z", re.IGNORECASE)
_CAPITAL_MARK = re.compile(r"(?P<word>RETRACTED|WITHDRAWN)(?: ARTICLE)? (?=.*[a-z])")
_KIND_OF_MARK: dict[str, NoticeKind] = {"retracted": "retraction", "withdrawn": "withdrawal"}
_NOTICE_TITLE = re.compile(
    r"\W*(?:(?:notice|statement) of |editorial |publisher )?(?:retraction|withdrawal|removal)"
    r"(?: notice| note| statement)?(?:\W*\Z|\s*[:\u2013\u2014-]| to\b| for\b| of:)",
    re.IGNORECASE,
)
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


def may_be_marked(title: str) -> bool:
    """A quick test that all titles pass which mark their work as retracted."""
    lower = title.lower()
    return "retracted" in lower or "withdrawn" in lower or "remov" in lower


def updates_in(
    doi: str, title: str, published: str, update_to: object, updated_by: object
) -> dict[str, list[Update]]:
    """Return a record's updates by the work that they are about."""
    outgoing, incoming = _links(doi, update_to), _links(doi, updated_by)
    incoming += (link for link in outgoing if not link.other)
    outgoing = [link for link in outgoing if link.other]
    mark = _MARK.match(title) or _CAPITAL_MARK.match(title) or _LAST_MARK.search(title)
    retracts = [link for link in outgoing if link.type in RETRACTING]
    own = [link for link in incoming if link.type in RETRACTING]
    is_retracted = any(link.is_checked or not link.other for link in own)
    is_notice = not is_retracted and any(link.is_checked for link in retracts)
    if mark and not is_notice:  # a notice may repeat the title after `Retracted:`
        is_retracted |= not retracts or mark["word"].isupper() or "[" in mark[0]
    is_notice |= not is_retracted and bool(mark or _NOTICE_TITLE.match(title))

    found: dict[str, list[Update]] = defaultdict(list)
    updaters, updated = ({link.other for link in links} for links in (incoming, outgoing))
    for link in outgoing:
        if link.type not in RETRACTING or link.is_checked or is_notice:
            found[link.other] += _as_updates(link, doi)
        elif is_retracted:
            found[link.other].append(Update("reversed", Source.PUBLISHER, notice=doi))
        elif link.other not in updaters:
            found[link.other] += _as_updates(link, doi)

    marked = _KIND_OF_MARK.get(mark["word"].lower(), "removal") if mark and is_retracted else None
    for link in incoming:
        is_mutual = link.other in updated
        if link.type not in RETRACTING or link.is_checked or not (is_mutual or not link.other):
            found[doi] += _as_updates(link, link.other)
        elif is_retracted:  # such an entry often has the date of the work itself
            date = link.date if _is_later(link.date, published) else ""
            kind = marked if marked and link.type == "retraction" else link.type
            found[doi] += _as_updates(link._replace(type=kind, date=date), link.other * bool(date))
    if marked:
        found[doi].append(Update(marked, Source.INFERRED))
    errata = [link for link in incoming if link.type == "erratum" and link.other]
    if errata and any(not link.other for link in own):  # Elsevier's notices have this type
        last = max(errata, key=lambda link: (link.date, link.other))
        found[doi].append(Update(marked or "retraction", Source.INFERRED, last.date, last.other))
    return {subject: updates for subject, updates in found.items() if updates}


def _links(own: str, field: object) -> list[_Link]:
    links = []
    for entry in objects(field):
        other, when = dois.normalise(plain(entry.get("DOI"))), first_object(entry.get("updated"))
        day = _ISO_DAY.match(plain(when.get("date-time")))
        is_checked = plain(entry.get("source")).lower() == "retraction-watch"
        links.append(
            _Link(
                re.sub("[ -]", "_", plain(entry.get("type")).lower()),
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
