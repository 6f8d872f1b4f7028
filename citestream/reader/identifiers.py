"""What a typed identifier means. Every command, route and method that takes one asks `identify`.

1. Text that is exactly an arXiv id, or a DOI that is registered or cited, means just that.
2. Any other text means what it would cite as a reference: the extract stage's own code finds its
   readings, and chooses among them.
3. An alias stands for its prime.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from citecore.ids import arxiv
from citecore.ids.doi import is_doi
from citecore.ids.ref import Ref, RefParseError
from citecore.ids.skeleton import may_stand_for
from citecore.join import SMALL
from citestream.reader.known_dois import KnownDois
from processors.extract.mining.matches import FoundMatch
from processors.extract.mining.plain import is_plain
from processors.extract.mining.references import find_matches, resolve

MAX_CHARACTERS = 10_000

_BARE_ARXIV_ID = re.compile(r"\W*(?=\d{4}\.\d{4})")
_NUMBER_OR_DATE = re.compile(r"[\d.,]+|[\d/-]+")
_CANDIDATES_NAMED = 5


class AmbiguousIdError(RefParseError):
    """The text names several works, or a repair of it may lead to several."""

    def __init__(self, message: str, candidates: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.candidates = tuple(candidates)


class Named(NamedTuple):
    """A work that some text names."""

    ref: Ref
    """Its identifier, mended if need be. It may be an alias."""
    doi: str
    """Of the work itself."""
    repaired_from: str | None = None
    """The text, if it is not exactly `ref`."""
    repair: str | None = None
    """The rule of mining that led from that text to `ref`, if one did."""


def identify(text: str, known: KnownDois) -> Named:
    """Return the one work that `text` names, whether or not the index has it.

    Raises `RefParseError` if it names none, and `AmbiguousIdError` if it may name several.
    """
    first, *others = works_named(text, known)
    if others:
        candidates = [work.doi for work in (first, *others)]
        message = f"{_quoted(text)} has several identifiers: {_listed(candidates)}. Give just one"
        raise AmbiguousIdError(message, candidates)
    return first


def works_named(text: str, known: KnownDois, *, is_reference: bool = False) -> list[Named]:
    """Return each work that `text` names, DOIs first. Raises as `identify`, but allows several.

    If the text `is_reference`, the words around an identifier are no damage, and a DOI that is
    merely cited does not come first: that is some other reference's mistake.
    """
    exact = exact_ref(text)
    if exact and _stands_as_typed(exact, known, is_reference):
        return [_named(exact, known)]
    works = works_cited(matches := mined(text, known.repairs), known)
    if not is_reference:
        works = [_as_typed(work, text, exact) for work in works]
    if not any(is_known(work.doi, known) for work in works):
        _refuse_ambiguous_repair(text, matches, known)
    if works:
        return works
    if exact:
        return [_named(exact, known)]
    raise RefParseError(_why_no_id(text, matches))


def works_in_reference(reference: str | Mapping[str, object], known: KnownDois) -> list[Named]:
    """Return the works that the identifiers in free text, or in a reference's fields, name.

    Raises `AmbiguousIdError` if none is known, and a repair may lead to several.
    """
    if isinstance(reference, str):
        try:
            return works_named(reference, known, is_reference=True)
        except AmbiguousIdError:
            raise
        except RefParseError:
            return []
    works = works_cited(matches := find_matches(reference, known.repairs), known)
    if not any(is_known(work.doi, known) for work in works):
        _refuse_ambiguous_repair("the reference's DOI", matches, known)
    return works


def works_cited(matches: list[FoundMatch], known: KnownDois) -> list[Named]:
    """Return the works that the index credits for one reference's `matches`, each once.

    A work's `repaired_from` is its part of the reference, if a rule had to mend that.
    """
    works: dict[str, Named] = {}
    for match, reading in resolve(matches, _AsTheJoinAnswers(known)):
        if is_doi(reading.doi):  # and no shortDOI
            bare = reading.doi.removeprefix(arxiv.DOI_PREFIX * (match.kind == "arxiv"))
            work = _named(Ref(match.kind, bare), known)
            work = _repaired(work, reading.repair and reading.raw_match)
            works.setdefault(work.doi, work._replace(repair=reading.repair))
    return list(works.values())


def exact_ref(text: str) -> Ref | None:
    """Return the identifier that `text` is if it is taken letter for letter."""
    with suppress(RefParseError):
        return Ref.parse(text)
    return None


def is_known(doi: str, known: KnownDois) -> bool:
    """Tell whether the folded `doi` is registered or cited."""
    return doi in known or known.is_cited(doi)


def doi_of(ref: Ref) -> str:
    """Return the folded DOI under which the citations of `ref` are filed."""
    return arxiv.DOI_PREFIX * (ref.kind == "arxiv") + ref.normalised


def mined(text: str, repair: bool = True) -> list[FoundMatch]:
    """Return the matches of `text` as a reference's free text.

    Typed text is meant as an identifier. So if that finds none, it gets the benefit of a label.
    """
    if len(text) > MAX_CHARACTERS:
        return []
    if found := find_matches({"unstructured": (text := _tidied(text))}, repair):
        return found
    if _NUMBER_OR_DATE.fullmatch(text.rstrip(".,")) and not exact_ref(text.rstrip(".,")):
        return []
    if bare := _BARE_ARXIV_ID.match(text):
        return find_matches({"unstructured": f"arXiv:{text[bare.end() :]}"}, repair)
    return find_matches({"DOI": text}, repair)


def has_id(text: str) -> bool:
    """Tell, with no index, whether `text` may name a work."""
    return bool(exact_ref(text) or mined(text))


def require_id(text: str) -> None:
    """Raise the `RefParseError` that `identify` would raise for `text` with any index."""
    if not has_id(text):
        raise RefParseError(_why_no_id(text, []))


def repair_note(repaired_from: str, ref: Ref) -> str:
    """Return the sentence that tells a user how their text was read."""
    return f"{_quoted(repaired_from)} was repaired to {ref.normalised}"


@dataclass
class _AsTheJoinAnswers:
    """The extract stage's `Index`. The key join names no holders where they are too many."""

    known: KnownDois

    def __contains__(self, doi: str, /) -> bool:
        return doi in self.known

    def holders(self, written: str, /) -> Sequence[str]:
        found = self.known.lookalikes(written)
        return found if len(found) <= SMALL else ()


