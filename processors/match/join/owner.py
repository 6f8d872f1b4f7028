"""The partition that owns a key: it knows the key's targets and askers, and keeps these told.

A key with more than `join.SMALL` targets is as if it had none, until it has that few again.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from citecore.join import LAST, Change, KeyJoin, KeyRow, Retell
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.tables import Table
from processors.match.join.events import DOI_KEY, KEY_ROWS, Listing, Offer, Probe
from processors.match.join.holder import digest_of

NO_ISSN = "~"
"""Starts the name of an asker that no ISSN can matter to, and sorts it after all others."""


class Owner:
    """Keeps the keys of one table for one commit, and makes the offers to their askers."""

    def __init__(self, table: Table, index: Table, *, as_digests: bool) -> None:
        """`as_digests` stores a digest in place of each target: see `holder.py`."""
        self._index, self._as_digests = index, as_digests
        self.join = KeyJoin(table, KEY_ROWS)
        self._listed: dict[str, bytes] = {}
        """By DOI: the targets of this commit, which other shards cannot read from the table yet."""

    def list_targets(self, listings: Sequence[Listing]) -> Iterator[Offer]:
        """Record the listings, and offer what has changed to those who can notice it."""
        changes: list[Change] = [(each.key, each.doi, each.target) for each in listings]
        if self._as_digests:
            self._listed |= {doi: target for _, doi, target in changes if target}
            changes = [(key, doi, target and digest_of(target)) for key, doi, target in changes]
        changed = self.join.hold(changes)
        beyond_issns = {each.key for each in listings if not each.only_issns} if changed else set()
        for key, row, before in changed:
            old, new = before or {}, row.few_holders or {}
            differing = {doi: new.get(doi) for doi in old | new if old.get(doi) != new.get(doi)}
            if targets := self._filled(differing):
                stop = LAST if key in beyond_issns else NO_ISSN
                for asker in self.join.askers(key, row, stop=stop):
                    yield Offer(key=key, asker=asker.removeprefix(NO_ISSN), targets=targets)

    def answer(self, probes: Sequence[Probe]) -> Iterator[Offer]:
        """Record the probes. Answer each for a DOI, and any other whose key has targets."""
        dois = list({probe.key for probe in probes if probe.key[0] == DOI_KEY})
        found = self._index.get_many([key[1:].encode() for key in dois])
        registered = {key for key, row in zip(dois, found, strict=True) if row in REGISTRY_OF_ROW}
        changes: list[Change] = []
        for probe in probes:
            key, asker = probe.key, probe.asker
            if not probe.is_open:
                changes += (key, asker, None), (key, NO_ISSN + asker, None)
            elif key not in registered:
                changes.append((key, asker if probe.has_issn else NO_ISSN + asker, b""))
        rows = self.join.ask(changes)
        held = {key for key, row in rows.items() if row.holders and row.few_holders}
        answered = held.union(dois)
        for probe in [probe for probe in probes if probe.key in answered]:
            key, asker = probe.key, probe.asker
            if key in registered:
                yield _registered(key, asker)
            elif probe.is_open and key in held:
                yield self._whole(key, rows[key], asker)
            elif probe.is_open or key in held:
                # An asker that leaves is told that there are none: it may be back by then, with
                # an earlier offer, and would hear nothing if the key had been emptied meanwhile.
                yield Offer(key=key, asker=asker, targets={}, is_whole=True)

    def announce(self, registered: Iterable[str]) -> Iterator[Offer]:
        """Tell, and forget, those who have asked about DOIs that have just been registered."""
        for key, asker in self.join.remove_askers(DOI_KEY + doi for doi in registered):
            yield _registered(key, asker.removeprefix(NO_ISSN))

    def retell(self, events: Sequence[Retell]) -> Iterator[Offer]:
        """Offer all targets of a key to more of the askers that an earlier commit has postponed."""
        yield from self.announce(event.key[1:] for event in events if event.key[0] == DOI_KEY)
        rows = self.join.read(event.key for event in events if event.key[0] != DOI_KEY)
        for event in events:
            if row := rows.get(event.key):
                for asker in self.join.askers(event.key, row, event.start, event.stop):
                    yield self._whole(event.key, row, asker.removeprefix(NO_ISSN))

    def _whole(self, key: str, row: KeyRow, asker: str) -> Offer:
        targets = self._filled(row.few_holders or {})
        return Offer(key=key, asker=asker, targets=targets, is_whole=True)

    def _filled(self, targets: Mapping[str, bytes | None]) -> dict[str, bytes | None]:
        return {doi: target and self._listed.get(doi, target) for doi, target in targets.items()}


def _registered(key: str, asker: str) -> Offer:
    return Offer(key=key, asker=asker, targets={key[1:]: b""})
