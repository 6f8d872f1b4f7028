"""Matching references one at a time against the works that a state has listed."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

from citecore.citations import MatchType
from citecore.descriptions import Description, Details
from citecore.errors import IncompleteError, SettingsError
from citecore.ids import doi as dois
from citecore.ids.arxiv import DOI_PREFIX
from citecore.join import KeyJoin, KeyRow
from citecore.notices import Notice
from citecore.runtime.closing import Closable
from citecore.storage.rocks import Database
from citecore.storage.state import is_state, read_manifest, with_slots
from citecore.storage.tables import Table
from citestream.reader.identifiers import AmbiguousIdError, Named, doi_of, works_in_reference
from citestream.reader.known_dois import DoisOfView, KnownDois
from citestream.reader.matcher_dois import DoisOfMatchers, PrimeUnknownError
from citestream.runners.embedded.stages import MATCH_TABLE, MATCHING
from processors.agents.host.changelog import applied_offset, table_path
from processors.match.join.counts import MatchCounts, read_counts
from processors.match.join.events import KEY_ROWS
from processors.match.join.holder import digest_of, fill_in
from processors.match.rules import decision, keys
from processors.match.rules.clues import MAX_CHARACTERS, Clues, clues_of, count_parts
from processors.match.rules.evidence import Levels
from processors.match.rules.targets import encode_target, target_of
from processors.match.rules.weights import fields_with, score_of
from sinks.store.locate import locate
from sinks.store.view import View

Why = Literal[
    "too-long", "too-little", "no-candidate", "too-common", "contradicted", "too-weak", "tie",
    "several-identifiers", "alias", "no-matching",
]  # fmt: skip
States = Iterable[str | os.PathLike[str]] | str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Lookup:
    """The work that a reference cites, or why none was found."""

    doi: str | None = None
    match_type: MatchType | Literal["identifier"] | None = None
    agreed: tuple[str, ...] = ()
    """With the work; or, if there is none, with the nearest candidate."""
    reason: Why | None = None
    contradicted: tuple[str, ...] = ()
    candidates: tuple[str, ...] = ()
    """The works that tie, that its identifiers name or that its parts cite; or the nearest."""
    alias: str | None = None
    """The DOI in the reference, if it stands for `doi`."""
    repaired_from: str | None = None
    """The identifier as the reference has it, if it had to be repaired."""
    score: int | None = None
    """The weight of the evidence for the work; or, if there is none, for the nearest candidate."""


class CitingContext(NamedTuple):
    """The work that has a reference. It is never the match, nor is a work of much later."""

    doi: str = ""
    year: int = 0


NO_CITER = CitingContext()
Offered = dict[str, dict[str, bytes]]
"""Encoded targets, by key and DOI."""


class Finder(ABC):
    """Finds the work of a reference by the index's own rules. A subclass says where works are."""

    known: KnownDois
    is_matching = True
    """False if works can be found only by their identifiers."""

    @abstractmethod
    def offered(self, clues: Clues) -> tuple[Offered, bool]:
        """Return the candidates for a reference, and whether a key had too many to list."""

    @abstractmethod
    def target(self, doi: str) -> bytes | None:
        """Return a work as references are compared with it; None if nothing is known of it."""

    @abstractmethod
    def description(self, doi: str) -> Description | None:
        """Return what a work's record says of it, if that is known."""

    @abstractmethod
    def notice(self, doi: str) -> Notice | None:
        """Return what any record says against a work, even if the work's own is lacking."""

    def is_nowhere(self, doi: str, *, beside: str) -> bool:
        """Tell whether the registry of the work `beside` denies a DOI. An index cannot know."""
        return False

    def match(self, reference: str | Mapping[str, object]) -> Lookup:
        """Take free text, or an item of a Crossref work's `reference` list."""
        fields = fields_of(reference)
        if _is_too_long(fields):
            return Lookup(reason="too-long")
        try:
            named = works_in_reference(reference, self.known)
        except AmbiguousIdError as error:
            found = self.by_description(fields)
            return found if found.doi else Lookup(reason="tie", candidates=error.candidates)
        except PrimeUnknownError as error:
            return Lookup(reason="alias", candidates=(error.alias,))
        registered = [work for work in named if work.doi in self.known]
        return _by_identifier(registered) if registered else self.by_description(fields)

    def by_description(
        self, fields: Mapping[str, object], citer: CitingContext = NO_CITER
    ) -> Lookup:
        """Return the work that a reference describes, whatever its identifiers are.

        Of several references in one text, the first that finds its work gives the `doi`.
        """
        if not self.is_matching:
            return Lookup(reason="no-matching")
        if _is_too_long(fields):
            return Lookup(reason="too-long")
        found = [self._by_clues(clues, citer) for clues in _clues_by_part(fields)]
        first = next((each for each in found if each.doi), found[0])
        cited = tuple(dict.fromkeys(each.doi for each in found if each.doi))
        return replace(first, candidates=cited) if len(cited) > 1 else first

    def compare(self, fields: Mapping[str, object], doi: str) -> Levels | None:
        """Return how a reference, or its best part, compares with a work; None if that is blank."""
        if not (target := self.target(doi)):
            return None
        scorers = map(decision.CandidateScorer, _clues_by_part(fields))
        return max((scorer.levels(target) for scorer in scorers), key=score_of)

    def _by_clues(self, clues: Clues, citer: CitingContext) -> Lookup:
        offered, is_crowded = self.offered(clues)
        for targets in offered.values():
            targets.pop(citer.doi, None)
        if not any(target for targets in offered.values() for target in targets.values()):
            return Lookup(
                reason="too-common" if is_crowded else "no-candidate" if offered else "too-little"
            )
        return _weighed(decision.CandidateScorer(clues, *citer), offered)


