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
from citecore.citations import RANK, Citations, Entry, EntryMatch, citation_key
from citecore.events import DeadLetter, Registration, Version, dead_letter, encode
from citecore.records import MAX_RECORD_BYTES, Record
from processors import plain
from processors.mining import references
from processors.mining.candidates import Candidate, Reading

MAX_REFERENCE_DEPTH = 32
_MAX_READINGS_A_WORK = 200_000


class Mention(msgspec.Struct, array_like=True, gc=False):
    """A candidate with the reference that it is in: its place in the list, and its JSON."""

    position: int
    reference: bytes
    candidate: Candidate


class CitingWork(msgspec.Struct, array_like=True, gc=False):
    """One version of a Crossref work that shows its reference list, even an empty one."""

    doi: str
    version: Version
    citations: Citations
    """Those that no index can change."""
    open_mentions: list[Mention]
    """The doubtful ones, and the sure ones with which they may come to share an entry."""


class Extracted(msgspec.Struct, array_like=True):
    works: list[CitingWork] = []
    registrations: list[Registration] = []
    """Of DataCite records, and of works that are not in `works`."""
    dead_letters: list[DeadLetter] = []


def extract(found: Iterable[tuple[str, Record] | DeadLetter], repair: bool) -> Extracted:
    """Extract a batch of records, each given with the name of its source."""
    batch = Extracted()
    for item in found:
        if isinstance(item, DeadLetter):
            batch.dead_letters.append(item)
            continue
        source, record = item
        try:
            work = citing_work(record, repair) if record.schema == "crossref" else None
        except ValueError as error:
            reason = f"the references of {record.doi} cannot be used: {error}"
            batch.dead_letters.append(
                dead_letter(source, record.position, reason, bytes(record.raw))
            )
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
    citations, mentions = _scan(record.doi, listed, repair)
    open_mentions: list[Mention] = []
    if mentions:
        _refuse_explosion(mentions)
        open_keys = {
            key for m in mentions if m.candidate.is_doubtful for key in _keys(m, record.doi)
        }
        sure: list[Mention] = []
        for mention in sorted(mentions, key=_position):
            is_sure = open_keys.isdisjoint(_keys(mention, record.doi))
            (sure if is_sure else open_mentions).append(mention)
        citations |= settle(record.doi, sure, ())
    version = Version(record.updated, digest_of(citations, open_mentions))
    return CitingWork(record.doi, version, citations, open_mentions)


def digest_of(citations: Citations, open_mentions: list[Mention]) -> str:
    """Differs between any two versions of a work that could give different entries."""
    return xxh3_128(msgspec.msgpack.encode((citations, open_mentions))).hexdigest()


def settle(citing: str, mentions: list[Mention], registered: Container[str]) -> Citations:
    """The entries that `mentions`, in list order, come to if just `registered` are registered."""
    matches: dict[bytes, list[EntryMatch]] = defaultdict(list)
    for _, same_reference in groupby(mentions, _position):
        first, *others = same_reference
        found = [first.candidate, *(mention.candidate for mention in others)]
        for candidate, reading in references.resolve(found, registered):
            if reading.doi != citing:
                matches[citation_key(reading.doi, candidate.kind, citing)].append(
                    EntryMatch(
                        raw_match=reading.raw_match,
                        provenance=candidate.provenance,
                        repair=reading.repair,
                        reference=msgspec.Raw(first.reference),
                    )
                )
    return {
        key: encode(Entry(citing, max((m.provenance for m in found), key=RANK.__getitem__), found))
        for key, found in matches.items()
    }


_position = attrgetter("position")


def _scan(citing: str, listed: list[Any], repair: bool) -> tuple[Citations, list[Mention]]:
    """The finished entries of plain references, and the mentions of all others."""
    entries, positions, others = plain.entries(citing, listed)
    mentions = [m for position in others for m in _mentions(position, listed[position], repair)]
    for key in {key for mention in mentions for key in _keys(mention, citing)} & entries.keys():
        del entries[key]  # it is cited twice, or may be
        mentions += _mentions(positions[key], listed[positions[key]], repair)
    return entries, mentions


def _mentions(position: int, reference: object, repair: bool) -> list[Mention]:
    fields = reference if isinstance(reference, dict) else {"unstructured": reference}
    if any(
        _too_deep(value, MAX_REFERENCE_DEPTH) for value in fields.values() if type(value) is not str
    ):
        raise ValueError(f"reference {position + 1} is nested over {MAX_REFERENCE_DEPTH} deep")
    found = references.candidates(fields, repair)
    # Sorted keys: a record reads the same from the API as from a snapshot, which orders them anew.
    text = orjson.dumps(fields, option=orjson.OPT_SORT_KEYS) if found else b""
    return [Mention(position, text, candidate) for candidate in found]


def _keys(mention: Mention, citing: str) -> list[bytes]:
    readings: list[Reading] = mention.candidate.readings
    return [citation_key(reading.doi, mention.candidate.kind, citing) for reading in readings]


def _refuse_explosion(mentions: list[Mention]) -> None:
    """Every match repeats its reference, so a long text of DOIs grows by the square."""
    if sum(len(mention.reference) for mention in mentions) > MAX_RECORD_BYTES // 2:
        raise ValueError("its matches, each with its reference, come to more than 32 MiB")
    if sum(len(mention.candidate.readings) for mention in mentions) > _MAX_READINGS_A_WORK:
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
