"""Relations: the citations and version links that records state outside their reference lists.

They are statements (see `citecore.statements`), which are made only with `--relations`:

1. The owner's extractor mines the identifiers, and asks the key join about doubtful ones and about
   aliases (`processors/extract/relations.py`).
2. It states each citation about the citing work, and each version link about both of its ends.
3. A citation has one writer, the citing work's extractor. So that hears of the statement too, and
   adds its matches to the entry (`processors/extract/stated_citations.py`).
"""

import re
from functools import lru_cache
from typing import Literal

from msgspec import Raw

from citecore.awaited import Awaited
from citecore.citations import citation_key
from citecore.events import Event
from citecore.statements import CITES
from citecore.storage.tables import Table

Meaning = Literal["cites", "is-cited", "version"]
"""What a relation says of its record: it cites the other work, is cited by it, or is a version."""

_TYPES: dict[Meaning, tuple[str, ...]] = {
    "cites": ("Cites", "References", "IsSupplementedBy"),
    "is-cited": ("IsCitedBy", "IsReferencedBy", "IsSupplementTo"),
    "version": (
        *("IsVersionOf", "HasVersion", "IsNewVersionOf", "IsPreviousVersionOf", "IsIdenticalTo"),
        *("IsPreprintOf", "HasPreprint", "IsManuscriptOf", "HasManuscript", "IsSameAs"),
    ),
}
"""The first two are as DataCite's own service counts citations. Crossref spells `is-cited-by`."""
_MEANINGS = {name.lower(): meaning for meaning, names in _TYPES.items() for name in names}

SWITCH = b"\0relations"
"""The row of the extract stage's table, and of a sink's meta table, that says that they are on."""
UNREAD = b"\0unread"
"""Names the extract stage's rows for the works whose relations it awaits."""
NOT_SENT = Raw(b'"not sent"')
"""In place of the relations that a producer has left out of a record on the works topic."""


class RelationsOn(Event, tag="relations"):
    """From an extractor to its partition's sink: it reads relations, but for so many works."""

    unread: int


@lru_cache(256)
def meaning_of(relation_type: str) -> Meaning | None:
    """Return what a type of either registry means, in any letter case; None for other types."""
    return _MEANINGS.get(re.sub(r"[\W_]", "", relation_type).lower())


def is_on(works: Table) -> bool:
    return works.get(SWITCH) is not None


def unread(works: Table) -> Awaited:
    """Return the works whose newest version came while relations were off, and not since."""
    return Awaited(works, UNREAD)


def count_unread(works: Table) -> int:
    return sum(shortfall.works for shortfall in unread(works).shortfalls().values())


def stated_key(subject: str, kind: str) -> bytes | None:
    """Return the key of the citation that such a statement makes; None if it makes none."""
    match kind.split(" ", 2):
        case [verb, "doi" | "arxiv" as cited_kind, cited] if verb == CITES:
            return citation_key(cited, cited_kind, subject)
    return None