def _stands_as_typed(exact: Ref, known: KnownDois, is_reference: bool) -> bool:
    """Tell whether `exact` needs no mining: it is known, or no repair could lead away from it."""
    if exact.kind == "arxiv" or (doi := exact.normalised) in known:
        return True
    if not is_reference and known.is_cited(doi):
        return True
    return is_plain(exact.id) and not known.lookalikes(doi)


def _named(ref: Ref, known: KnownDois) -> Named:
    return Named(ref, known.work_of(ref.normalised) if ref.kind == "doi" else doi_of(ref))


def _as_typed(work: Named, text: str, exact: Ref | None) -> Named:
    if exact and exact.normalised == work.ref.normalised:
        return Named(exact, work.doi)
    return _repaired(work, text)


def _repaired(work: Named, text: str | None) -> Named:
    return work._replace(repaired_from=_tidied(text) if text else None)


def _tidied(text: str) -> str:
    """Return `text` stripped, and with `?` for each byte of an argument that was no UTF-8."""
    return text.strip().encode(errors="replace").decode()


def _refuse_ambiguous_repair(text: str, matches: list[FoundMatch], known: KnownDois) -> None:
    for reading in (r for match in matches if match.by_skeleton for r in match.readings):
        found = known.lookalikes(reading.doi)
        if len(found) > 1 and any(may_stand_for(reading.doi, doi) for doi in found):
            raise AmbiguousIdError(
                f"{_quoted(text)} is not registered, and several DOIs differ from it only in"
                f" punctuation or look-alike letters: {_listed(found)}. Give the one that you mean",
                found,
            )


def _why_no_id(text: str, matches: list[FoundMatch]) -> str:
    if len(text) > MAX_CHARACTERS:
        return f"{_quoted(text)} is too long for an id: the limit is {MAX_CHARACTERS:,} characters"
    if any(match.best for match in matches):
        return f"{_quoted(text)} is a shortDOI: give the DOI to which doi.org expands it"
    if matches:
        return f"{_quoted(text)} is not a DOI, and no repair of it leads to a registered one"
    return (
        f"{_quoted(text)} is not a DOI or an arXiv id, and has none in it: expected"
        " 10.<digits>/<suffix>, YYMM.NNNNN or archive/YYMMNNN"
    )


def _quoted(text: str) -> str:
    return repr(text.strip()[:100])


def _listed(dois: Sequence[str]) -> str:
    return ", ".join(dois[:_CANDIDATES_NAMED]) + " and more" * (len(dois) > _CANDIDATES_NAMED)