class Catalogue(Finder, Closable):
    """The works that a state knows, as of the moment that it is opened. Safe beside a writer."""

    def __init__(self, states: States, *, needs_matching: bool = True) -> None:
        """Give an embedded state, that of `pipeline --broker`, or those of all `process match`.

        Raises `StateError` if a part is lacking, and `SettingsError` if it `needs_matching` and
        that is not on there. The states of sinks add the works' titles and retractions.
        """
        named = [states] if isinstance(states, str | os.PathLike) else states
        self.states = list(map(Path, named))
        found = with_slots(self.states)
        self.caveats: list[str] = []
        """Why the answers may be old or short."""
        self.view: View | None = None
        """None if only the states of processors were given."""
        self._tables: list[Table] = []
        with ExitStack() as stack:
            if [read_manifest(state)["role"] for state in found] == ["embedded"]:
                self._open_embedded(stack.enter_context(View(locate(found))))
                refusal = f"matching is not on in {found[0]}: replay its inputs with --match"
            else:
                self._open_services(found, stack)
                refusal = "give the --state of every `process match`, or an embedded one"
            self.is_matching = bool(self._tables)
            if not (self.is_matching or (self.view and not needs_matching)):
                raise SettingsError(refusal)
            self._resources = stack.pop_all()

    def offered(self, clues: Clues) -> tuple[Offered, bool]:
        offered, is_crowded = {}, False
        for key in keys.asked_by(clues) if self._tables else ():
            table = self._tables[self._home(key[1:])]
            holders = KeyJoin(table, KEY_ROWS).read([key]).get(key, KeyRow()).few_holders
            is_crowded |= holders is None
            fill_in(table, [targets := dict(holders or {})])
            offered[key] = targets
        return offered, is_crowded

    def target(self, doi: str) -> bytes | None:
        """Where matching has not listed the work, it is made from the shorter description."""
        if self._tables:
            listed: dict[str, bytes | None] = {doi: digest_of(b"")}  # any digest is filled in
            fill_in(self._tables[self._home(doi)], [listed])
            if listed[doi]:
                return listed[doi]
        if not (said := self.description(doi)):
            return None
        target = target_of(Details(said, years=(int(said.date[:4]),) if said.date else ()))
        return encode_target(target) if target else None

    def description(self, doi: str) -> Description | None:
        return self.view.descriptions([doi]).get(doi) if self.view else None

    def notice(self, doi: str) -> Notice | None:
        return self.view.notices([doi]).get(doi) if self.view else None

    def counts(self) -> MatchCounts:
        """Of the references in the index itself."""
        each = list(map(read_counts, self._tables))
        return MatchCounts(sum(c.unidentified for c in each), sum(c.matched for c in each))

    def close(self) -> None:
        self._resources.close()

    def _home(self, text: str) -> int:
        return dois.partition(text, len(self._tables))

    def _open_embedded(self, view: View) -> None:
        database = view.database(0)
        if database.meta.get(MATCHING) is not None:
            self._tables = [database.table(MATCH_TABLE)]
        self._use_view(view)

    def _use_view(self, view: View) -> None:
        self.view, self.known = view, DoisOfView(view)
        self.caveats += view.caveats()

    def _open_services(self, states: list[Path], stack: ExitStack) -> None:
        """Of the copies of a partition, the one that is furthest on is taken."""
        states += filter(is_state, [state / ".processors" / "match" for state in states])
        manifests = {state: read_manifest(state) for state in states}
        own = {state: found for state, found in manifests.items() if found["role"] == "match"}
        if sinks := [state for state, found in manifests.items() if found["role"] == "sink"]:
            self.view = stack.enter_context(View(locate(sinks)))
        if not own:
            if self.view:
                self._use_view(self.view)
            return
        if len({manifest["topics"] for manifest in own.values()}) > 1:
            raise SettingsError("these states were made from different topics")
        databases = []
        for number in range(total := next(iter(own.values()))["partitions"]):
            paths = [table_path(state, "match", number) for state in own]
            copies = [
                stack.enter_context(Database(path, read_only=True))
                for path in paths
                if (path / "CURRENT").exists()
            ]
            if not copies:
                raise IncompleteError(
                    f"none of the states has partition {number} of {total}: give the --state of"
                    " every `process match`"
                )
            databases.append(max(copies, key=lambda copy: applied_offset(copy.meta)))
        self._tables = [database.meta for database in databases]
        self.known = DoisOfMatchers(databases, self.view)
        self.caveats.append("this is as far as these processors have got: see `status --broker`")


