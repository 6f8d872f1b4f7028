"""A row of the extract stage's table: what is remembered of a work's newest version."""

import msgspec

from citecore.citations import Citations
from citecore.events import RULES, Version
from processors.extract.citing import PlacedMatch, settle

TO_REPLAY = "-"
"""In place of a digest: the version must be extracted again."""


class WorkRow(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    indexed: int
    digest: str
    """Of what was extracted."""
    sure_keys: list[bytes]
    """Of the citations that no index can change."""
    open_matches: list[PlacedMatch] = []
    registered: list[str] = []
    """Those of `doubtful_readings` that are known to be registered."""
    rules: int = 1
    """The `RULES` that extracted it."""
    references: str | None = None
    """The version's own digest. Under rules 1, `digest` served as that."""

    @property
    def version(self) -> Version:
        return Version(self.indexed, self.digest if self.references is None else self.references)

    def gives_way_to(self, version: Version) -> bool:
        """Whether `version`, extracted by this release, takes this row's place."""
        if version.indexed == self.indexed and (self.rules != RULES or self.digest == TO_REPLAY):
            return self.rules <= RULES
        return version > self.version

    def open_citations(self, citing: str) -> Citations:
        """What the open matches of the work `citing` come to, by what is known now."""
        if not self.open_matches:
            return {}
        return settle(citing, self.open_matches, set(self.registered))

    def keys(self, citing: str) -> list[bytes]:
        """Of all the citations that the work `citing` makes."""
        return [*self.sure_keys, *self.open_citations(citing)]

    def doubtful_readings(self) -> set[str]:
        doubtful = (m.match for m in self.open_matches if m.match.is_doubtful)
        return {reading.doi for match in doubtful for reading in match.readings}

    def unanswered(self) -> set[str]:
        return self.doubtful_readings().difference(self.registered)


decode_row = msgspec.msgpack.Decoder(WorkRow).decode
encode_row = msgspec.msgpack.Encoder().encode
