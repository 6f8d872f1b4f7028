"""Asking Crossref's API about the references that a state cannot settle.

Crossref only supplies records. Which of them a reference cites is decided as for a state's works.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from urllib.parse import unquote

from cachetools import LRUCache
from msgspec.structs import replace

from citecore import records
from citecore.describing import crossref
from citecore.describing.works import details_of
from citecore.descriptions import Description
from citecore.errors import ServiceError
from citecore.ids.arxiv import DOI_PREFIX
from citecore.ids.doi import is_doi, normalise, prefix
from citecore.notices import Notice, Source, Update, decode_updates, notice_of
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.statements import UPDATE, Statements
from citestream.checking.rows import Checked
from citestream.checking.statuses import Reference, judge
from citestream.reader.bibliography import Catalogue, CitingContext, Finder, Offered, fields_of
from citestream.reader.identifiers import mined
from processors.extract.mining.references import find_matches
from processors.match.rules import keys
from processors.match.rules.clues import Clues
from processors.match.rules.targets import encode_target, target_of
from producers.follow.apis import Crossref
from producers.follow.client import Client, MovedError, RejectedError, Reply, ReplyFailedError

_CANDIDATES = 5
_LONGEST_QUERY = 600
"""In characters. Servers refuse an address of several kilobytes."""
_READINGS = 3
"""Of one damaged DOI, each of which costs a request."""
_WORKS_KEPT = 10_000
_RETRIES, _TIMEOUT_SECONDS = 4, 60
_SEARCH_KEY = "search"


@dataclass
class _Fetched:
    doi: str
    """For an alias, its prime."""
    description: Description
    statements: Statements
    target: bytes | None = None
    keys: frozenset[str] = frozenset()


class AskingFinder(Finder, Closable):
    """The works of a state, if there is one, and those that Crossref has been asked for."""

    def __init__(
        self, state: Catalogue | None, api: Crossref, mailto: str | None, clock: Clock
    ) -> None:
        self._state, self._api = state, api
        self._works: LRUCache[str, _Fetched | None] = LRUCache(_WORKS_KEPT)
        """None for a DOI that Crossref does not have."""
        self._searches: LRUCache[str, list[_Fetched]] = LRUCache(_WORKS_KEPT // _CANDIDATES)
        self._updates: dict[str, set[Update]] = {}
        """Retractions and the like that any fetched record has stated, by their work."""
        self._client = Client(
            clock,
            mailto=mailto,
            headers=api.headers(),
            gap=api.gap(polite=bool(mailto)),
            timeout=_TIMEOUT_SECONDS,
            retries=_RETRIES,
        )
        self.known = _KnownOrFetched(state, self._works)
        self.asked = 0
        """How many references the state could not settle."""

    def judge(self, reference: Reference, row: Checked, citer: CitingContext) -> Checked:
        """As `statuses.judge`. Raises `ServiceError` if Crossref keeps failing."""
        if self._state and _is_settled(by_state := judge(self._state, reference, row, citer)):
            return by_state
        self.asked += 1
        found = mined(reference) if isinstance(reference, str) else None
        for match in found or find_matches(fields_of(reference), self.known.repairs):
            dois = [r.doi for r in match.readings if is_doi(r.doi) and DOI_PREFIX not in r.doi]
            next(filter(self._fetch, dois[:_READINGS]), None)
        return judge(self, reference, row, citer)

    def offered(self, clues: Clues) -> tuple[Offered, bool]:
        offered, is_crowded = self._state.offered(clues) if self._state else ({}, False)
        if asked := keys.asked_by(clues):  # else it says too little to be worth a request
            offered[_SEARCH_KEY] = {}
            for work in self._search(clues.written[:_LONGEST_QUERY]):
                for key in (_SEARCH_KEY, *asked & work.keys) if work.target else ():
                    offered.setdefault(key, {})[work.doi] = work.target or b""
        return offered, is_crowded

    def target(self, doi: str) -> bytes | None:
        work = self._works.get(doi)
        return work.target if work else self._state.target(doi) if self._state else None

    def description(self, doi: str) -> Description | None:
        work = self._works.get(doi)
        said = work.description if work else self._state.description(doi) if self._state else None
        if said and (notice := self.notice(doi)):
            return replace(said, retracted=notice.retracts, notice=notice)
        return said

    def notice(self, doi: str) -> Notice | None:
        """Return what the fetched records and the state's notice come to together."""
        updates = list(self._updates.get(doi, ()))
        if self._state and (held := self._state.notice(doi)):
            updates.append(Update(held.kind, Source.INFERRED, held.date or "", held.doi or ""))
        return notice_of(updates)

    def is_nowhere(self, doi: str, *, beside: str) -> bool:
        """Crossref speaks only for its own prefixes, as which that of a fetched work counts."""
        is_denied = doi in self._works and not self._works[doi]
        return is_denied and bool(self._works.get(beside)) and prefix(doi) == prefix(beside)

    def close(self) -> None:
        self._client.close()

    def _fetch(self, doi: str, may_be_alias: bool = True) -> _Fetched | None:
        if doi not in self._works:
            try:
                self._works[doi] = next(iter(self._get(*self._api.record_request(doi))), None)
            except MovedError as moved:
                prime = normalise(unquote(moved.location.partition("/works/")[2].partition("?")[0]))
                if not (prime and may_be_alias and prime != doi):
                    raise
                self._works[doi] = self._fetch(prime, may_be_alias=False)
        return self._works[doi]

    def _search(self, text: str) -> list[_Fetched]:
        if text not in self._searches:
            request = self._api.search_request(text, _CANDIDATES)
            self._searches[text] = self._get(*request, is_search=True)
        self._works.update({work.doi: work for work in self._searches[text]})
        return self._searches[text]

    def _get(self, url: str, query: Mapping[str, str], is_search: bool = False) -> list[_Fetched]:
        """Return the works in a reply; none if Crossref knows no such DOI."""
        for failures in count(1):
            try:
                works = self._client.get(url, query, _works_in)
                break
            except RejectedError:
                if is_search:
                    raise
                return []
            except ReplyFailedError as error:
                if failures > _RETRIES:
                    raise ServiceError(
                        f"{url} failed {failures} times, last with: {error}"
                    ) from None
                self._client.back_off(failures)
        for work in works:
            self._works[work.doi] = work
            for key, value in work.statements.items():
                subject, _, kind = key.partition("\t")
                if kind == UPDATE:
                    self._updates.setdefault(subject, set()).update(decode_updates(value))
        return works


