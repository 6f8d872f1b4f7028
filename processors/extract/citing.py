"""From one record to the citations that it makes. Stateless, so any worker can do it."""

from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import msgspec
import orjson
from xxhash import xxh3_128_hexdigest

from citecore.citations import Citations, citation_key
from citecore.entries import EntryMatch, encode_entry
from citecore.events import DeadLetter, Registration, Version
from citecore.ids.doi import prefix
from citecore.records import MAX_RECORD_BYTES, Record
from processors.extract import fast_lane, reference_lists
from processors.extract.mining import references
from processors.extract.mining.matches import FoundMatch, Reading

_MAX_READINGS_A_WORK = 200_000


class Scope(NamedTuple):
    """What to extract."""

    repair: bool = True
    prefixes: frozenset[bytes] | None = None
    """If given, citations of DOIs under any other prefix may be left out."""


class PlacedMatch(msgspec.Struct, array_like=True, gc=False):
    """A match with the reference that it is in: its place in the list, and its JSON."""

    position: int
    reference: bytes
    match: FoundMatch


class CitingWork(msgspec.Struct, array_like=True, gc=False):
    """One version of a Crossref work that shows its reference list, even an empty one."""

    doi: str
    version: Version
    digest: str
    """Of what was extracted: see `digest_of`."""
    citations: Citations
    """Those that no index can change."""
    open_matches: list[PlacedMatch]
    """The doubtful ones, and the sure ones with which they may come to share an entry."""


class Extracted(msgspec.Struct, array_like=True):
    works: list[CitingWork] = []
    registrations: list[Registration] = []
    """Of DataCite records, and of works that are not in `works`."""
    dead_letters: list[DeadLetter] = []


def extract(found: Iterable[Record | DeadLetter], scope: Scope) -> Extracted:
    """What a batch of records cites and registers. Dead letters among them are passed on."""
    batch = Extracted()
    for record in found:
        if isinstance(record, DeadLetter):
            batch.dead_letters.append(record)
            continue
        try:
            work = citing_work(record, scope) if record.schema == "crossref" else None
        except ValueError as error:
            reason = f"the references of {record.doi} cannot be used: {error}"
            batch.dead_letters.append(record.refused(reason))
            work = None
        if work:
            batch.works.append(work)
        elif record.registry:
            batch.registrations.append(Registration(record.doi, record.registry))
    return batch


def citing_work(record: Record, scope: Scope) -> CitingWork | None:
    """None if this version withholds its list. Raises `ValueError` if the list is unusable."""
    listed = reference_lists.decode(record.references) if record.references else None
    if not (listed and listed.usual):
        if record.claims_references:
            return None
        return CitingWork(record.doi, Version(record.updated, ""), "", {}, [])
    version = Version(record.updated, xxh3_128_hexdigest(listed.text))
    citations, placed = _scan(record.doi, listed, scope)
    open_matches: list[PlacedMatch] = []
    if placed:
        open_keys = {key for m in placed if m.match.is_doubtful for key in _keys(m, record.doi)}
        sure: list[PlacedMatch] = []
        for each in sorted(placed, key=_position):
            is_sure = not open_keys or open_keys.isdisjoint(_keys(each, record.doi))
            (sure if is_sure else open_matches).append(each)
        citations |= settle(record.doi, sure, ())
    digest = digest_of(citations, open_matches)
    return CitingWork(record.doi, version, digest, citations, open_matches)


def digest_of(citations: Citations, open_matches: list[PlacedMatch]) -> str:
    """Differs between any two versions of a work that could give different entries."""
    return xxh3_128_hexdigest(_encode((citations, open_matches)))


def settle(citing: str, placed: list[PlacedMatch], registered: Container[str]) -> Citations:
    """The entries that `placed`, in list order, come to if just `registered` are registered."""
    matches: dict[bytes, list[EntryMatch]] = defaultdict(list)
    for _, same_reference in groupby(placed, _position):
        first, *others = same_reference
        found = [first.match, *(each.match for each in others)]
        for match, reading in references.resolve(found, registered):
            if reading.doi != citing:
                matches[citation_key(reading.doi, match.kind, citing)].append(
                    EntryMatch(
                        raw_match=reading.raw_match,
                        provenance=match.provenance,
                        repair=reading.repair,
                        reference=msgspec.Raw(first.reference),
                    )
                )
    return {key: encode_entry(citing, found) for key, found in matches.items()}


_encode = msgspec.msgpack.Encoder().encode
_position = attrgetter("position")


def _scan(
    citing: str, listed: reference_lists.ReferenceList, scope: Scope
) -> tuple[Citations, list[PlacedMatch]]:
    """The finished entries of plain references, and the matches of all others."""
    lines = listed.lines

    def mined(position: int) -> list[PlacedMatch]:
        found = references.find_matches(orjson.loads(lines[position]), scope.repair)
        return [PlacedMatch(position, lines[position], match) for match in found]

    entries, dois, to_mine = fast_lane.sort(citing, listed, scope.prefixes)
    if not (placed := [each for position in to_mine for each in mined(position)]):
        return entries, []
    _refuse_explosion(placed)
    if (prefixes := scope.prefixes) is not None:
        placed = [m for m in placed if any(_prefix(r) in prefixes for r in m.match.readings)]
    if shared := {key for each in placed for key in _keys(each, citing)} & entries.keys():
        also_plain = {key.partition(b"\t")[0] for key in shared}  # each is cited twice, or may be
        placed += (m for at, doi in enumerate(dois) if doi in also_plain for m in mined(at))
        for key in shared:
            del entries[key]
    return entries, placed


def _prefix(reading: Reading) -> bytes:
    return prefix(reading.doi).encode()


def _keys(each: PlacedMatch, citing: str) -> list[bytes]:
    readings: list[Reading] = each.match.readings
    return [citation_key(reading.doi, each.match.kind, citing) for reading in readings]


def _refuse_explosion(placed: list[PlacedMatch]) -> None:
    """Every match repeats its reference, so a long text of DOIs grows by the square."""
    if sum(len(each.reference) for each in placed) > MAX_RECORD_BYTES // 2:
        raise ValueError("its matches, each with its reference, come to more than 32 MiB")
    if sum(len(each.match.readings) for each in placed) > _MAX_READINGS_A_WORK:
        raise ValueError(f"its matches have more than {_MAX_READINGS_A_WORK:,} readings")
