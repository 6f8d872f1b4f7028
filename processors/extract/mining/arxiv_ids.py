"""Finding arXiv ids in text.

Nearly every well-formed id exists, so no index could catch a false one. An id therefore needs
evidence: a label, an archive's name, a category after it, or arXiv named in the same reference.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from citecore.citations import Provenance
from citecore.ids import arxiv
from processors.extract.mining.matches import FoundMatch, Reading
from processors.extract.mining.repairs import INVISIBLE
from processors.extract.mining.spans import GAP, legible, spans

_DASHES = "\u2010-\u2015\u2212"
_AS_HYPHEN = re.compile(f"[{_DASHES}](?<![0-9].)")
"""After a digit, a dash is that of a range of pages."""
_ARCHIVE = arxiv.ARCHIVES.replace("-", r"(?:-\s?|[\s.])?")
_ARCHIVE_BY_LETTERS = {name.replace("-", ""): name for name in arxiv.ARCHIVES.split("|")}
_CLASS = r"(?:\.\s?[a-z]{2,8}(?:-[a-z]{2,4})?)?"
_CATEGORY = rf"(?:{_ARCHIVE}|stat|econ|eess|q-fin){_CLASS}"
_END = r"(?![0-9])(?P<version>v[0-9]{1,3})?"

_ENOUGH_DIGITS = re.compile(r"[0-9][0-9]{3}(?:[^0-9]{0,3}[0-9]{3}|[A-Z])")
"""Every form of an id has this, which is far quicker to look for than they are."""
_MODERN = re.compile(
    rf"(?<![0-9])(?=(?P<id>(?P<month>[0-9]{{4}})(?P<dot>{GAP}?\.{GAP}?|[-: ]?)"
    rf"(?P<number>[0-9]{{4,5}}){_END}))"
)
"""It only looks ahead, so that a year before an id does not take the id's month for its number."""
_LABEL = re.compile(
    r"(?:(?:arxiv|\bcorr\b)(?!.*arxiv)|(?<![\w/])abs(?=[/ ])|lanl\.gov|alphaxiv|10\.48550"
    rf"|huggingface\.co/papers|\be-?print(?=:)|(?<![\w/.-])(?:{_CATEGORY})(?=[/:]))"
    rf"(?:[\s{INVISIBLE}:.,;/=\[\]()-]|%2f|%3a|org|abs|pdf|html|ps|e-?prints?|preprints?|id|no|vol"
    rf"|vanity\.com|overview|papers(?:/[0-9]{{4}}/)?|(?:19|20)[0-9]{{2}};|{_CATEGORY}){{0,12}}\Z",
    re.IGNORECASE,
)
_CATEGORY_AFTER = re.compile(rf"\s?\[{_CATEGORY}\]", re.IGNORECASE)
_MORE_DIGITS = re.compile(rf"[-.{_DASHES}]\d")
_OLD_NUMBER = re.compile(rf"(?<![0-9])(?P<digits>[0-9]{{7}}){_END}", re.IGNORECASE)
_OLD_HEAD = re.compile(
    rf"(?<![a-z])(?P<archive>{_ARCHIVE})(?:/papers/[0-9]{{4}}|{_CLASS}){GAP}?"
    rf"(?:(?P<slash>/|%2f)|[-:.])?{GAP}?\Z",
    re.IGNORECASE,
)
_OLD_TAIL = re.compile(rf"\s?\[(?P<archive>{_ARCHIVE}){_CLASS}\]", re.IGNORECASE)
_OLD_BIBCODE = re.compile(rf"\b(?:19|20)(\d\d)({_ARCHIVE})\.{{1,8}}(\d{{4,5}})[A-Z]\b")
_NAMES_ARXIV = re.compile(r"(?i:(?<![a-z])arxiv)|\bCoRR\b")


class _Found(NamedTuple):
    start: int
    end: int
    id: str
    repair: str | None = None


def names_arxiv(text: str) -> bool:
    return ("xiv" in text.lower() or "CoRR" in text) and _NAMES_ARXIV.search(text) is not None


