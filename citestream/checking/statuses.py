"""The status of one reference: what its identifiers name, held against what its text describes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from citecore.describing.fields import text as text_of
from citecore.ids.arxiv import DOI_PREFIX
from citecore.ids.doi import fold, strip_label
from citestream.checking.accusing import is_doubtful, is_other_work
from citestream.checking.rows import Checked, Status
from citestream.reader.bibliography import NO_CITER, Citer, Finder, Lookup, fields_of
from citestream.reader.identifiers import (
    MAX_CHARACTERS,
    AmbiguousIdError,
    Named,
    doi_of,
    works_in_reference,
)
from citestream.reader.matcher_dois import PrimeUnknownError
from processors.extract.mining.references import asserted_by
from processors.match.rules.decision import LEAD
from processors.match.rules.evidence import Levels
from processors.match.rules.weights import fields_with, score_of

Reference = str | Mapping[str, object]

_LABEL = re.compile(r"(?i)\A.*?doi(?:\.org/|:\s*|\s+)(?=.)", re.DOTALL)


def judge(finder: Finder, reference: Reference, row: Checked, citer: Citer = NO_CITER) -> Checked:
    """Return `row`, which says where a reference stands, with its status and its work."""
    return _Judgement(finder, reference, row, citer).result()


class _Judgement:
    def __init__(self, finder: Finder, reference: Reference, row: Checked, citer: Citer) -> None:
        self._finder, self._row, self._citer = finder, row, citer
        self._fields = fields_of(reference)
        self._reference = self._fields if len(reference) > MAX_CHARACTERS else reference
        in_field = strip_label(text_of(self._fields.get("DOI")))
        self._given = in_field if re.search(r"\d", in_field) else None  # and no `n/a`

    def result(self) -> Checked:
        try:
            named = works_in_reference(self._reference, self._finder.known)
        except AmbiguousIdError as error:
            if (found := self._by_text()).doi:
                return self._of_lookup("repaired", found, reason="text")
            return self._with("ambiguous", candidates=error.candidates, reason="look-alikes")
        except PrimeUnknownError as error:
            self._given = error.alias
            return self._with("ok", reason="alias")
        # Beside a DOI, an arXiv id names only the preprint.
        named = [work for work in named if not _is_arxiv(work)] or named
        if own := next((work for work in named if work.doi == self._citer.doi), None):
            if own is named[0] and (self._given or len(named) == 1):
                return self._own(own, named[1:])
            named.remove(own)
        if registered := [work for work in named if work.doi in self._finder.known]:
            return self._identified(registered, named[0])
        return self._unidentified(named[0] if named else None)

    def _own(self, own: Named, others: list[Named]) -> Checked:
        self._given = _written(own)
        if work := next((work for work in others if work.doi in self._finder.known), None):
            return self._with("own-doi", work.doi, self._compare(work))
        return self._of_lookup("own-doi", self._by_text())

    def _identified(self, registered: list[Named], first: Named) -> Checked:
        """A `DOI` field outranks any other identifier. Among those, the text chooses."""
        is_in_field = self._given is not None and registered[0] is first
        compared = [
            (work, self._compare(work)) for work in registered[: 1 if is_in_field else None]
        ]
        best = max(score_of(levels or {}) for _, levels in compared)
        fitting = [each for each in compared if score_of(each[1] or {}) > best - LEAD]
        if len(fitting) > 1:
            self._given = _written(first)
            candidates = tuple(work.doi for work, _ in fitting)
            return self._with("ambiguous", candidates=candidates, reason="several-identifiers")
        ((work, levels),) = fitting
        is_replaced = self._given is not None and not is_in_field
        if work.repair != "implied" and not is_replaced:
            self._given = _written(work)
        has_title = any(map(self._fields.get, ("article-title", "volume-title")))
        if levels and ((is_sure := is_other_work(levels, has_title)) or is_doubtful(levels)):
            found = self._by_text()
            fits = work.doi == found.doi or (found.reason == "tie" and work.doi in found.candidates)
            if not fits and (is_sure or found.doi):
                return self._other_work(work, levels, found)
        if is_replaced:
            return self._with("repaired", work.doi, levels, reason="other-field")
        if work.repair == "implied":
            return self._with("addable", work.doi, levels, reason=work.repair)
        if _is_damaged(work):
            return self._with("repaired", work.doi, levels, reason=work.repair)
        is_alias = doi_of(work.ref) != work.doi
        return self._with("ok", work.doi, levels, reason="alias" if is_alias else None)

    def _other_work(self, work: Named, levels: Levels, found: Lookup) -> Checked:
        if not self._given:  # an address that implies a DOI is no identifier to accuse
            return self._unidentified(None)
        said = self._finder.description(work.doi)
        return self._with(
            "other-work",
            found.doi,
            levels,
            given_title=(said and said.title) or None,
            candidates=found.candidates if found.reason == "tie" else (),
            reason=found.reason,
        )

    def _unidentified(self, work: Named | None) -> Checked:
        """Return the row of a reference none of whose identifiers is registered."""
        found, has_field = self._by_text(), self._given is not None
        if work:
            self._given = self._given or _written(work)
        if found.reason == "tie" or (found.doi and len(found.candidates) > 1):
            reason = found.reason or "several-references"
            return self._with("ambiguous", candidates=found.candidates, reason=reason)
        if not found.doi:
            return self._of_lookup("unregistered" if self._given else "not-found", found)
        if not self._given:
            return self._of_lookup("addable", found)
        is_preprint = work is not None and _is_arxiv(work)
        if has_field and (is_preprint or asserted_by(self._fields) == "crossref"):
            # That DOI is sound, though this index lacks it.
            return self._with("unregistered", candidates=(found.doi,), reason="not-in-index")
        if is_preprint:
            return self._of_lookup("addable", found, reason="preprint")
        return self._of_lookup("repaired", found, reason="text")

    def _by_text(self) -> Lookup:
        return self._finder.by_description(self._fields, self._citer)

    def _compare(self, work: Named) -> Levels | None:
        return self._finder.compare(self._fields, work.doi)

    def _of_lookup(self, status: Status, found: Lookup, reason: str | None = None) -> Checked:
        cells: dict[str, Any] = {"candidates": found.candidates, "reason": reason or found.reason}
        if found.doi and found.score is not None:
            return self._with(
                status, found.doi, self._finder.compare(self._fields, found.doi), **cells
            )
        if found.doi or found.score is not None:
            cells |= {"agreed": found.agreed, "contradicted": found.contradicted}
        return self._with(status, found.doi, **cells)

    def _with(
        self, status: Status, doi: str | None = None, levels: Levels | None = None, **cells: Any
    ) -> Checked:
        if levels is not None:
            cells["agreed"] = fields_with("agrees", levels)
            cells["contradicted"] = fields_with("contradicts", levels)
        if doi and (said := self._finder.description(doi)):
            cells["title"] = said.title or None
            cells |= {"retracted": said.retracted, "retracted_on": said.retracted_on}
        return replace(self._row, status=status, given_doi=self._given, doi=doi, **cells)


def _is_arxiv(work: Named) -> bool:
    return work.doi.startswith(DOI_PREFIX)


def _written(work: Named) -> str:
    """Return an identifier as the reference has it, without its label or a line end."""
    if not work.repaired_from:
        return doi_of(work.ref)
    return _LABEL.sub("", work.repaired_from).replace("\n", "")


def _is_damaged(work: Named) -> bool:
    """Tell whether an identifier needed more mending than to be joined across a line end."""
    if not work.repaired_from:
        return False
    is_wrapped = "\n" in work.repaired_from
    return not (is_wrapped and fold(_written(work)).rstrip(".,;") == doi_of(work.ref))
