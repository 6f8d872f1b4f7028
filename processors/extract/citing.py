"""From one record to the citations that it makes. Stateless, so any worker can do it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import compress, count, groupby
from operator import attrgetter
from typing import NamedTuple

import msgspec
import orjson
from xxhash import xxh3_128_hexdigest

from citecore.citations import Citations, citation_key
from citecore.describing import works
from citecore.descriptions import Described, Description
from citecore.entries import EntryMatch, encode_entry
from citecore.events import DeadLetter, Registration, Version
from citecore.ids.skeleton import skeleton, skeletons
from citecore.records import MAX_RECORD_BYTES, Record
from citecore.sieves import Sieve
from citecore.statements import Stated
from processors.extract import fast_lane, reference_lists, relations
from processors.extract.mining import hints, references
from processors.extract.mining.matches import FoundMatch, RegisteredDois

NO_LIST = Version(-1, "")
"""Stands for a version that withholds its references. It never takes the place of another."""

_MAX_READINGS_A_WORK = 200_000


class Scope(NamedTuple):
    """What to extract."""

    repair: bool = True
    prefixes: frozenset[bytes] | None = None
    """If given, all but the citations of DOIs under these may be left out."""
    describes: bool = False
    only_arxiv: bool = False
    """Any citation of the kind `doi` may be left out."""
    relations: bool = False
    """Needs `describes`."""

    def sieve(self) -> Sieve | None:
        """Catches the references that cannot be left out. None if no reference can."""
        if self.prefixes is not None:
            return hints.of_prefixes(self.prefixes)
        return hints.OF_ARXIV if self.only_arxiv else None


class PlacedMatch(msgspec.Struct, array_like=True, gc=False):
    """A match with the reference that it is in: its place in the list, and its JSON."""

    position: int
    reference: bytes
    match: FoundMatch


class CitingWork(msgspec.Struct, array_like=True, gc=False):
    """One version of a Crossref work."""

    doi: str
    indexed: int
    aliases: list[str]
    version: Version
    digest: str
    """Of what was extracted: see `digest_of`."""
    citations: Citations
    """Those that no index can change."""
    open_matches: list[PlacedMatch]
    """The doubtful ones, and the sure ones with which they may come to share an entry."""
    described: Described | None = None
    stated: Stated | None = None


class Extracted(msgspec.Struct, array_like=True):
    works: list[CitingWork] = []
    registrations: list[Registration] = []
    """Of DataCite records, and of aliases."""
    dead_letters: list[DeadLetter] = []
    descriptions: list[Described] = []
    """Of DataCite records."""
    stated: list[Stated] = []
    """Of DataCite records."""


class ScannedList(NamedTuple):
    """A record's references, with the identifiers that are in them."""

    version: Version
    """`NO_LIST` if the list is withheld."""
    listed: reference_lists.ReferenceList | None
    """None if it is empty."""
    plain: fast_lane.Sorted
    placed: list[PlacedMatch]
    """The matches of the references that needed mining."""


OnRecord = Callable[[Record, ScannedList | None, Description | None], None]
"""Is given a record with its list and its description, as far as those have been read."""


def extract(
    found: Iterable[Record | DeadLetter], scope: Scope, on_record: OnRecord | None = None
) -> Extracted:
    """Return what a batch of records cites and registers. Dead letters among them are passed on."""
    batch, sieve = Extracted(), scope.sieve()
    for record in found:
        if isinstance(record, DeadLetter):
            batch.dead_letters.append(record)
            continue
        scanned = None
        if record.schema == "crossref":
            try:
                scanned = scan_list(record, scope.repair, sieve)
            except ValueError as error:
                reason = f"the references of {record.doi} cannot be used: {error}"
                batch.dead_letters.append(record.refused(reason))
        version = scanned.version if scanned else NO_LIST
        said = _said(record, version, scope, batch) if scope.describes else None
        if on_record:
            on_record(record, scanned, said[0].description if said else None)
        if record.schema == "crossref":
            work = CitingWork(record.doi, record.updated, [], version, "", {}, [], *said or ())
            if record.aliases and scope.repair:
                work.aliases += record.aliases
                batch.registrations += (Registration(alias, "crossref") for alias in work.aliases)
            if scanned:
                _add_citations(work, scanned, scope.repair)
            batch.works.append(work)
            continue
        if said:
            batch.descriptions.append(said[0])
            batch.stated.append(said[1])
        if record.registry:
            batch.registrations.append(Registration(record.doi, record.registry))
    return batch


