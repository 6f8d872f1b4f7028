"""A row of the extract stage's table: what is remembered of a work's newest version."""

from array import array
from collections.abc import Iterable, Sequence

import msgspec
from xxhash import xxh32_intdigest

from citecore.descriptions import Rank
from citecore.events import RULES, Version
from citecore.ids.doi import is_doi
from citecore.keys import alias_key, skeleton_key
from citecore.matched import Finding
from processors.extract.citing import NO_LIST, PlacedMatch

TO_REPLAY = "-"
"""In place of a digest: the version must be extracted again."""


class Naming(msgspec.Struct, array_like=True, gc=False):
    """A work's part in aliases. Unlike its citations, it also follows versions with no list."""

    indexed: int
    aliases: list[str] = []
    """Of the newest version, which has this time."""
    claims: dict[str, int] = {}
    """The works that list this one as an alias, each with the time of its version."""

    def prime(self, doi: str) -> str | None:
        """The latest to claim the work `doi`, unless that has since claimed it in turn."""
        standing = (
            (indexed, prime)
            for prime, indexed in self.claims.items()
            if prime not in self.aliases or (indexed, prime) > (self.indexed, doi)
        )
        return max(standing, default=(0, None))[1]


class WorkRow(msgspec.Struct, array_like=True, gc=False):
    """What the extract stage keeps of a work. It is also the index that settles its matches."""

    indexed: int = NO_LIST.indexed
    digest: str = ""
    """Of what was extracted."""
    sure_keys: list[bytes] = []
    """Of the citations that no index can change."""
    open_matches: list[PlacedMatch] = []
    registered: list[str] = []
    """Those of `dois_to_ask` that are known to be registered."""
    rules: int = 1
    """The `RULES` that extracted it."""
    references: str | None = None
    """The version's own digest. Under rules 1, `digest` served as that."""
    checks: bytes = b""
    """`checks_of` the entries of `sure_keys`."""
    known: dict[str, list[str] | None] = {}
    """The keys that have been asked for, each with its holders as far as they are known."""
    held: dict[bytes, bytes] = {}
    """Those entries of `sure_keys` that an alias has moved, or may move."""
    naming: Naming | None = None
    """None if there is nothing to say beyond `indexed`."""
    matched: dict[str, Finding] = {}
    """What the match stage has found, by reference id. Only its notifications change this."""
    described: Rank | None = None
    """Of the last description that was passed on."""

    @property
    def version(self) -> Version:
        return Version(self.indexed, self.digest if self.references is None else self.references)

    @property
    def listed(self) -> Version | None:
        """The newest version with a list. Rules 1 kept no digest, so any of its time will do."""
        is_listed = self.indexed != NO_LIST.indexed
        return Version(self.indexed, self.references or "") if is_listed else None

    @property
    def newest(self) -> Version | None:
        """The newest version of all. None if the row has only been told that it is an alias."""
        if self.naming and self.naming.indexed > self.indexed:
            return Version(self.naming.indexed, "")
        return self.listed

    def gives_way_to(self, version: Version) -> bool:
        """Whether `version`, extracted by this release, takes this row's place."""
        if version.indexed == self.indexed and (self.rules != RULES or self.digest == TO_REPLAY):
            return self.rules <= RULES and version.digest >= (self.references or "")
        return version > self.version

    def keys_to_ask(self) -> set[str]:
        """The skeletons of the doubtful readings. Rows before rules 3 ask for the DOIs instead."""
        return set(map(skeleton_key, self._doubtful_readings())) if self.rules >= 3 else set()

    def dois_to_ask(self) -> set[str]:
        """The doubtful readings of which no skeleton tells whether they are registered."""
        if self.rules < 3:
            return self._doubtful_readings()
        readings = self._doubtful_readings() if None in self.known.values() else ()
        return {
            doi for doi in readings if is_doi(doi) and self.known.get(skeleton_key(doi), ()) is None
        }

    def __contains__(self, doi: str, /) -> bool:
        return doi in self.registered or doi in self.holders(doi)

    def holders(self, written: str, /) -> Sequence[str]:
        return self.known.get(skeleton_key(written)) or ()

    def prime_of(self, doi: str) -> str | None:
        """Return an alias's prime, as far as this work has been told."""
        return next(iter(self.known.get(alias_key(doi)) or ()), None)

    def _doubtful_readings(self) -> set[str]:
        doubtful = (m.match for m in self.open_matches if m.match.is_doubtful)
        return {reading.doi for match in doubtful for reading in match.readings}


def checks_of(entries: Iterable[bytes | None]) -> bytes:
    """Four bytes for each entry, by which to know it when a sink sends it back."""
    return array("I", map(xxh32_intdigest, entries)).tobytes()  # type: ignore[arg-type]


decode_row = msgspec.msgpack.Decoder(WorkRow).decode
encode_row = msgspec.msgpack.Encoder().encode
