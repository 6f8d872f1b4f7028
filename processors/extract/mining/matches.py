"""`FoundMatch`: something in a reference that cites a work, before any index has been asked."""

from collections.abc import Container

import msgspec

from citecore.citations import Kind, Provenance


class Reading(msgspec.Struct, frozen=True, array_like=True, gc=False):
    doi: str
    raw_match: str
    repair: str | None = None


class FoundMatch(msgspec.Struct, array_like=True, gc=False):
    kind: Kind
    provenance: Provenance
    readings: list[Reading]
    """In order of preference."""
    best: Reading | None
    """What to report as failed if no reading is registered. None: a guess, to be dropped then."""

    @property
    def is_doubtful(self) -> bool:
        return len(self.readings) > 1 or self.best is None

    def resolve(self, registered: Container[str]) -> Reading | None:
        return next((reading for reading in self.readings if reading.doi in registered), self.best)
