"""Asking Crossref's API about the references that a state cannot settle.

Crossref only supplies records. Which of them a reference cites is decided as for a state's works.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from urllib.parse import unquote

from cachetools import LRUCache

from citecore import records
from citecore.describing.works import details_of
from citecore.descriptions import Description
from citecore.errors import ServiceError
from citecore.ids.arxiv import DOI_PREFIX
from citecore.ids.doi import is_doi, normalise
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citestream.checking.rows import Checked
from citestream.checking.statuses import Reference, judge
from citestream.reader.bibliography import Catalogue, Citer, Finder, Offered, fields_of
from citestream.reader.identifiers import mined
from processors.extract.mining.references import find_matches
from processors.match.rules import keys
from processors.match.rules.clues import Clues
from processors.match.rules.targets import encode_target, target_of
from producers.follow.apis import Crossref
from producers.follow.client import Client, MovedError, RejectedError, Reply, ReplyFailedError

_CANDIDATES = 5
_READINGS = 3
"""Of one damaged DOI, each of which costs a request."""
_WORKS_KEPT = 10_000
_RETRIES, _TIMEOUT_SECONDS = 4, 60
_SEARCH_KEY = "search"


@dataclass(frozen=True)
class _Fetched:
    doi: str
    """For an alias, its prime."""
    description: Description | None = None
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

    def judge(self, reference: Reference, row: Checked, citer: Citer) -> Checked:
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
            for work in self._search(clues.written):
                for key in (_SEARCH_KEY, *asked & work.keys) if work.target else ():
                    offered.setdefault(key, {})[work.doi] = work.target or b""
        return offered, is_crowded

    def target(self, doi: str) -> bytes | None:
        work = self._works.get(doi)
        return work.target if work else self._state.target(doi) if self._state else None

    def description(self, doi: str) -> Description | None:
        work = self._works.get(doi)
        return work.description if work else self._state.description(doi) if self._state else None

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
            self._searches[text] = self._get(*self._api.search_request(text, _CANDIDATES), True)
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
        self._works.update({work.doi: work for work in works})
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
    """A DOI that the text alone would replace may be sound, and only missing from the state."""
    return row.title is not None and row.reason != "text"


def _works_in(reply: Reply) -> list[_Fetched]:
    """Raises `ValueError` unless the reply is a work, or a list of works."""
    works = []
    for record in records.decode(reply.body):
        if isinstance(record, records.BadRecord):
            raise ValueError(f"the reply is not Crossref's: {record.reason}")
        details = details_of(record)
        if details and (target := target_of(details)):
            held = frozenset(keys.held_by(target, details.url))
            works.append(_Fetched(record.doi, details.description, encode_target(target), held))
        else:
            works.append(_Fetched(record.doi, details.description if details else None))
    return works
