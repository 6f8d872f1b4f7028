"""Finding DOIs in text and in `DOI` fields: where each starts, and how far it may run."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from citecore.citations import Provenance
from citecore.ids.doi import MAX_LENGTH, fold, is_doi, normalise
from processors.extract.mining.matches import FoundMatch, Reading
from processors.extract.mining.plain import is_plain
from processors.extract.mining.repairs import INVISIBLE, SLASHES, cleaned, forms, trim

MAX_READINGS = 16
_MAX_JOINS = 3

_GAP = rf"[\s{INVISIBLE}]"
_SLASH = rf"(?:/|%(?:25)?2[fF]|\\/|&#x2[fF];|&#47;|&sol;|[{SLASHES}])"
_START = re.compile(
    rf"10(?:(?<![0-9]10)|(?<=%2010))\.\.?{_GAP}{{0,2}}"
    rf"(?:97[89]\.[0-9]{{2,9}}|[0-9](?:{_GAP}?[0-9]){{3,8}})(?:\.[0-9]{{1,9}}){{0,3}}"
    rf"{_GAP}?{_SLASH}"
)
_SHORT = re.compile(r"(?:doi:\s?|doi\.org/)(10/[a-z0-9]{2,12})(?![\w/-]|\.\w)", re.IGNORECASE)
_LABEL = re.compile(r"(?:doi\.org/|\bdoi\b[:.]?\s{0,3})\Z", re.IGNORECASE)
_APART = re.compile(r"(?:[,;|=>\"(\[]|doi\.org/|doi[:/]?)\Z", re.IGNORECASE)
_WORD = re.compile(rf"[^\s\x00-\x1f\x7f]{{0,{MAX_LENGTH}}}")
_NEXT_WORD = re.compile(r"\s{1,8}([^\s\x00-\x1f\x7f]{1,200})(?!\S)")
_DIGIT = re.compile(r"[0-9]")
_NEW_SUBJECT = re.compile(
    r"pmid|pmc|https?:|www\.|doi|epub|is[sb]n|arxiv|\[(?!\d+:)|<(?!\d)|\((?!\d+\)\d|sici|asce)",
    re.IGNORECASE,
)
_PIECE = re.compile(r"[-._/)]|[a-z]\.?\Z")
_NUMBER_OF_ITS_OWN = re.compile(r"(?:(?:19|20)\d\d[a-z]?|[1-9]\d?)\W*\Z|[1-9]\d\d[.)]\Z")
_SPRINGER_BOOK = re.compile(r"10\.1007/(?:97[89]-)?\d-[\d-]{9}-[\dxX]\Z")


class Span(NamedTuple):
    """Where a DOI is written."""

    label: int
    """The start of a `doi:` or `doi.org/` before it, or else `start`."""
    start: int
    suffix: int
    end: int
    """The end of the unbroken string."""
    limit: int
    """The start of the next DOI, or the end of the text."""
    glued: bool
    """No space parts it from the DOI before."""


def spans(text: str) -> list[Span]:
    """A DOI glued into another gets a span, and lies in the other's too: some DOIs hold one."""
    starts = list(_START.finditer(text))
    found: list[Span] = []
    next_start = next_apart = len(text)
    for before, this in reversed(list(pairwise([None, *starts]))):
        assert this
        start = this.start()
        glued = before is not None and _word_end(text, before.end(), start) == start
        apart = not glued or _APART.search(text, max(start - 8, 0), start)
        label = _LABEL.search(text, max(start - 12, 0), start) or this
        limit = next_apart if apart else next_start
        end = _word_end(text, this.end(), limit)
        found.append(Span(label.start(), start, this.end(), end, limit, glued))
        next_start, next_apart = start, start if apart else next_apart
    return found[::-1]


def _word_end(text: str, start: int, limit: int) -> int:
    word = _WORD.match(text, start, limit)
    return word.end() if word else start


def in_text(text: str, repair: bool, known: str = "") -> Iterator[FoundMatch]:
    """The DOIs in `text`. A plain repetition of the DOI `known` is passed over."""
    if "10/" in text:
        for short in _SHORT.finditer(text):
            yield _sure(Reading(fold(short[1]), short[0]), "mined")
    yield from _scan(text, "mined", repair, known, in_field=False)


def in_field(written: str, provenance: Provenance, repair: bool) -> list[FoundMatch]:
    """The DOIs in a `DOI` field. The field as written is the first reading of the first."""
    doi = normalise(written)
    whole = Reading(doi, written) if doi else None
    if whole and (not repair or is_plain(written)):
        return [_sure(whole, provenance)]
    if short := _SHORT.fullmatch(f"doi:{written}") or _SHORT.search(written):
        return [_sure(Reading(fold(short[1]), written), provenance)]
    found = list(_scan(written, provenance, repair, "", in_field=True))
    if not found:
        return [_sure(whole, provenance)] if whole else []
    first = found[0]
    if len(found) == 1 or found[1].best is None:  # one DOI: the whole field is its raw match
        first.readings = [
            Reading(r.doi, written, r.repair or "surrounding-text") for r in first.readings
        ]
    if whole:
        first.readings = [whole, *(r for r in first.readings if r.doi != whole.doi)]
    best = first.best or first.readings[0]
    first.best = next(reading for reading in first.readings if reading.doi == best.doi)
    return found


