"""Matching references one at a time against the works that a state has listed."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from citecore.citations import MatchType
from citecore.errors import IncompleteError, SettingsError
from citecore.ids import doi as dois
from citecore.ids.arxiv import DOI_PREFIX
from citecore.ids.ref import RefParseError
from citecore.join import KeyJoin, KeyRow
from citecore.runtime.closing import Closable
from citecore.storage.rocks import Database
from citecore.storage.state import is_state, read_manifest, with_slots
from citecore.storage.tables import Table
from citestream.reader.identifiers import AmbiguousIdError, Named, doi_of, works_cited, works_named
from citestream.reader.known_dois import DoisOfView, KnownDois
from citestream.reader.matcher_dois import DoisOfMatchers, PrimeUnknownError
from citestream.runners.embedded.stages import MATCH_TABLE, MATCHING
from processors.agents.host.changelog import applied_offset, table_path
from processors.extract.mining.references import find_matches
from processors.match.join.counts import MatchCounts, read_counts
from processors.match.join.events import KEY_ROWS
from processors.match.join.holder import fill_in
from processors.match.rules import decision, keys
from processors.match.rules.clues import MAX_CHARACTERS, Clues, clues_of, count_parts
from processors.match.rules.weights import fields_with, score_of
from sinks.store.locate import locate
from sinks.store.view import View

Why = Literal[
    "too-long", "too-little", "no-candidate", "too-common", "contradicted", "too-weak", "tie",
    "several-identifiers", "alias",
]  # fmt: skip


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


class Catalogue(Closable):
    """The works that matching knows, as of the moment that it is opened. Safe beside a writer."""

    def __init__(self, states: Iterable[str | os.PathLike[str]] | str | os.PathLike[str]) -> None:
        """Give an embedded state, that of `pipeline --broker`, or those of all `process match`.

        Raises `SettingsError` if matching is not on there, and `StateError` if a part is lacking.
        """
        named = [states] if isinstance(states, str | os.PathLike) else states
        found = with_slots(map(Path, named))
        self.caveats: list[str] = []
        """Why the answers may be old or short."""
        with ExitStack() as stack:
            if [read_manifest(state)["role"] for state in found] == ["embedded"]:
                self._open_embedded(stack.enter_context(View(locate(found))), found[0])
            else:
                self._open_processors(found, stack)
            self._resources = stack.pop_all()

    def match(self, reference: str | Mapping[str, object]) -> Lookup:
        """Take free text, or an item of a Crossref work's `reference` list."""
        fields = {"unstructured": reference} if isinstance(reference, str) else reference
        if len(str(fields.get("unstructured"))) > MAX_CHARACTERS:
            return Lookup(reason="too-long")
        try:
            named = self._works_named(reference)
        except AmbiguousIdError as error:
            found = self._by_description(fields)
            return found if found.doi else Lookup(reason="tie", candidates=error.candidates)
        except PrimeUnknownError as error:
            return Lookup(reason="alias", candidates=(error.alias,))
        registered = [work for work in named if work.doi in self._known]
        return _by_identifier(registered) if registered else self._by_description(fields)

    def _works_named(self, reference: str | Mapping[str, object]) -> list[Named]:
        if not isinstance(reference, str):
            return works_cited(find_matches(reference, self._known.repairs), self._known)
        try:
            return works_named(reference, self._known, is_reference=True)
        except AmbiguousIdError:
            raise
        except RefParseError:
            return []

    def _by_description(self, fields: Mapping[str, object]) -> Lookup:
        """Of several references in one text, the first that finds its work gives the `doi`."""
        parts = range(1, count_parts(fields.get("unstructured")) + 1)
        found = [self._by_clues(clues_of(fields, part)) for part in parts]
        first = next((each for each in found if each.doi), found[0])
        cited = tuple(dict.fromkeys(each.doi for each in found if each.doi))
        return replace(first, candidates=cited) if len(cited) > 1 else first

    def _by_clues(self, clues: Clues) -> Lookup:
        offered, is_crowded = {}, False
        for key in keys.asked_by(clues):
            table = self._tables[self._home(key[1:])]
            holders = KeyJoin(table, KEY_ROWS).read([key]).get(key, KeyRow()).few_holders
            is_crowded |= holders is None
            fill_in(table, [targets := holders or {}])
            offered[key] = targets
        if not any(target for targets in offered.values() for target in targets.values()):
            return Lookup(
                reason="too-common" if is_crowded else "no-candidate" if offered else "too-little"
            )
        return _weighed(decision.CandidateScorer(clues), offered)

    def counts(self) -> MatchCounts:
        """Of the references in the index itself."""
        each = list(map(read_counts, self._tables))
        return MatchCounts(sum(c.unidentified for c in each), sum(c.matched for c in each))

    def close(self) -> None:
        self._resources.close()

    def _home(self, text: str) -> int:
        return dois.partition(text, len(self._tables))

    def _open_embedded(self, view: View, state: Path) -> None:
        database = view.database(0)
        if database.meta.get(MATCHING) is None:
            raise SettingsError(f"matching is not on in {state}: replay its inputs with --match")
        self._tables: list[Table] = [database.table(MATCH_TABLE)]
        self._known: KnownDois = DoisOfView(view)
        self.caveats += view.caveats()

    def _open_processors(self, states: list[Path], stack: ExitStack) -> None:
        """Of the copies of a partition, the one that is furthest on is taken."""
        states += filter(is_state, [state / ".processors" / "match" for state in states])
        manifests = {state: read_manifest(state) for state in states}
        own = {state: found for state, found in manifests.items() if found["role"] == "match"}
        if not own:
            raise SettingsError("give the --state of every `process match`, or an embedded one")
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
        sinks = [state for state, found in manifests.items() if found["role"] == "sink"]
        view = stack.enter_context(View(locate(sinks))) if sinks else None
        self._known = DoisOfMatchers(databases, view)
        self.caveats.append("this is as far as these processors have got: see `status --broker`")


def _weighed(scorer: decision.CandidateScorer, offered: dict[str, dict[str, bytes]]) -> Lookup:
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
