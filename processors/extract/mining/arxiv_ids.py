"""Finding arXiv ids in text.

Nearly every well-formed id exists, so no index could catch a false one. An id therefore needs
evidence: a label, an archive's name, a category after it, or arXiv named in the same reference.
"""

import re
from collections.abc import Iterator
from operator import itemgetter

from citecore.citations import Provenance
from citecore.ids import arxiv
from processors.extract.mining import dois
from processors.extract.mining.matches import FoundMatch, Reading
from processors.extract.mining.repairs import INVISIBLE

_DASH = "[-\u2010-\u2015\u2212]"
_ARCHIVE = arxiv.ARCHIVES.replace("-", _DASH)
_CLASS = rf"(?:\.\s?[a-z]{{2,8}}(?:{_DASH}[a-z]{{2,4}})?)?"
_CATEGORY = rf"(?:{_ARCHIVE}|stat|econ|eess|q{_DASH}fin){_CLASS}"
_GAP = rf"[\s{INVISIBLE}]"

_MODERN = re.compile(
    rf"(?<![0-9])(?P<month>[0-9]{{4}})\.{_GAP}?(?P<number>[0-9]{{4,5}})(?![0-9])(?:v[0-9]{{1,3}})?",
    re.IGNORECASE,
)
_DOTLESS = re.compile(
    r"(?:(?i:ar)[xX]iv(?i: preprint)?|\babs)[: /]{1,2}"
    r"([0-9]{4}) ?([0-9]{4,5})(?![0-9]|\.[0-9])(?:v[0-9]{1,3})?"
)
_OLD_NUMBER = re.compile(rf"(?:/|%2[fF]){_GAP}?([0-9]{{7}})(?![0-9])(?:[vV][0-9]{{1,3}})?")
_OLD_HEAD = re.compile(rf"(?<![a-z])(?P<archive>{_ARCHIVE}){_CLASS}{_GAP}?\Z", re.IGNORECASE)
_LABEL = re.compile(
    r"(?:(?:arxiv|\bcorr\b)(?!.*arxiv)|(?<![\w/])abs(?=/)|lanl\.gov)"
    rf"(?:[\s{INVISIBLE}:.,;/=\[\]()\uff1a-]|%2f|%3a|org|abs|pdf|html|ps|e-?prints?|preprints?"
    rf"|id|no|vol|{_CATEGORY}){{0,12}}\Z",
    re.IGNORECASE,
)
_CATEGORY_AFTER = re.compile(rf"\s?\[{_CATEGORY}\]", re.IGNORECASE)
_NAMES_ARXIV = re.compile(r"(?i:(?<![a-z])arxiv)|\bCoRR\b")


def names_arxiv(text: str) -> bool:
    return ("xiv" in text.lower() or "CoRR" in text) and _NAMES_ARXIV.search(text) is not None


def in_text(text: str, provenance: Provenance, arxiv_is_named: bool) -> Iterator[FoundMatch]:
    """The ids in one field. `arxiv_is_named` says whether any field of the reference does so."""
    found = list(_old(text))
    if arxiv_is_named or "abs/" in text or "]" in text or "lanl" in text:
        found = sorted(
            [*found, *_modern(text, arxiv_is_named), *_dotless(text, arxiv_is_named)],
            key=itemgetter(0),
        )
    if not found:
        return
    foreign = iter(s for s in dois.spans(text) if not text.startswith("48550", s.start + 3))
    span = next(foreign, None)
    for start, end, id_, repair in found:
        while span and span.end <= start:
            span = next(foreign, None)
        if not (span and span.suffix <= start and text[start : start + 6].lower() != "arxiv:"):
            reading = Reading(arxiv.DOI_PREFIX + id_, text[start:end], repair)
            yield FoundMatch("arxiv", provenance, [reading], reading)


def _modern(text: str, arxiv_is_named: bool) -> Iterator[tuple[int, int, str, str | None]]:
    for found in _MODERN.finditer(text):
        if not (id_ := arxiv.modern_id(found["month"], found["number"])):
            continue
        padded = not id_.endswith(f".{found['number']}")
        if label := _label_before(text, found.start()):
            yield label.start(), found.end(), id_, "arxiv-padding" if padded else None
        elif (
            (arxiv_is_named or _CATEGORY_AFTER.match(text, found.end()))
            and _has_the_length_of_its_time(found["month"], found["number"])
            and (not found.start() or text.endswith((*" \n:([,", "abs/"), 0, found.start()))
            and not re.match(r"[-./]?\w", text[found.end() : found.end() + 2])
        ):
            yield found.start(), found.end(), id_, None


def _dotless(text: str, arxiv_is_named: bool) -> Iterator[tuple[int, int, str, str | None]]:
    """Citation styles that strip the full stops from a journal's name strip an id's too."""
    for found in _DOTLESS.finditer(text) if arxiv_is_named else ():
        month, number = found.groups()
        is_whole = _has_the_length_of_its_time(month, number)
        if (id_ := arxiv.modern_id(month, number)) and (is_whole or id_.endswith(f".0{number}")):
            yield found.start(), found.end(), id_, "arxiv-dot"


def _has_the_length_of_its_time(month: str, number: str) -> bool:
    return len(number) == (5 if month >= "1501" else 4)


def _old(text: str) -> Iterator[tuple[int, int, str, str | None]]:
    for found in _OLD_NUMBER.finditer(text):
        head = _OLD_HEAD.search(text, max(found.start() - 24, 0), found.start())
        if head and (id_ := arxiv.old_id(re.sub(_DASH, "-", head["archive"]), found[1])):
            label = _label_before(text, head.start())
            if label or text[head.start() - 1 : head.start()] != "/":  # else another site's path
                yield (label or head).start(), found.end(), id_, None


def _label_before(text: str, position: int) -> re.Match[str] | None:
    return _LABEL.search(text, max(position - 48, 0), position)