def _said(
    record: Record, version: Version, scope: Scope, batch: Extracted
) -> tuple[Described, Stated] | None:
    """As `works.read`, with any relations. Unusable ones add a dead letter to `batch`."""
    if (said := works.read(record, version, scope.relations)) and scope.relations:
        try:
            said[1].relations = relations.read(record, scope.repair)
        except ValueError as error:
            said[1].relations = b""
            reason = f"the relations of {record.doi} cannot be used: {error}"
            batch.dead_letters.append(record.refused(reason))
    return said


def list_of(record: Record) -> tuple[Version, reference_lists.ReferenceList | None]:
    """Return a record's version as a list of references, and that list unless it is empty.

    The version is `NO_LIST` if the list is withheld. Raises `ValueError` if it cannot be read.
    """
    listed = reference_lists.decode(record.references) if record.references else None
    if listed and listed.usual:
        return Version(record.updated, xxh3_128_hexdigest(listed.text)), listed
    return NO_LIST if record.claims_references else Version(record.updated, ""), None


def scan_list(record: Record, repair: bool, sieve: Sieve | None = None) -> ScannedList:
    """Find the identifiers in a Crossref record's references, or in those that `sieve` catches.

    Raises `ValueError` if the list cannot be used.
    """
    version, listed = list_of(record)
    if listed and sieve:
        listed = listed.caught_by(sieve)
    if not (listed and listed.usual):
        return ScannedList(version, listed, fast_lane.Sorted({}, [], set()), [])
    plain = fast_lane.sort(record.doi, listed)
    if placed := [each for at in plain.to_mine for each in _mined(listed, at, repair)]:
        _refuse_explosion(placed)
    return ScannedList(version, listed, plain, placed)


def _add_citations(work: CitingWork, scanned: ScannedList, repair: bool) -> None:
    """Give `work` its finished entries, its open matches, and their digest."""
    _, listed, (work.citations, dois, _), placed = scanned
    if not listed:
        return
    if mined_skeletons := {found.encode() for each in placed for found in _skeletons(each)}:
        # A plain reference that may cite the same work as a mined one shares its entry.
        for position in compress(count(), map(mined_skeletons.__contains__, skeletons(dois))):
            work.citations.pop(citation_key(dois[position].decode(), "doi", work.doi), None)
            placed += _mined(listed, position, repair)
    if placed:
        in_doubt = {found for m in placed if m.match.is_doubtful for found in _skeletons(m)}
        sure: list[PlacedMatch] = []
        for each in sorted(placed, key=_position):
            is_sure = not in_doubt or in_doubt.isdisjoint(_skeletons(each))
            (sure if is_sure else work.open_matches).append(each)
        work.citations |= settle(work.doi, sure, _NOTHING_KNOWN)
    work.digest = digest_of(work.citations, work.open_matches)


def digest_of(citations: Citations, open_matches: list[PlacedMatch]) -> str:
    """Return a digest that differs between any two versions that could give different entries."""
    matches = [  # as format 1 laid them out, so that `verify` can check its rows
        (each.position, each.reference, (m.kind, m.provenance, m.readings, m.best))
        for each in open_matches
        for m in [each.match]
    ]
    return xxh3_128_hexdigest(_encode((citations, matches)))


def settle(citing: str, placed: list[PlacedMatch], index: RegisteredDois) -> dict[bytes, bytes]:
    """The entries that `placed`, in list order, come to by what `index` knows."""
    matches: dict[bytes, list[EntryMatch]] = defaultdict(list)
    for _, same_reference in groupby(placed, _position):
        first, *others = same_reference
        found = [first.match, *(each.match for each in others)]
        for match, reading in references.resolve(found, index):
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


class _NothingKnown(frozenset[str]):
    def holders(self, written: str, /) -> Sequence[str]:
        return ()


_NOTHING_KNOWN = _NothingKnown()
_encode = msgspec.msgpack.Encoder().encode
_position = attrgetter("position")


def _mined(listed: reference_lists.ReferenceList, position: int, repair: bool) -> list[PlacedMatch]:
    line = listed.lines[position]
    found = references.find_matches(orjson.loads(line), repair)
    return [PlacedMatch(position, line, match) for match in found]


def _skeletons(each: PlacedMatch) -> list[str]:
    """Return the skeletons of the DOIs that a match may cite. An arXiv id is in no doubt."""
    return [skeleton(r.doi) for r in each.match.readings] if each.match.kind == "doi" else []


def _refuse_explosion(placed: list[PlacedMatch]) -> None:
    """Raise `ValueError` if a work's matches are too large to keep.

    Every match repeats its reference, so a long text of DOIs grows by the square.
    """
    if sum(len(each.reference) for each in placed) > MAX_RECORD_BYTES // 2:
        raise ValueError("its matches, each with its reference, come to more than 32 MiB")
    if sum(len(each.match.readings) for each in placed) > _MAX_READINGS_A_WORK:
        raise ValueError(f"its matches have more than {_MAX_READINGS_A_WORK:,} readings")
