"""From one record to the citations that it makes. Stateless, so any worker can do it."""

from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec
import orjson
from xxhash import xxh3_128

from citecore import records
from citecore.citations import Citations, citation_key
from citecore.entries import EntryMatch, encode_entry
from citecore.events import DeadLetter, Registration, Version
from citecore.records import MAX_RECORD_BYTES, Record
from processors.extract import fast_lane
from processors.extract.mining import references
from processors.extract.mining.matches import FoundMatch, Reading

MAX_REFERENCE_DEPTH = 32
_MAX_READINGS_A_WORK = 200_000


class PlacedMatch(msgspec.Struct, array_like=True, gc=False):
    """A match with the reference that it is in: its place in the list, and its JSON."""

    position: int
    reference: bytes
    match: FoundMatch


class CitingWork(msgspec.Struct, array_like=True, gc=False):
    """One version of a Crossref work that shows its reference list, even an empty one."""

    doi: str
    version: Version
    citations: Citations
    """Those that no index can change."""
    open_matches: list[PlacedMatch]
    """The doubtful ones, and the sure ones with which they may come to share an entry."""


class Extracted(msgspec.Struct, array_like=True):
    works: list[CitingWork] = []
    registrations: list[Registration] = []
    """Of DataCite records, and of works that are not in `works`."""
    dead_letters: list[DeadLetter] = []


def extract(found: Iterable[Record | DeadLetter], repair: bool) -> Extracted:
    """What a batch of records cites and registers. Dead letters among them are passed on."""
    batch = Extracted()
    for record in found:
        if isinstance(record, DeadLetter):
            batch.dead_letters.append(record)
            continue
        try:
            work = citing_work(record, repair) if record.schema == "crossref" else None
        except ValueError as error:
            reason = f"the references of {record.doi} cannot be used: {error}"
            batch.dead_letters.append(record.refused(reason))
            work = None
        if work:
            batch.works.append(work)
        elif record.registry:
            batch.registrations.append(Registration(record.doi, record.registry))
    return batch


def citing_work(record: Record, repair: bool) -> CitingWork | None:
    """None if this version withholds its list. Raises `ValueError` if the list is unusable."""
    listed = _reference_list(record.references)
    if not listed:
        empty = CitingWork(record.doi, Version(record.updated, ""), {}, [])
        return None if record.claims_references else empty
    citations, placed = _scan(record.doi, listed, repair)
    open_matches: list[PlacedMatch] = []
    if placed:
        _refuse_explosion(placed)
        open_keys = {key for m in placed if m.match.is_doubtful for key in _keys(m, record.doi)}
        sure: list[PlacedMatch] = []
        for each in sorted(placed, key=_position):
            is_sure = open_keys.isdisjoint(_keys(each, record.doi))
            (sure if is_sure else open_matches).append(each)
        citations |= settle(record.doi, sure, ())
    version = Version(record.updated, digest_of(citations, open_matches))
    return CitingWork(record.doi, version, citations, open_matches)


def digest_of(citations: Citations, open_matches: list[PlacedMatch]) -> str:
    """Differs between any two versions of a work that could give different entries."""
    return xxh3_128(msgspec.msgpack.encode((citations, open_matches))).hexdigest()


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


_position = attrgetter("position")


def _scan(citing: str, listed: list[Any], repair: bool) -> tuple[Citations, list[PlacedMatch]]:
    """The finished entries of plain references, and the matches of all others."""
    entries, positions, others = fast_lane.entries(citing, listed)
    placed = [m for position in others for m in _placed_matches(position, listed[position], repair)]
    for key in {key for each in placed for key in _keys(each, citing)} & entries.keys():
        del entries[key]  # it is cited twice, or may be
        placed += _placed_matches(positions[key], listed[positions[key]], repair)
    return entries, placed


def _placed_matches(position: int, reference: object, repair: bool) -> list[PlacedMatch]:
    fields = reference if isinstance(reference, dict) else {"unstructured": reference}
    if any(
        _too_deep(value, MAX_REFERENCE_DEPTH) for value in fields.values() if type(value) is not str
    ):
        raise ValueError(f"reference {position + 1} is nested over {MAX_REFERENCE_DEPTH} deep")
    found = references.find_matches(fields, repair)
    # Sorted keys: a record reads the same from the API as from a snapshot, which orders them anew.
    text = orjson.dumps(fields, option=orjson.OPT_SORT_KEYS) if found else b""
    return [PlacedMatch(position, text, match) for match in found]


def _keys(each: PlacedMatch, citing: str) -> list[bytes]:
    readings: list[Reading] = each.match.readings
    return [citation_key(reading.doi, each.match.kind, citing) for reading in readings]


def _refuse_explosion(placed: list[PlacedMatch]) -> None:
    """Every match repeats its reference, so a long text of DOIs grows by the square."""
    if sum(len(each.reference) for each in placed) > MAX_RECORD_BYTES // 2:
        raise ValueError("its matches, each with its reference, come to more than 32 MiB")
    if sum(len(each.match.readings) for each in placed) > _MAX_READINGS_A_WORK:
        raise ValueError(f"its matches have more than {_MAX_READINGS_A_WORK:,} readings")


def _too_deep(value: object, levels: int) -> bool:
    if not isinstance(value, list | dict):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_too_deep(item, levels - 1) for item in items)


def _reference_list(raw: msgspec.Raw) -> list[Any]:
    if not raw:
        return []
    try:
        listed = orjson.loads(memoryview(raw))
    except orjson.JSONDecodeError:
        listed = orjson.loads(records.strict_json(bytes(raw)))
    if isinstance(listed, list):
        return listed
    return [listed] if listed and isinstance(listed, dict | str) else []