@dataclass
class _KnownOrFetched:
    """The `KnownDois` of an `AskingFinder`. It makes no request."""

    state: Catalogue | None
    works: Mapping[str, _Fetched | None]

    @property
    def repairs(self) -> bool:
        return not self.state or self.state.known.repairs

    def __contains__(self, doi: str, /) -> bool:
        return bool(self.works.get(doi) or (self.state and doi in self.state.known))

    def is_cited(self, doi: str, /) -> bool:
        return bool(self.state and self.state.known.is_cited(doi))

    def lookalikes(self, written: str, /) -> Sequence[str]:
        return self.state.known.lookalikes(written) if self.state else ()

    def work_of(self, doi: str, /) -> str:
        if work := self.works.get(doi):
            return work.doi
        return self.state.known.work_of(doi) if self.state else doi


def _is_settled(row: Checked) -> bool:
    """Tell whether a state has the row's work, and did not have to pass over its DOI for that."""
    return row.title is not None and row.reason not in ("text", "other-field", "not-in-index")


def _works_in(reply: Reply) -> list[_Fetched]:
    """Return the works in a reply. Raises `ValueError` if it is no work, and no list of works."""
    works = []
    for record in records.decode(reply.body):
        if isinstance(record, records.BadRecord):
            raise ValueError(f"the reply is not Crossref's: {record.reason}")
        work = _Fetched(record.doi, *crossref.description(record))
        if (details := details_of(record)) and (target := target_of(details)):
            work.target = encode_target(target)
            work.keys = frozenset(keys.held_by(target, details.url))
        works.append(work)
    return works
