"""What the checks have found. It is kept on disk, since it can be as large as the index."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Literal, NamedTuple

import msgspec

from citecore.events import Correction
from citecore.storage.rocks import Database

log = logging.getLogger(__name__)

Fault = Literal[
    "stray",
    "incomplete",
    "unregistered",
    "unanswered",
    "unlisted",
    "stray-key",
    "stray-statement",
    "mismatched",
    "untold",
    "miscounted",
]

_MEANINGS: dict[Fault, str] = {
    "stray": "stored citations that their work does not make",
    "incomplete": "works of which something is missing, or is not of the current version",
    "unregistered": "works that are not in the index of DOIs",
    "unanswered": "works that have missed, or would miss, an answer about a key",
    "unlisted": "works that are not listed under a key that they hold",
    "stray-key": "keys that list a work which does not hold them",
    "stray-statement": "stored statements or notices that no record bears out",
    "mismatched": "references that are matched otherwise than their keys' works call for",
    "untold": "works whose prime, authors, references or statements a store has not been told",
    "miscounted": "kept counts that differ from what they count",
}
_AWAITED = "awaited"
_LOGGED = 10
_HELD = 50_000
_DETAILS_A_CORRECTION = 1000


class Discrepancy(NamedTuple):
    doi: str
    fault: Fault
    detail: bytes = b""
    """A citation's key, a registry, a join's key, a reference's id or a statement's start."""


class Findings:
    def __init__(self, database: Database) -> None:
        """Uses the tables `findings`, whose keys are `DOI TAB fault TAB detail`, and `queued`."""
        self._database, self._table = database, database.table("findings")
        self._queued = 0
        self.counts: Counter[Fault] = Counter()
        self.works = self.citations = 0
        """How many were compared."""
        self.awaited = 0
        """The works of which a stage has yet to read the newest version. That is no fault."""
        self.has_earlier_joins = False
        """The references that wait for a key are in an earlier format, and were not checked."""
        self.match_miscount = 0, 0
        """What the match stage must add to its counts of references and of matches."""
        self.needs_new_sinks = False
        """A sink's store is damaged in a way that no event can mend."""

    def queue(self, faults: Iterable[tuple[int, Discrepancy]]) -> None:
        """Keep faults, each with the number of the check that found it, for `add_queued`."""
        table = self._database.table("queued")
        for check, fault in faults:
            self._queued += 1
            table.put(b"%03d %015d" % (check, self._queued), msgspec.msgpack.encode(fault))
        if len(table.changes) >= _HELD:
            self._database.commit(sync=False)

    def add_queued(self) -> None:
        """Count and log the queued faults, one check's after the other's."""
        self._database.commit(sync=False)
        for _, row in self._database.scan("queued"):
            doi, fault, detail = msgspec.msgpack.decode(row, type=Discrepancy)
            if not self._is_new(doi, fault, detail):
                continue
            self.counts[fault] += 1
            if self.counts[fault] <= _LOGGED:
                shown = detail.partition(b"\t")[0].decode()
                log.warning("%s: %s%s", fault, doi, f" -> {shown}" if shown else "")

    def add_awaited(self, doi: str) -> None:
        self.awaited += self._is_new(doi, _AWAITED, b"")

    def add_miscount(self, what: str) -> None:
        self.counts["miscounted"] += 1
        log.warning("miscounted: %s", what)

    def corrections(self) -> Iterator[Correction]:
        """Return at least one for each work with a fault, in the order of their DOIs."""
        faults = (finding for finding in self._all() if finding[1] != _AWAITED)
        for doi, of_work in groupby(faults, lambda finding: finding[0]):
            while some := list(islice(of_work, _DETAILS_A_CORRECTION)):
                details = {fault: [d for _, f, d in some if f == fault] for fault in _MEANINGS}
                registries = details["unregistered"] + details["unlisted"]
                registry = next((r for r in ("crossref", "datacite") if r in registries), None)
                yield Correction(
                    doi,
                    details["stray"],
                    bool(details["incomplete"]),
                    registry,
                    details["stray-key"],
                    details["mismatched"],
                    stray_statements=details["stray-statement"],
                )
        if any(self.match_miscount):
            yield Correction("", [], False, miscount=self.match_miscount)

    def works_to_replay(self) -> Iterator[str]:
        wanted = (doi for doi, fault, _ in self._all() if fault in ("incomplete", _AWAITED))
        return (doi for doi, _ in groupby(wanted))

    def __str__(self) -> str:
        compared = f"Compared {self.citations:,} citations with {self.works:,} works"
        faults = (f"\n{count:>13,} {_MEANINGS[fault]}" for fault, count in self.counts.items())
        lines = [f"{compared}, and found{''.join(faults) or ' no fault.'}"]
        if self.awaited:
            lines.append(f"{self.awaited:,} works await their newest version: see `status`.")
        if self.has_earlier_joins:
            lines.append("Waiting references were not checked: a writer must upgrade them first.")
        return "\n".join(lines)

    def _is_new(self, doi: str, kind: str, detail: bytes) -> bool:
        """Store a finding. Returns whether no other check had found the same."""
        if len(self._table.changes) >= _HELD:
            self._database.commit(sync=False)
        is_new = self._table.get(key := f"{doi}\t{kind}\t".encode() + detail) is None
        self._table.put(key, b"")
        return is_new

    def _all(self) -> Iterator[list[str]]:
        self._database.commit(sync=False)
        return (key.decode().split("\t", 2) for key, _ in self._database.scan("findings"))