def in_text(raw: str, provenance: Provenance, arxiv_is_named: bool) -> Iterator[FoundMatch]:
    """The ids in one field. `arxiv_is_named` says whether any field of the reference does so."""
    if not _ENOUGH_DIGITS.search(text := legible(raw)):
        return
    hyphened = text if text.isascii() else _AS_HYPHEN.sub("-", text)
    found = list(_old(hyphened))
    if arxiv_is_named or "vixra" not in text.lower():  # whose ids have the same form
        found += _modern(hyphened, arxiv_is_named)
    if not found:
        return
    foreign = iter(s for s in spans(text) if "48550" not in text[s.start : s.suffix])
    span = next(foreign, None)
    for start, end, id_, repair in sorted(found, key=lambda each: each.start):
        while span and span.end + text.endswith(tuple("./-"), 0, span.end) * 2 <= start:
            span = next(foreign, None)  # a DOI that stops at a separator may go on after a space
        is_in_doi = span and span.suffix <= start and (start < span.end or text[start].isdigit())
        if not is_in_doi or text[start : start + 6].lower() == "arxiv:":
            reading = Reading(arxiv.DOI_PREFIX + id_, raw[start:end], repair)
            yield FoundMatch("arxiv", provenance, [reading], reading)


def _modern(text: str, arxiv_is_named: bool) -> Iterator[_Found]:
    for found in _MODERN.finditer(text):
        month, number, (start, end) = found["month"], found["number"], found.span("id")
        if not (id_ := arxiv.modern_id(month, number)):
            continue
        is_whole = len(number) == (5 if month >= "1501" else 4)
        is_padded, label = not id_.endswith(f".{number}"), _label_before(text, start)
        ends_alone = not re.match(r"[-./]?\w", text[end : end + 2])
        starts_alone = not start or text.endswith((*" \n:([,", "abs/"), 0, start)
        if "." not in found["dot"]:  # citation styles strip or replace an id's full stop
            is_range = 0 < int(number) - int(month) < 99 or _MORE_DIGITS.match(text, end)
            is_sound = is_whole or id_.endswith(f".0{number}")
            if label and arxiv_is_named and is_sound and not is_range:
                yield _Found(label.start(), end, id_, "arxiv-dot")
        elif label and (arxiv_is_named or is_whole):
            yield _Found(label.start(), end, id_, "arxiv-padding" if is_padded else None)
        elif is_whole and starts_alone and ends_alone:
            if arxiv_is_named or _CATEGORY_AFTER.match(text, end):
                yield _Found(start, end, id_)
            elif found["version"] or text[start - 1 : start] + text[end : end + 1] == "[]":
                yield _Found(start, end, id_, "arxiv-style")


def _old(text: str) -> Iterator[_Found]:
    for found in _OLD_NUMBER.finditer(text):
        start, end = found.span()
        head = _OLD_HEAD.search(text, max(start - 28, 0), start)
        label = _label_before(text, head.start() if head else start)
        if not (named := head or (label and _OLD_TAIL.match(text, end))):
            continue
        archive = _archive(named["archive"])
        is_sound = head and head["slash"] and head["archive"].lower() == archive
        # Without a label, a path may be another site's, and `math 0101001` is no more than words.
        before = text[max(named.start() - 14, 0) : named.start()]
        stands_alone = not before.endswith("/") and (is_sound or "-" in archive)
        is_evident = label or stands_alone or before == "arxiv.org/ftp/"
        if is_evident and (id_ := arxiv.old_id(archive, found["digits"])):
            repair = None if is_sound else "arxiv-separator"
            yield _Found((label or named).start(), max(end, named.end()), id_, repair)
    for found in _OLD_BIBCODE.finditer(text) if ".." in text or "ph." in text else ():
        if id_ := arxiv.old_id(_archive(found[2]), f"{found[1]}{found[3]:0>5}"):
            yield _Found(*found.span(), id_, "arxiv-separator")


def _archive(written: str) -> str:
    return _ARCHIVE_BY_LETTERS.get(re.sub("[^a-z]", "", written.casefold()), "")


def _label_before(text: str, position: int) -> re.Match[str] | None:
    return _LABEL.search(text, max(position - 48, 0), position)
