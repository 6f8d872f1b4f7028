"""What has been sent, and so which answers can have been true.

A moment is the number of records sent until then. An answer is judged against a *floor*: a moment
up to which everything is known to have been processed. Each pair of a citing and a cited work is
judged by itself, as they travel through different partitions: it must be as in the citing work's
version at the floor, or as in a later one that has been sent. A match has a second floor, which
holds even for a warned answer and for the feed: what was settled before matching was turned on.
"""

import threading
from collections import defaultdict
from typing import NamedTuple

from tests.chaos.records import Record, Stated


class Answer(NamedTuple):
    """All that a reader was told about one cited work."""

    cited: str
    is_valid: bool | None
    """None if the answer does not say."""
    entries: list[dict]


class Untruth(NamedTuple):
    kind: str
    detail: str


class _Sent(NamedTuple):
    moment: int
    record: Record


class Truth:
    """Any thread may use it."""

    def __init__(self):
        self._lock = threading.Lock()
        self.records = []
        self._versions = defaultdict(list)
        self._registered = {}
        self._possible_citers = defaultdict(set)
        self.foundation = 0
        """The floor of every answer, however old: what was settled before the faults began."""
        self.settled = 0
        """The floor of an answer with no warning: the last moment that `status` called settled."""
        self._matching_floor = None

    @property
    def is_matching(self):
        return self._matching_floor is not None

    def begin_matching(self):
        """Call this before matching is turned on."""
        with self._lock:
            self._matching_floor = self.settled

    def add(self, records):
        """Call this before they are sent."""
        with self._lock:
            for record in records:
                self.records.append(record)
                moment, versions = len(self.records), self._versions[record.doi]
                for name in record.registers:
                    self._registered.setdefault(name, moment)
                if not versions or record.version > versions[-1].record.version:
                    versions.append(_Sent(moment, record))
                for reference in record.references:
                    for reading in reference.readings:
                        self._possible_citers[reading].add(record.doi)
                for each in record.stated:
                    self._possible_citers[each.cited].add(each.citing)

    def settle(self, moment):
        with self._lock:
            self.settled = max(self.settled, moment)

    def snapshot(self, *, oldest=False):
        """Return the newest version of every work, or the oldest."""
        with self._lock:
            return [versions[0 if oldest else -1].record for versions in self._versions.values()]

    def superseded(self):
        """Return the versions that have lost to a newer one."""
        with self._lock:
            return [sent.record for versions in self._versions.values() for sent in versions[:-1]]

    def cited(self):
        """Everything that some version may have cited."""
        with self._lock:
            return set(self._possible_citers)

    def registered(self, moment=None):
        """The DOIs and arXiv ids that were valid at `moment`, or are now."""
        with self._lock:
            return {n for n, at in self._registered.items() if moment is None or at <= moment}

    def judge(self, answer, floor):
        """What is wrong with an answer to a question that was asked once `floor` was reached."""
        with self._lock:
            return list(self._untruths(answer, floor))

    def was_sent(self, cited, entry):
        """Whether any version that may ever have counted gives `cited` this entry."""
        with self._lock:
            return self._may_give(cited, entry, 0)

    def _may_give(self, cited, entry, floor):
        """Each stated match is judged by the record that states it, and the rest by the citer."""
        if stated := [match for match in entry["matches"] if "stated" in match]:
            listed = [match for match in entry["matches"] if "stated" not in match]
            return all(
                any(
                    Stated(cited, entry["doi"], match["relation"]) in record.stated
                    for record in self._since(match["stated"], floor)
                )
                for match in stated
            ) and (not listed or self._may_give(cited, entry | {"matches": listed}, floor))
        if any("match_type" in match for match in entry["matches"]):
            if not self.is_matching:
                return False
            floor = max(floor, self._matching_floor)
        return _has_entry(self._since(entry["doi"], floor), cited, entry)

    def _untruths(self, answer, floor):
        cited, registered = answer.cited, self._registered.get(answer.cited)
        if answer.is_valid and registered is None:
            yield Untruth("valid but never registered", cited)
        if answer.is_valid is False and registered is not None and registered <= floor:
            yield Untruth("registered but not valid", cited)
        listed = {entry["doi"] for entry in answer.entries}
        if len(listed) < len(answer.entries):
            yield Untruth("a citer twice", cited)
        for entry in answer.entries:
            if not self._may_give(cited, entry, floor):
                was_sent = _has_entry(self._since(entry["doi"], 0), cited, entry)
                kind = "a retracted citation" if was_sent else "a citation that was never sent"
                keys = [match["reference"].get("key") for match in entry["matches"]]
                yield Untruth(kind, f"{entry['doi']} cites {cited} in {keys}")
        for citing in self._possible_citers.get(cited, set()) - listed:
            if any(self._always_says(doi, cited, citing, floor) for doi in (citing, cited)):
                yield Untruth("a missing citation", f"{citing} cites {cited}")

    def _always_says(self, doi, cited, citing, floor):
        """Whether all versions of `doi` from the floor on list, or all state, this citation."""
        if not self._versions.get(doi) or self._versions[doi][0].moment > floor:
            return False
        versions = list(self._since(doi, floor))
        return (doi == citing and all(_must_cite(r, cited) for r in versions)) or all(
            any(each[:2] == (cited, citing) for each in record.stated) for record in versions
        )

    def _since(self, doi, floor):
        """The versions of a work, from the newest back to the one that held at `floor`."""
        for moment, record in reversed(self._versions.get(doi, ())):
            yield record
            if moment <= floor:
                return


def _must_cite(record, cited):
    return any(each.is_sure and each.readings == (cited,) for each in record.references)


def _has_entry(versions, cited, entry):
    shown = entry["provenance"], [match["reference"] for match in entry["matches"]]
    return any(
        cited in reference.readings and shown == (reference.provenance, [reference.fields])
        for record in versions
        for reference in record.references
    )
