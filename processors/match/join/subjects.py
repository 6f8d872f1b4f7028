"""From a record to what the match stage needs of it. Stateless, so any worker can do it."""

from collections.abc import Iterable
from contextlib import suppress
from typing import cast

import msgspec
import orjson
from xxhash import xxh3_64_hexdigest

from citecore.describing.works import details_of, rank_of
from citecore.events import RULES
from citecore.records import Record
from processors.extract import reference_lists
from processors.extract.citing import NO_LIST, ScannedList, scan_list
from processors.extract.mining.references import asserted_by
from processors.match.join.events import Citer, Holder, OpenReference, Subjects
from processors.match.rules import keys
from processors.match.rules.clues import clues_of, count_parts
from processors.match.rules.targets import encode_target, target_of


def subjects_of(records: Iterable[Record], repair: bool) -> Subjects:
    subjects = Subjects()
    for record in records:
        scanned = None
        with suppress(ValueError):  # extraction reports it
            scanned = scan_list(record, repair) if record.schema == "crossref" else None
        add_subjects(subjects, record, scanned)
    return subjects


def add_subjects(subjects: Subjects, record: Record, scanned: ScannedList | None) -> None:
    """Add a record's work as a target, and its references if it has a list that was `scanned`."""
    details, version = details_of(record), scanned.version if scanned else NO_LIST
    if scanned and version != NO_LIST:
        year = min(details.years, default=0) if details else 0
        subjects.citers.append(Citer(record.doi, version, _open_references(scanned, year), year))
    if details:
        target = target_of(details)
        held = sorted(keys.held_by(target, details.url)) if target else []
        encoded = encode_target(target) if held else b""
        rank = rank_of(record, version, _encode((held, encoded)))
        subjects.holders.append(Holder(record.doi, rank, held, encoded))
    elif record.schema == "crossref":
        subjects.holders.append(Holder(record.doi, rank_of(record, version), [], b""))


def keys_of(reference: bytes, part: int) -> list[str]:
    return sorted(keys.asked_by(clues_of(orjson.loads(reference), part)))


_encode = msgspec.msgpack.Encoder().encode


def _open_references(scanned: ScannedList, year: int) -> dict[str, OpenReference]:
    """Return the references that may need matching, by their ids."""
    _, listed, (_, plain, to_mine), placed = scanned
    mined: dict[int, set[str]] = {position: set() for position in to_mine}
    for each in placed:
        mined[each.position].update(reading.doi for reading in each.match.readings)
    found = {}
    for position, fields in enumerate(listed.usual if listed else ()):
        if position not in mined and plain[position] and not _may_need_matching(fields):
            continue
        assert listed
        line, text = listed.lines[position], cast(object, fields.unstructured)
        if position in mined:
            reference, dois = orjson.loads(line), sorted(mined[position])
            text = reference.get("unstructured")
            if reference.get("DOI") and dois and asserted_by(reference) == "crossref":
                continue
        else:
            dois = [plain[position].decode()] if plain[position] else []
        for part in range(1, count_parts(text) + 1):
            id_ = xxh3_64_hexdigest(line, seed=RULES | part << 16 | year << 32)
            found[id_] = OpenReference(line, dois, part, year)
    return found


def _may_need_matching(reference: reference_lists.Reference) -> bool:
    """Whether a reference with a DOI says enough to be matched, should that DOI be wrong."""
    if reference.doi_asserted_by == "crossref":
        return False
    texts = (reference.unstructured, reference.article_title, reference.volume_title)
    return any(isinstance(text, str) for text in (*texts, reference.first_page, reference.URL))
