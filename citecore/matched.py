"""What the match stage tells a work's extractor: the work that one of its references is about."""

import msgspec

from citecore.citations import MatchType
from citecore.events import Doi, Event
from citecore.keys import FORMAT


class Finding(msgspec.Struct, array_like=True, gc=False):
    doi: Doi
    match_type: MatchType
    agreed: tuple[str, ...]
    """The fields in which the reference and the work agree."""
    raw_match: str
    reference: str
    """Its JSON, with sorted keys."""
    score: int | None = None
    """The weight of the evidence. None for an address, and for a match by rules before 6."""


class Matched(Event, tag="matched", kw_only=True):
    """Replaces any earlier word on this reference. With no `finding`, it matches nothing now."""

    citing: Doi
    reference_id: str
    finding: Finding | None
    format: int = FORMAT
