"""Works whose stated citations, version links and retraction notices come and go.

*Papers* and *deposits* cite each other. Each version draws anew which of those citations it lists
and which it states, so one citation has up to three matches, from two records.
"""

from tests.chaos.records import Record, Stated, asserted
from tests.support.data import work
from tests.support.relating import deposit, relation
from tests.support.stating import link

PAPERS = [f"10.5555/paper.{number}" for number in range(16)]
DEPOSITS = [f"10.5556/deposit.{number}" for number in range(16)]


class Relater:
    """Writes the versions of one seed. Not for two threads at once."""

    def __init__(self, rng):
        self._rng, self._versions = rng, dict.fromkeys(PAPERS + DEPOSITS, 0)

    def burst(self):
        return list(map(self._next_version, self._versions))

    def trickle(self):
        return list(map(self._next_version, self._rng.sample(PAPERS + DEPOSITS, 2)))

    def _next_version(self, doi):
        version = self._versions[doi] = self._versions[doi] + 1
        return (self._paper if doi in PAPERS else self._deposit)(doi, version)

    def _paper(self, doi, version):
        listed = tuple(asserted(cited, f"v{version}") for cited in self._some(DEPOSITS, 6))
        stated = tuple(Stated(cited, doi, "references") for cited in self._some(DEPOSITS, 3))
        pairs = [("references", each.cited) for each in stated]
        pairs += [("is-preprint-of", other) for other in self._some(PAPERS, 1)]
        fields = relation(*pairs) | {"update-to": list(map(link, self._some(PAPERS, 1)))}
        json = work(doi, *(r.fields for r in listed), indexed=version, title=["Paper"], **fields)
        return Record(doi, json, (doi,), version, listed, stated)

    def _deposit(self, doi, version):
        citers, cited = self._some(PAPERS, 6), self._some(PAPERS, 2)
        stated = [Stated(doi, paper, "IsCitedBy") for paper in citers]
        stated += [Stated(paper, doi, "Cites") for paper in cited]
        pairs = [("IsCitedBy", paper) for paper in citers]
        pairs += [("Cites", f"{paper}.") for paper in cited]  # for the key join to settle
        pairs += [("IsVersionOf", other) for other in self._some(DEPOSITS, 1)]
        return Record(doi, deposit(doi, *pairs, updated=version), (doi,), version, (), (*stated,))

    def _some(self, dois, most):
        return self._rng.sample(dois, self._rng.randint(0, most))
