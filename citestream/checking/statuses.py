"""The status of one reference: what its identifiers name, held against what its text describes."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from citecore.describing.fields import text as text_of
from citecore.ids.arxiv import DOI_PREFIX
from citecore.ids.doi import fold, strip_label
from citestream.checking.accusing import is_doubtful, is_other_work
from citestream.checking.rows import Checked, Status
from citestream.checking.slips import is_slip
from citestream.reader.bibliography import NO_CITER, CitingContext, Finder, Lookup, fields_of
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
_ADDRESS = re.compile(r"(?:https?://|www\.)\S+")
_SHORT_DOI = re.compile(r"(?i)10/[a-z0-9]+")


def judge(
    finder: Finder, reference: Reference, row: Checked, citer: CitingContext = NO_CITER
) -> Checked:
    """Return `row`, which says where a reference stands, with its status and its work."""
    return _Judgement(finder, reference, row, citer).result()


class _Judgement:
    """The steps for one reference. Each method that returns a row has settled it."""

    def __init__(
        self, finder: Finder, reference: Reference, row: Checked, citer: CitingContext
    ) -> None:
        self._finder, self._row, self._citer = finder, row, citer
        self._fields = fields_of(reference)
        self._reference = self._fields if len(reference) > MAX_CHARACTERS else reference
        in_field = strip_label(text_of(self._fields.get("DOI")))
        self._has_field = bool(re.search(r"\d", in_field))  # and no `n/a`
        self._given = in_field if self._has_field else None
        """The row's `given_doi`. With no `DOI` field, it is set once an identifier is chosen."""

    def result(self) -> Checked:
        try:
            named = works_in_reference(self._reference, self._finder.known)
        except AmbiguousIdError as error:
            if (found := self._by_text()).doi in error.candidates:
                return self._of_lookup("repaired", found, reason="text")
            return self._with("ambiguous", candidates=error.candidates, reason="look-alikes")
        except PrimeUnknownError as error:
            self._given = error.alias
            return self._with("ok", reason="alias")
        # Beside a DOI, an arXiv id names only the preprint.
        named = [work for work in named if not _is_arxiv(work)] or named
        if own := next((work for work in named if work.doi == self._citer.doi), None):
            if own is named[0] and (self._has_field or len(named) == 1):
                return self._own(own, named[1:])
            named.remove(own)
        if registered := [work for work in named if work.doi in self._finder.known]:
            return self._identified(registered, named[0])
        return self._unidentified(named[0] if named else None)

    def _own(self, own: Named, others: list[Named]) -> Checked:
        """Return the row of a reference that gives the DOI of the citing work."""
        self._given = _written(own)
        if work := next((work for work in others if work.doi in self._finder.known), None):
            return self._with("own-doi", work.doi, self._compare(work.doi))
        return self._of_lookup("own-doi", self._by_text())

    def _identified(self, registered: list[Named], first: Named) -> Checked:
        """Return the row of a reference with a registered identifier. `first` may be another.

        A `DOI` field outranks any other identifier. Among those, the text chooses.
        """
        lacking = None if first is registered[0] else first
        is_in_field = self._has_field and not lacking and self._is_in_field(first)
        fitting = self._best_fitting([first] if is_in_field else registered)
        if len(fitting) > 1:
            self._given = self._given or _written(first)
            candidates = tuple(work.doi for work, _ in fitting)
            return self._with("ambiguous", candidates=candidates, reason="several-identifiers")
        ((work, levels),) = fitting
        is_other_field = self._has_field and not is_in_field
        if found := self._work_instead(work, levels):
            if is_other_field or work.repair == "implied":  # the author has not given it as the DOI
                return self._unidentified(lacking)
            return self._other_work(work, levels, found)
        if is_other_field:
            if self._may_be_sound(lacking, work.doi, levels):
                return self._with("unregistered", work.doi, levels, reason="not-in-index")
            return self._with("repaired", work.doi, levels, reason="other-field")
        if work.repair == "implied":
            return self._with("addable", work.doi, levels, reason=work.repair)
        if not is_in_field and self._is_in_sound_address(work):
            work = work._replace(repaired_from=None)
        self._given = _written(work)
        if _is_damaged(work):
            return self._with("repaired", work.doi, levels, reason=work.repair)
        is_alias = doi_of(work.ref) != work.doi
        return self._with("ok", work.doi, levels, reason="alias" if is_alias else None)

    def _is_in_field(self, work: Named) -> bool:
        """Tell whether the `DOI` field names a work."""
        if fold(self._given or "") == doi_of(work.ref):
            return True
        with suppress(AmbiguousIdError):
            named = works_in_reference({"DOI": self._fields["DOI"]}, self._finder.known)
            return any(each.doi == work.doi for each in named)
        return False

    def _is_in_sound_address(self, work: Named) -> bool:
        """Tell whether a DOI had only to be taken out of an address that works as it is."""
        if not work.repaired_from:
            return False
        addresses = _ADDRESS.findall(" ".join(map(str, self._fields.values())))
        return any(
            work.repair == "percent-encoding" or "doi.org/" not in address
            for address in addresses
            if work.repaired_from in address and doi_of(work.ref) in fold(unquote(address))
        )

    def _best_fitting(self, works: list[Named]) -> list[tuple[Named, Levels | None]]:
        """Return the work that fits the text best, with those that it does not clearly lead."""
        compared = [(work, self._compare(work.doi)) for work in works]
        best = max(score_of(levels or {}) for _, levels in compared)
        return [(work, levels) for work, levels in compared if score_of(levels or {}) > best - LEAD]

    def _work_instead(self, work: Named, levels: Levels | None) -> Lookup | None:
        """Return what the text finds, which may be nothing, if it is not about `work`."""
        if not levels:
            return None
        is_sure = is_other_work(levels, self._fields, self._row.text)
        if not (is_sure or is_doubtful(levels)):
            return None
        found = self._by_text()
        fits = work.doi == found.doi or (found.reason == "tie" and work.doi in found.candidates)
        return found if not fits and (is_sure or found.doi) else None

    def _other_work(self, work: Named, levels: Levels | None, found: Lookup) -> Checked:
        self._given, said = _written(work), self._finder.description(work.doi)
        return self._with(
            "other-work",
            found.doi,
            levels,
            given_title=(said and said.title) or None,
            candidates=found.candidates if found.reason == "tie" else (),
            reason=found.reason,
        )

    def _unidentified(self, work: Named | None) -> Checked:
        """Return the row of a reference whose identifier, if it has one, is not registered."""
        found = self._by_text()
        if work:
            self._given = self._given or _written(work)
        if found.reason == "tie" or (found.doi and len(found.candidates) > 1):
            reason = found.reason or "several-references"
            row = self._with("ambiguous", candidates=found.candidates, reason=reason)
        elif not found.doi:
            row = self._of_lookup("unregistered" if self._given else "not-found", found)
        elif not self._given:
            row = self._of_lookup("addable", found)
        elif work and _is_arxiv(work) and not self._has_field:
            row = self._of_lookup("addable", found, reason="preprint")
        elif self._may_be_sound(work, found.doi, self._compare(found.doi)):
            row = self._of_lookup("unregistered", found, reason="not-in-index")
        else:
            row = self._of_lookup("repaired", found, reason="text")
        if work and row.status != "repaired" and (notice := self._finder.notice(work.doi)):
            # An index can have a work's notice and lack the work.
            return (
                replace(row, retracted=True, retracted_on=notice.date) if notice.retracts else row
            )
        return row

    def _may_be_sound(self, given: Named | None, doi: str, levels: Levels | None) -> bool:
        """Tell whether the index may merely lack the `given` DOI of a text that is about `doi`."""
        if not given:  # what stands in its place is no DOI
            return bool(_SHORT_DOI.fullmatch(self._given or ""))
        if asserted_by(self._fields) == "crossref" or self._finder.notice(given.doi):
            return True
        if self._finder.is_nowhere(given.doi, beside=doi):
            return False
        said = self._finder.description(doi)
        is_contradicted = bool(fields_with("contradicts", levels or {}))
        return is_contradicted or not is_slip(given.doi, doi, said.type if said else "")

    def _by_text(self) -> Lookup:
        return self._finder.by_description(self._fields, self._citer)

    def _compare(self, doi: str) -> Levels | None:
        return self._finder.compare(self._fields, doi)

    def _of_lookup(self, status: Status, found: Lookup, reason: str | None = None) -> Checked:
        """Return the row with the work that the text has found, or with why there is none."""
        cells: dict[str, Any] = {"candidates": found.candidates, "reason": reason or found.reason}
        if found.doi and found.score is not None:
            return self._with(status, found.doi, self._compare(found.doi), **cells)
        if found.doi or found.score is not None:
            cells |= {"agreed": found.agreed, "contradicted": found.contradicted}
        return self._with(status, found.doi, **cells)

    def _with(
        self, status: Status, doi: str | None = None, levels: Levels | None = None, **cells: Any
    ) -> Checked:
        """Return the row with this status and work, and with what is known of that work."""
        if levels is not None:
            cells["agreed"] = fields_with("agrees", levels)
            cells["contradicted"] = fields_with("contradicts", levels)
        if doi and (said := self._finder.description(doi)):
            cells["title"] = said.title or None
            cells |= {"retracted": said.retracted, "retracted_on": said.retracted_on}
        elif doi and (notice := self._finder.notice(doi)) and notice.retracts:
            cells |= {"retracted": True, "retracted_on": notice.date}
        return replace(self._row, status=status, given_doi=self._given, doi=doi, **cells)


def _is_arxiv(work: Named) -> bool:
    return work.doi.startswith(DOI_PREFIX)


def _written(work: Named) -> str:
    """Return an identifier as the reference has it, without its label or a line end."""
    if not work.repaired_from:
        return doi_of(work.ref)
    bare = _LABEL.sub("", work.repaired_from)
    is_typeset = "\n" in bare or " . " in bare  # a justified line may have spaces round each dot
    return "".join(bare.split()) if is_typeset else bare


def _is_damaged(work: Named) -> bool:
    """Tell whether an identifier needed more mending than to undo what typesetting has done."""
    if not work.repaired_from:
        return False
    is_typeset = "\n" in work.repaired_from or " . " in work.repaired_from
    return not (is_typeset and fold(_written(work)).rstrip(".,;") == doi_of(work.ref))
