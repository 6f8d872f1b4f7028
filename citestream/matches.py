"""`extract_matches`: the mining of one reference, for a program that has its own index."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

from citecore.citations import Kind, Provenance
from citecore.ids import arxiv
from citecore.ids.doi import fold
from citecore.ids.skeleton import respellings, skeleton
from processors.extract.mining.references import find_matches, resolve


@dataclass(frozen=True, slots=True)
class Match:
    """A work that a reference cites."""

    kind: Kind
    id: str
    """A folded DOI, or an arXiv id without its version."""
    raw_match: str
    provenance: Provenance
    repair: str | None = None
    """The rule that led from `raw_match` to `id`, if it took one."""


class DoiIndex:
    """Registered DOIs in memory, which can also be found by their skeletons."""

    def __init__(self, dois: Iterable[str]) -> None:
        self._dois = set(map(fold, dois))
        self._holders: dict[str, list[str]] = defaultdict(list)
        for doi in self._dois:
            self._holders[skeleton(doi)].append(doi)

    def __contains__(self, doi: object, /) -> bool:
        return doi in self._dois

    def holders(self, written: str, /) -> Sequence[str]:
        """The DOIs that have the letters and digits of `written`."""
        return self._holders.get(skeleton(written), ())


@dataclass
class _Probed:
    """Any container as an index. It can only be asked about the nearest spellings."""

    dois: Container[str]

    def __contains__(self, doi: str, /) -> bool:
        return doi in self.dois

    def holders(self, written: str, /) -> Sequence[str]:
        return list({doi for doi in respellings(written) if doi in self.dois}) if self.dois else ()


def extract_matches(
    reference: Mapping[str, object], *, registered: Container[str] = (), repair: bool = True
) -> list[Match]:
    """The DOIs and arXiv ids in one item of a Crossref work's `reference` list.

    A doubtful match takes its first reading that is in `registered` (folded DOIs), and otherwise
    its most likely one. With a `DoiIndex` the result is the pipeline's. Any other container finds
    a DOI only if at most one separator differs. An arXiv DOI gives two matches, one of each kind.
    """
    index = registered if isinstance(registered, DoiIndex) else _Probed(registered)
    return [
        Match(
            found.kind,
            reading.doi.removeprefix(arxiv.DOI_PREFIX) if found.kind == "arxiv" else reading.doi,
            reading.raw_match,
            found.provenance,
            reading.repair,
        )
        for found, reading in resolve(find_matches(reference, repair), index)
    ]