def _sure(reading: Reading, provenance: Provenance) -> FoundMatch:
    return FoundMatch("doi", provenance, [reading], reading)


def _scan(
    text: str, provenance: Provenance, repair: bool, known: str, *, in_field: bool
) -> Iterator[FoundMatch]:
    earlier: Reading | None = None
    for span in spans(text):
        written = text[span.start : span.end]
        if known and fold(written).rstrip(".,;") == known:
            continue
        if not repair:
            if is_doi(doi := cleaned(written)) and doi.isprintable() and " " not in doi:
                yield _sure(Reading(doi, trim(text[span.label : span.end])), provenance)
            continue
        readings, best = _readings(text, span, in_field)
        if span.glued and earlier:
            if best and earlier.doi.startswith(best.doi):
                continue  # the same DOI again, perhaps cut short
            if in_field or best is None or best.doi in earlier.doi:
                best = None
        elif span.label == span.start and any(map(str.isspace, text[span.start : span.suffix])):
            best = best if in_field else None  # "vol. 10. 2019/2020" looks the same
        if readings:
            earlier = best or earlier
            yield FoundMatch("doi", provenance, readings, best)


def _readings(text: str, span: Span, in_field: bool) -> tuple[list[Reading], Reading | None]:
    """The readings of the unbroken string, and of that string joined to the words after it."""
    written = text[span.start : span.end]
    readings, best = _unbroken(written, text[span.label : span.end], None, in_field)
    suffix, end = text[span.suffix : span.end], span.end
    unlikely = False
    for _ in range(_MAX_JOINS):
        found = _NEXT_WORD.match(text, end, span.limit)
        if not found or found.end() == span.limit < len(text) or not _continues(suffix, found[1]):
            break
        word, end = found[1], found.end()
        raw = text[span.label : end]
        longer, longer_best = _unbroken(written + word, raw, "line-break", in_field)
        if suffix.endswith("-"):  # the hyphen may be the typesetter's
            longer += _unbroken(written[:-1] + word, raw, "line-break", in_field)[0]
        chapter = _SPRINGER_BOOK.match(written) and trim(word).isdigit() and len(trim(word)) <= 3
        if chapter:  # typesetting loses the underscore before a chapter's number
            longer = _unbroken(f"{written}_{word}", raw, "line-break", in_field)[0]
        own_number = bool(_NUMBER_OF_ITS_OWN.match(word))
        dangling = not suffix or suffix[-1] in "-_(" or _is_open_sici(suffix, word)
        if _DIGIT.search(word) and (dangling or not (own_number or _DIGIT.search(suffix))):
            readings, best = longer, longer_best  # what stood before the break is no whole DOI
        else:
            unlikely = unlikely or (not chapter and (own_number or not trim(word)))
            readings = readings + longer if unlikely else longer + readings
        written, suffix = written + word, suffix + word
    unique = {reading.doi: reading for reading in reversed(readings)}
    if best:
        unique[best.doi] = best
    ordered = list(dict.fromkeys(reading.doi for reading in readings))
    if best and best.doi not in ordered[:MAX_READINGS]:
        ordered.insert(MAX_READINGS - 1, best.doi)
    return [unique[doi] for doi in ordered[:MAX_READINGS]], best


def _is_open_sici(suffix: str, word: str) -> bool:
    """Whether `word` brings the fixed ending of a SICI that `suffix` has begun."""
    return ".co;2" in word.lower() and ".co;2" not in suffix.lower() and "(" in suffix


def _continues(suffix: str, word: str) -> bool:
    if _NEW_SUBJECT.match(word) or suffix.endswith((",", '"')):
        return False
    if not suffix or suffix[-1] in "-_/(" or _DIGIT.search(word) or _PIECE.match(word):
        return True
    return not _DIGIT.search(suffix) and word.islower() and word.endswith(".")


def _unbroken(
    written: str, raw: str, repair: str | None, in_field: bool
) -> tuple[list[Reading], Reading | None]:
    readings: dict[str, Reading] = {}
    best = None
    raw_match = trim(raw)
    for form in forms(written, in_field=in_field):
        if is_doi(form.doi) and not any(map(str.isspace, form.doi)):
            untrimmed = form.doi.endswith(raw[len(raw_match) : len(raw_match) + 1] or " ")
            reading = Reading(form.doi, raw[: len(raw_match) + untrimmed], repair or form.repair)
            reading = readings.setdefault(form.doi, reading)
            best = reading if form.certain else best
    return list(readings.values()), best
