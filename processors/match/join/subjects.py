"""From a record to what the match stage needs of it. Stateless, so any worker can do it."""

from collections.abc import Iterable

import msgspec
import orjson
from xxhash import xxh3_64_hexdigest

from citecore.describing.works import details_of, rank_of
from citecore.events import RULES
from citecore.records import Record
from processors.extract import fast_lane, reference_lists
from processors.extract.citing import NO_LIST, PlacedMatch, list_of, refuse_explosion
from processors.extract.mining.references import asserted_by, find_matches
from processors.match.join.events import Citer, Holder, OpenReference, Subjects
from processors.match.rules import keys
from processors.match.rules.clues import clues_of, count_parts
from processors.match.rules.targets import encode_target, target_of


def subjects_of(records: Iterable[Record], repair: bool) -> Subjects:
    subjects = Subjects()
    for record in records:
        details = details_of(record)
        year = min(details.years, default=0) if details else 0
        citer = _citer(record, year, repair) if record.schema == "crossref" else None
        subjects.citers += [citer] if citer else ()
        version = citer.version if citer else NO_LIST
        if details:
            target = target_of(details)
            held = sorted(keys.held_by(target, details.url)) if target else []
            encoded = encode_target(target) if held else b""
            rank = rank_of(record, version, _encode((held, encoded)))
            subjects.holders.append(Holder(record.doi, rank, held, encoded))
        elif record.schema == "crossref":
            subjects.holders.append(Holder(record.doi, rank_of(record, version), [], b""))
    return subjects


def keys_of(reference: bytes, part: int) -> list[str]:
    return sorted(keys.asked_by(clues_of(orjson.loads(reference), part)))


_encode = msgspec.msgpack.Encoder().encode


def _citer(record: Record, year: int, repair: bool) -> Citer | None:
    """None if this version withholds its references, or extraction refuses them."""
    try:
        version, listed = list_of(record)
        citer = Citer(record.doi, version, {}, 0, year)
        if listed:
            _add_questions(citer, listed, repair)
    except ValueError:
        return None
    return None if version == NO_LIST else citer


def _add_questions(citer: Citer, listed: reference_lists.ReferenceList, repair: bool) -> None:
    _, plain, to_mine = fast_lane.sort(citer.doi, listed)
    placed: list[PlacedMatch] = []
    for position, (line, fields) in enumerate(zip(listed.lines, listed.usual, strict=True)):
        text: object = fields.unstructured
        if position in to_mine:
            reference = orjson.loads(line)
            text = reference.get("unstructured")
            found = find_matches(reference, repair)
            placed += (PlacedMatch(position, line, match) for match in found)
            dois = {reading.doi for match in found for reading in match.readings}
            if reference.get("DOI") and dois and asserted_by(reference) == "crossref":
                continue
        elif plain[position] and (fields.doi_asserted_by == "crossref" or not _says_more(fields)):
            continue
        else:
            dois = {plain[position].decode()} if plain[position] else set()
        for part in range(1, count_parts(text) + 1):
            asked = [] if dois else keys_of(line, part)
            if dois or asked:
                id_ = xxh3_64_hexdigest(line, seed=RULES | part << 16 | citer.year << 32)
                citer.questions[id_] = OpenReference(line, sorted(dois), asked, part, citer.year)
            else:
                citer.hopeless += 1
    refuse_explosion(placed)


def _says_more(reference: reference_lists.Reference) -> bool:
    texts = (reference.unstructured, reference.article_title, reference.volume_title)
    return any(isinstance(text, str) for text in (*texts, reference.first_page, reference.URL))
