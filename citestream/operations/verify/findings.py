"""What a comparison has found. It is kept on disk, since it can be as large as the index."""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, islice
from typing import Literal

from citecore.events import Correction
from citecore.storage.rocks import Database

log = logging.getLogger(__name__)

Fault = Literal["stray", "incomplete", "unregistered", "unanswered"]

_MEANINGS: dict[Fault, str] = {
    "stray": "stored citations that their work does not make",
    "incomplete": "works with citations that are missing, or are not those of the current version",
    "unregistered": "works that are not in the index of DOIs",
    "unanswered": "works with a doubtful match that has missed its registered reading",
}
_LOGGED = 10
_HELD = 50_000
_STRAYS_A_CORRECTION = 1000


class Findings:
    def __init__(self, database: Database) -> None:
        """Uses the table `findings`, whose keys are `citing TAB fault TAB citation key`."""
        self._database, self._table = database, database.table("findings")
        self.counts: Counter[Fault] = Counter()
        self.works = self.citations = 0
        """How many were compared."""

    def add(self, citing: str, fault: Fault, citation: bytes = b"") -> None:
        self.counts[fault] += 1
        if self.counts[fault] <= _LOGGED:
            cited = citation.partition(b"\t")[0].decode()
            log.warning("%s: %s%s", fault, citing, f" -> {cited}" if cited else "")
        self._table.put(f"{citing}\t{fault}\t".encode() + citation, b"")
        if len(self._table.changes) >= _HELD:
            self._database.commit(sync=False)

    def corrections(self) -> Iterator[Correction]:
        """At least one for each work with a finding, in the order of their DOIs."""
        for citing, of_work in groupby(self._all(), lambda finding: finding[0]):
            while some := list(islice(of_work, _STRAYS_A_CORRECTION)):
                strays = [citation for _, fault, citation in some if fault == "stray"]
                yield Correction(citing, strays, any(fault == "incomplete" for _, fault, _ in some))

    def works_to_replay(self) -> Iterator[str]:
        return (citing for citing, fault, _ in self._all() if fault == "incomplete")

    def __str__(self) -> str:
        compared = f"Compared {self.citations:,} citations with {self.works:,} works"
        faults = (f"\n{count:>13,} {_MEANINGS[fault]}" for fault, count in self.counts.items())
        return f"{compared}, and found{''.join(faults) or ' no fault.'}"

    def _all(self) -> Iterator[list[str]]:
        self._database.commit(sync=False)
        return (key.decode().split("\t", 2) for key, _ in self._database.scan("findings"))
