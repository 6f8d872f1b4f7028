"""The works that `tail --ids` follows: those that the rows of a list name, as the index grows."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from pathlib import Path

from citecore.aliases import chain_from, final_prime
from citecore.errors import InputError, StateError
from citecore.ids.skeleton import skeleton
from citecore.runtime.clock import Clock
from citestream.reader.asked import Asked
from citestream.reader.feed_ends import FeedEnds
from citestream.reader.identifiers import doi_of, exact_ref, mined, repair_note
from citestream.reader.known_dois import DoisOfView
from sinks.feed.changes import Change
from sinks.store import recalls
from sinks.store.locate import locate
from sinks.store.view import View

log = logging.getLogger(__name__)

_REST_FACTOR = 3
"""Between two looks at the index it waits this many times as long as one takes."""


class Watchlist:
    """Selects the changes to citations of the listed works.

    Any listed DOI may become an alias, so aliases are looked up as the feeds grow. A row that is
    not exactly a registered DOI is *open*: what it names may change too. It is identified again
    when a DOI with the skeleton of one of its readings is cited, or is an alias.
    """

    def __init__(
        self,
        rows: Iterable[Asked],
        states: Sequence[Path],
        clock: Clock,
        reject: Callable[[InputError], None],
    ) -> None:
        """`reject` gets the error about a row that names no work, or several. It may raise it."""
        self._states, self._clock, self._reject = states, clock, reject
        self._unseen = list(rows)
        """Rows that have never been identified, as the states could not be read."""
        self._numbers = {row: number for number, row in enumerate(self._unseen)}
        self._lasting = {(doi, row) for row in self._unseen for doi in _exact_dois(row)[-1:]}
        """The DOIs that are followed whatever their rows come to name."""
        self._open: dict[str, set[Asked]] = defaultdict(set)
        """By the skeletons of their readings."""
        self._named: dict[Asked, str] = {}
        """What each open row names now."""
        self._current: set[Asked] = set()
        """The open rows that have been identified since the last look began."""
        self._followed: dict[str, set[Asked]] = defaultdict(set)
        self._follow(self._lasting)
        self._primes: set[str] = set()
        self._ends: FeedEnds | None = None
        """From before the last look that succeeded."""
        self._next_look, self._complaint = 0.0, ""
        locate(states)  # what is no state is an error, and not a warning
        self._look([], is_behind=True)

    def select(self, changes: list[Change]) -> list[Change]:
        """Return the changes to the listed works. It may wait a moment, to spare the CPU."""
        if changes and (self._unseen or not self._ends or self._ends.may_precede(changes)):
            self._clock.sleep(max(self._next_look - self._clock.monotonic(), 0))
            self._look(changes, is_behind=True)
        elif self._rows_about(change.cited for change in changes):
            self._look(changes, is_behind=False)
        return [change for change in changes if change.cited in self._followed]

    def rows_naming(self, doi: str) -> list[Asked]:
        """Return the rows for whose sake `select` has last let a change to `doi` through."""
        return sorted(self._followed[doi], key=self._numbers.__getitem__)

    def _rows_about(self, dois: Iterable[str]) -> set[Asked]:
        """Return the open rows that may have come to name one of `dois`."""
        skeletons = map(skeleton, set(dois)) if self._open else ()
        return {row for each in skeletons for row in self._open.get(each, ())} - self._current

    def _look(self, changes: list[Change], *, is_behind: bool) -> None:
        """Bring up to date what bears on `changes`; if `is_behind`, all aliases too."""
        started, ends = self._clock.monotonic(), FeedEnds(self._states, self._clock.now())
        cited = [change.cited for change in changes]
        try:
            with View(locate(self._states)) as view:
                known = DoisOfView(view)
                if is_behind:
                    self._current.clear()
                    self._take_in_unseen(known)
                    stores = view.databases() if self._open else ()
                    cited += (alias for store in stores for alias, _ in recalls.aliases(store))
                for row in self._rows_about(cited):
                    self._identify_again(row, known)
                self._follow_aliases(view)
        except StateError as error:
            if self._complaint != (complaint := str(error)):
                log.warning("Aliases and repairs of the ids cannot be followed for now: %s", error)
            self._complaint = complaint
            self._follow((doi, row) for row, doi in self._named.items())
            self._follow((doi, row) for row in self._unseen for doi in _likely_dois(row))
        else:
            if is_behind:
                self._ends, self._complaint = ends, ""
        ended = self._clock.monotonic()
        self._next_look = ended + _REST_FACTOR * (ended - started)

    def _take_in_unseen(self, known: DoisOfView) -> None:
        unseen, self._unseen, lacking = self._unseen, [], None
        for row in unseen:
            exact = _exact_dois(row)
            try:
                if not (exact and exact[-1] in known):
                    self._identify(row, known)
                    readings = [r.doi for match in mined(row.text) for r in match.readings]
                    for doi in [*readings, *exact]:
                        self._open[skeleton(doi)].add(row)
            except InputError as error:
                self._reject(error)
                self._lasting.difference_update((doi, row) for doi in exact)
            except StateError as error:  # a partition is lacking: other rows may not need it
                self._unseen.append(row)
                lacking = error
        if lacking:
            raise lacking

    def _identify_again(self, row: Asked, known: DoisOfView) -> None:
        try:
            self._identify(row, known)
        except InputError as error:
            log.warning("%s. Until then %s is followed", error, self._named[row])
            self._current.add(row)

    def _identify(self, row: Asked, known: DoisOfView) -> None:
        named, before = row.identify(known), self._named.get(row)
        if (doi := doi_of(named.ref)) != before and named.repaired_from:
            log.warning("%s: %s", row.place, repair_note(named.repaired_from, named.ref))
        if before and before not in known:  # its citations are about to be retracted, and moved
            self._lasting.add((before, row))
        self._named[row] = doi
        self._current.add(row)

    def _follow_aliases(self, view: View) -> None:
        listed = self._lasting.union((doi, row) for row, doi in self._named.items())
        keys = sorted({doi.encode() for doi, _ in listed})
        rows = zip(keys, view.read(recalls.TABLE, keys), strict=True)
        aliases = (doi.decode() for doi, prime in rows if prime)
        chains = [
            chain_from(doi, view.prime_of)
            for doi in aliases
            if final_prime(doi, view.prime_of) != doi  # each member of a circle stands for itself
        ]
        for alias, *primes in chains:
            if primes[-1] not in self._primes:
                log.info("%s is an alias of %s, which is followed too", alias, primes[-1])
        self._primes = {prime for _, *primes in chains for prime in primes}
        self._followed.clear()
        self._follow(listed)
        for alias, *primes in chains:
            self._follow(list(product(primes, self._followed[alias])))

    def _follow(self, dois_and_rows: Iterable[tuple[str, Asked]]) -> None:
        for doi, row in dois_and_rows:
            self._followed[doi].add(row)


def _likely_dois(row: Asked) -> list[str]:
    """Return what the row names as far as that can be told with no index."""
    return [*_exact_dois(row), *(match.best.doi for match in mined(row.text) if match.best)]


def _exact_dois(row: Asked) -> list[str]:
    """Return the DOIs that the row's cell, and then its whole line, are letter for letter."""
    return [doi_of(ref) for text in (row.text, row.line) if text and (ref := exact_ref(text))]