def fields_of(reference: str | Mapping[str, object]) -> Mapping[str, object]:
    """Return a reference as an item of Crossref's `reference` list."""
    return {"unstructured": reference} if isinstance(reference, str) else reference


def _is_too_long(fields: Mapping[str, object]) -> bool:
    return len(str(fields.get("unstructured"))) > MAX_CHARACTERS


def _clues_by_part(fields: Mapping[str, object]) -> list[Clues]:
    return [clues_of(fields, part + 1) for part in range(count_parts(fields.get("unstructured")))]


def _weighed(scorer: decision.CandidateScorer, offered: Offered) -> Lookup:
    """Return the choice among the targets of a reference's keys, or why there is none."""
    if choice := decision.choose(contenders := scorer.contenders(offered)):
        return Lookup(
            doi=choice.doi, match_type=choice.match_type, agreed=choice.agreed, score=choice.score
        )
    addressed = (works for key, works in contenders.items() if key.startswith(keys.URL_KEY))
    if tied := set(decision.leaders(contenders)).union(*addressed):
        return Lookup(reason="tie", candidates=tuple(sorted(tied)))
    met = {doi: scorer.levels(t) for targets in offered.values() for doi, t in targets.items() if t}
    nearest = max(sorted(met), key=lambda doi: score_of(met[doi]))
    contradicted = fields_with("contradicts", met[nearest])
    return Lookup(
        reason="contradicted" if contradicted else "too-weak",
        agreed=fields_with("agrees", met[nearest]),
        contradicted=contradicted,
        candidates=(nearest,),
        score=score_of(met[nearest]),
    )


def _by_identifier(works: list[Named]) -> Lookup:
    """Return the one work among these. Beside an article, its arXiv preprint does not count."""
    dois = tuple(work.doi for work in works)
    work, *others = [work for work in works if not work.doi.startswith(DOI_PREFIX)] or works
    if others:
        return Lookup(reason="several-identifiers", candidates=dois)
    return Lookup(
        doi=work.doi,
        match_type="identifier",
        candidates=dois if len(dois) > 1 else (),
        alias=written if (written := doi_of(work.ref)) != work.doi else None,
        repaired_from=work.repaired_from,
    )
