"""From a record to what the match stage needs of it. Stateless, so any worker can do it."""

from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import msgspec
import orjson
from xxhash import xxh3_64_hexdigest

from citecore.describing.works import details_of, rank_of
from citecore.descriptions import Description
from citecore.events import RULES
from citecore.records import Record
from processors.extract import reference_lists
from processors.extract.citing import NO_LIST, ScannedList, scan_list
from processors.extract.mining.references import asserted_by
from processors.match.join.events import Citer, Holder, OpenReference, Subjects
from processors.match.rules import keys
from processors.match.rules.clues import MAX_CHARACTERS, REMEMBERED, clues_of, count_parts
from processors.match.rules.targets import encode_target, target_of


def subjects_of(records: Iterable[Record], repair: bool) -> Subjects:
    subjects = Subjects()
    for record in records:
        scanned = None
        with suppress(ValueError):  # extraction reports it
            scanned = scan_list(record, repair) if record.schema == "crossref" else None
        add_subjects(subjects, record, scanned)
    return subjects


def add_subjects(
    subjects: Subjects, record: Record, scanned: ScannedList | None, said: Description | None = None
) -> None:
    """Add a record's work as a target, and its references if it has a list that was `scanned`."""
    details, version = details_of(record, said), scanned.version if scanned else NO_LIST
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


def keys_of(reference: bytes, part: int) -> tuple[str, ...]:
    """Return the keys of a reference that is given as JSON."""
    before, name, rest = reference.partition(b'"key":"')
    key, quote, after = rest.partition(b'"')
    if len(reference) > 2 * MAX_CHARACTERS or key.endswith(b"\\"):
        return _keys_of.__wrapped__(reference, part)
    return _keys_of(before + name + quote + after, part)  # copies differ only in that field


@lru_cache(REMEMBERED)
def _keys_of(reference: bytes, part: int) -> tuple[str, ...]:
    return tuple(sorted(keys.asked_by(clues_of(orjson.loads(reference), part))))


_ID_DIGITS = 12
"""Of a reference's id, which is in each of its rows. It must differ only within one work."""
_encode = msgspec.msgpack.Encoder().encode


def _open_references(scanned: ScannedList, year: int) -> dict[str, OpenReference]:
    """Return the references that may need matching, by their ids."""
    _, listed, (_, plain, to_mine), placed = scanned
    mined: dict[int, set[str]] = {position: set() for position in to_mine}
    for each in placed:
        mined[each.position].update(reading.doi for reading in each.match.readings)
    found: dict[str, OpenReference] = {}
    if not listed:
        return found
    lines, seed = listed.lines, RULES | year << 32
    for position, (fields, doi) in enumerate(zip(listed.usual, plain, strict=True)):
        text: object = fields.unstructured
        if position in mined:
            dois = sorted(mined[position])
            reference = orjson.loads(lines[position])
            text = reference.get("unstructured")
            if reference.get("DOI") and dois and asserted_by(reference) == "crossref":
                continue
        elif not doi:
            dois = []
        elif fields.doi_asserted_by != "crossref" and _says_enough(fields):
            dois = [doi.decode()]
        else:
            continue
        for part in range(1, count_parts(text) + 1) if text else (1,):
            id_ = xxh3_64_hexdigest(line := lines[position], seed | part << 16)[:_ID_DIGITS]
            found[id_] = OpenReference(line, dois, part, year)
    return found


def _says_enough(reference: reference_lists.Reference) -> bool:
    """Whether a reference with a DOI could be matched, should that DOI be wrong."""
    title = reference.article_title or reference.volume_title
    return bool(title or reference.unstructured or reference.first_page or reference.URL)
