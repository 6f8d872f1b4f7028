"""Sets of works: those of a journal, of a person, or under a DOI prefix.

A set is read in the order of its DOIs, at a cost that follows its size.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice

from citecore.aliases import final_prime
from citecore.errors import SettingsError
from citecore.ids import forms
from citecore.registry import REGISTRY_OF_ROW
from citecore.statements import HAS, ISSN, ORCID
from sinks import unstated
from sinks.feed.read import doi_start
from sinks.store import recalls
from sinks.store.view import View

_SHARE = 10
"""Two ISSNs are of one journal if one in so many works of the smaller gives both."""
_DOIS_AT_ONCE = 256


@dataclass(frozen=True)
class Choice:
    """The works that have any of these. Make one with `of`."""

    issns: tuple[str, ...] = ()
    orcids: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, issns: Iterable[str] = (), orcids: Iterable[str] = (), prefixes: Iterable[str] = ()
    ) -> "Choice":
        """Read ids as people type them. Raises `SettingsError` for one that has another form."""
        return cls(
            tuple(_required(forms.issn(text), text, "ISSN", "1234-5679") for text in issns),
            tuple(
                _required(forms.orcid(text), text, "ORCID iD", "0000-0002-1825-0097")
                for text in orcids
            ),
            tuple(map(doi_start, prefixes)),
        )

    def __bool__(self) -> bool:
        return bool(self.issns or self.orcids or self.prefixes)


class WorkSet:
    """The works of a `Choice` in one view. An alias is no work: its prime's record decides."""

    def __init__(self, view: View, choice: Choice) -> None:
        """Raises `SettingsError` for an id that no record has and whose check digit is wrong."""
        self._view, self.choice = view, choice
        self.issns = _with_other_editions(view, choice.issns)
        """Those that were chosen, and the others of their journals."""
        self._subjects = [ISSN + issn for issn in self.issns]
        self._subjects += (ORCID + orcid for orcid in choice.orcids)
        self.caveats = [f"this index has no work with {name}" for name in self._unknown()]
        if self._subjects:
            self.caveats += unstated.caveats(view, "are not found by ISSN or ORCID iD")

    def dois(self, after: str = "") -> Iterator[str]:
        """Return each of its works that comes `after` a DOI, once and in order."""
        view = self._view
        parts = [_owners(view, subject, after) for subject in self._subjects]
        parts += (_registered(view, prefix, after) for prefix in self.choice.prefixes)
        dois = (doi for doi, _ in groupby(heapq.merge(*parts)))
        while some := list(islice(dois, _DOIS_AT_ONCE)):
            primes = view.read(recalls.TABLE, [doi.encode() for doi in some])
            for doi, prime in zip(some, primes, strict=True):
                if not prime or final_prime(doi, view.prime_of) == doi:
                    yield doi

    def _unknown(self) -> Iterator[str]:
        for subject in self._subjects:
            if not any(_owners(self._view, subject)):
                from citecore.ids.schemes import SCHEMES

                scheme, _, value = subject.partition(":")
                name = f"the {'ISSN' if scheme == 'issn' else 'ORCID iD'} {value}"
                if not SCHEMES[scheme](value):
                    raise SettingsError(f"{name} has a wrong check digit: is it mistyped?")
                yield name
        for prefix in self.choice.prefixes:
            if not any(_registered(self._view, prefix)):
                yield f"the prefix {prefix}"


def _required(found: str, text: str, name: str, example: str) -> str:
    if not found:
        raise SettingsError(f"{text[:100]!r} is not an {name}, such as {example}")
    return found


def _owners(view: View, subject: str, after: str = "") -> Iterator[str]:
    return (owner for owner, _ in view.statements_about(subject, HAS, after))


def _registered(view: View, prefix: str, after: str = "") -> Iterator[str]:
    """A bare prefix matches as a whole: 10.100 is not 10.1002."""
    start = (prefix if "/" in prefix else f"{prefix}/").encode()
    first = max(start, after.encode() + b"\0")
    rows = heapq.merge(*(db.scan("index", first, start + b"\xff") for db in view.databases()))
    return (doi.decode() for doi, row in rows if row in REGISTRY_OF_ROW)


def _with_other_editions(view: View, issns: Sequence[str]) -> list[str]:
    """Return the ISSNs, and those that records give beside them, as for print and online.

    A stray record that names two journals does not join them.
    """
    found = list(dict.fromkeys(issns))
    for issn in found:  # it grows meanwhile
        beside = Counter(others for _, others in view.statements_about(ISSN + issn, HAS))
        shared: Counter[str] = Counter()
        for others, works in beside.items():
            shared.update({other: works for other in others.split() if other not in found})
        for other, both in sorted(shared.items()):
            most = both * _SHARE
            if beside.total() <= most or not any(islice(_owners(view, ISSN + other), most, None)):
                found.append(other)
    return sorted(found)
