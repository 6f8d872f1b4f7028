"""An entry: one citing work in a `cited_by` list, as JSON.

Entries are stored, sent and exported as bytes, and there are billions. So some functions here build
or search those bytes without a JSON library. No other module knows how they are laid out.
"""

from bisect import bisect_left
from collections.abc import Collection, Container, Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec

from citecore.citations import RANK, MatchType, Provenance
from citecore.sieves import Sieve


class EntryMatch(msgspec.Struct, omit_defaults=True, kw_only=True):
    raw_match: str
    provenance: Provenance
    match_type: MatchType | None = None
    """None for a match by an identifier. An entry has only such, or none."""
    agreed: tuple[str, ...] = ()
    score: int | None = None
    repair: str | None = None
    relation: str | None = None
    """If it is from no reference list: the relation's type, as its record spells it."""
    stated: str | None = None
    """With a `relation`: the DOI of that record."""
    reference: msgspec.Raw
    """With its keys sorted."""


class Entry(msgspec.Struct, omit_defaults=True):
    """One citing work with its matches. Its provenance is that of the best match."""

    doi: str
    provenance: Provenance
    matches: list[EntryMatch]
    author_self_citation: bool = False

    def best_match(self) -> EntryMatch:
        return max(self.matches, key=lambda match: RANK[match.provenance])

    def flat(self) -> dict[str, Any]:
        """The entry with its best match in place of the list of matches."""
        flat = {"doi": self.doi, "provenance": self.provenance}
        flat |= msgspec.json.decode(_encode(self.best_match()))
        return flat | {"author_self_citation": True} if self.author_self_citation else flat


decode_entry = msgspec.json.Decoder(Entry).decode
_encode = msgspec.json.Encoder().encode


def encode_entry(citing: str, matches: list[EntryMatch]) -> bytes:
    best = max((match.provenance for match in matches), key=RANK.__getitem__)
    return _encode(Entry(citing, best, matches))


class Frame(NamedTuple):
    """The fixed bytes of an entry with one unrepaired match.

    `start + raw_match + middle + reference + end` is what `encode_entry` gives, if the raw match
    has no character that JSON escapes.
    """

    start: bytes
    middle: bytes
    end: bytes


def frame(citing: str, provenance: Provenance) -> Frame:
    rest, middle = _FRAMES[provenance]
    return Frame(b'{"doi":%b%b' % (_encode(citing), rest), middle, b"}]}")


_FRAMES = {
    by: (
        f',"provenance":"{by}","matches":[{{"raw_match":"'.encode(),
        f'","provenance":"{by}","reference":'.encode(),
    )
    for by in RANK
}
_PROVENANCE_FIELD = b'","provenance":"'
_MATCH_TYPE_FIELD = b'","provenance":"mined","match_type":"'
_BY_INITIAL: dict[int, Provenance] = {ord(name[0]): name for name in RANK}
MINED_CODE = ord("m")
_NEXT_MATCH = Sieve([r'\},\{"raw_match":'])


def provenance_of(entry: bytes) -> Provenance:
    """Raises `ValueError` or `KeyError` if `entry` is not one."""
    return _BY_INITIAL[entry[entry.index(_PROVENANCE_FIELD) + len(_PROVENANCE_FIELD)]]


def provenances_in_work(entries: Collection[bytes | None]) -> list[Provenance | None]:
    """As `provenance_of`, but faster for entries with one citing DOI. None for None."""
    start = b"".join(next(filter(None, entries), b"").partition(_PROVENANCE_FIELD)[:2])
    at = len(start)
    return [
        (_BY_INITIAL[entry[at]] if entry.startswith(start) else provenance_of(entry))
        if entry
        else None
        for entry in entries
    ]


def provenance_codes(entries: Iterable[bytes]) -> bytes:
    """A byte for each entry, for `count_codes`. That of a mined entry is `MINED_CODE`."""
    field, skip = _PROVENANCE_FIELD, len(_PROVENANCE_FIELD)
    return bytes([entry[entry.index(field) + skip] for entry in entries])


def count_codes(codes: bytes) -> dict[Provenance, int]:
    return {name: codes.count(code) for code, name in _BY_INITIAL.items()}


def count_provenances(entries: Iterable[bytes]) -> dict[Provenance, int]:
    return count_codes(provenance_codes(entries))


def is_mined(entry: bytes) -> bool:
    return provenance_of(entry) == "mined"


def match_type_of(entry: bytes) -> MatchType | None:
    """Return the type of an entry's first match, or None if the entry rests on an identifier."""
    if (at := entry.find(_MATCH_TYPE_FIELD)) < 0:  # a reference's keys are sorted: it has no such
        return None
    return "url" if entry.startswith(b"u", at + len(_MATCH_TYPE_FIELD)) else "bibliographic"


def count_matches(entries: Sequence[bytes]) -> int:
    """Return the number of matches in all of the entries together."""
    return len(entries) + sum(more_matches(entries).values())


def more_matches(entries: Sequence[bytes]) -> dict[int, int]:
    """Return, by the position of each entry that has several matches, how many more than one."""
    starts = [0, *accumulate(map(len, entries))]
    marked = {bisect_left(starts, end) - 1 for end in _NEXT_MATCH.ends(b"".join(entries))}
    # A reference may itself have those bytes.
    return {at: len(decode_entry(entries[at]).matches) - 1 for at in marked}


def through_aliases(own: bytes | None, of_aliases: Sequence[bytes]) -> bytes:
    """One entry from a work's entry for a prime, if it has one, and those for its aliases."""
    if own and not of_aliases:
        return own
    entries = [decode_entry(entry) for entry in ([own] if own else []) + [*of_aliases]]
    matches = entries[0].matches if own else []
    for entry in entries[bool(own) :]:
        ranks = {bytes(match.reference): RANK[match.provenance] for match in matches}
        for match in entry.matches:  # a reference that names both counts once, at its best
            if RANK[match.provenance] > ranks.get(bytes(match.reference), -1):
                if bytes(match.reference) in ranks:
                    matches = [kept for kept in matches if kept.reference != match.reference]
                matches.append(msgspec.structs.replace(match, repair="alias"))
    return encode_entry(entries[0].doi, matches)


def joined(encoded: Sequence[bytes]) -> bytes:
    """Return one entry with the matches of a work's entries for several versions of another."""
    if len(encoded) == 1:
        return encoded[0]
    entries = list(map(decode_entry, encoded))
    entry = encode_entry(entries[0].doi, [match for each in entries for match in each.matches])
    return as_self_citation(entry) if any(e.author_self_citation for e in entries) else entry


def with_stated(citing: str, listed: bytes | None, stated: list[EntryMatch]) -> bytes:
    """Return an entry from a reference list, if any, with these matches of relations after its own.

    They have an identifier, so they take the place of matches that have none.
    """
    own = decode_entry(listed).matches if listed and not match_type_of(listed) else []
    return encode_entry(citing, own + stated)


def without_stated(encoded: bytes) -> bytes | None:
    """Return an entry with only its matches from a reference list; None if it has no such."""
    if b'"stated":' not in encoded:
        return encoded
    entry = decode_entry(encoded)
    listed = [match for match in entry.matches if not match.stated]
    return encode_entry(entry.doi, listed) if listed else None


def self_citation(is_flagged: bool, citing: str, cited: str, known: Container[str]) -> bool | None:
    """Whether two works share an author. None unless both are among those with `known` authors."""
    return True if is_flagged else False if citing in known and cited in known else None


def as_self_citation(entry: bytes) -> bytes:
    """The entry with `author_self_citation` set."""
    return entry[:-1] + b',"author_self_citation":true}'
