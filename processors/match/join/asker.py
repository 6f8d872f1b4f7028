"""A work's references: probing for them, weighing what is offered, and saying what they match.

| row                         | holds                                                    |
|-----------------------------|----------------------------------------------------------|
| `W <citing>`                | the version of its list, and the ids of its references   |
| `R <citing> TAB <id>`       | a reference, until one of its identifiers is registered  |
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import msgspec
import orjson

from citecore.events import Correction, Version
from citecore.matched import Finding, Matched
from citecore.storage.tables import Table
from processors.match.join.counts import read_counts, write_counts
from processors.match.join.events import DOI_KEY, Citer, Offer, OpenReference, Outgoing, Probe
from processors.match.join.subjects import keys_of
from processors.match.rules import decision
from processors.match.rules.clues import Clues, clues_of
from processors.match.rules.decision import BestCandidate, Contenders


class ListRow(msgspec.Struct, array_like=True, gc=False):
    indexed: int = -1
    digest: str = ""
    ids: list[str] = []
    hopeless: int = 0
    """How many more references have no identifier, and too little else for any key."""
    year: int = 0


class ReferenceRow(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    reference: bytes
    keys: tuple[str, ...] = ()
    """Those that it has probed, but for its DOIs'. Other rules would make others of it."""
    dois: list[str] = []
    unanswered: list[str] = []
    """Those of `dois` of which it is not known yet whether they are registered."""
    contenders: Contenders = {}
    choice: BestCandidate | None = None
    part: int = 0
    year: int = 0
    """These two are as in `OpenReference`."""

    def scorer(self, citing: str) -> decision.CandidateScorer:
        """Return what weighs the targets that are offered to this reference of `citing`."""
        clues = clues_of(orjson.loads(self.reference), self.part)
        return decision.CandidateScorer(clues, citing, self.year)


_encode = msgspec.msgpack.Encoder().encode
decode_work = msgspec.msgpack.Decoder(ListRow).decode
decode_reference = msgspec.msgpack.Decoder(ReferenceRow).decode


def listed_versions(table: Table, dois: Sequence[str]) -> list[Version | None]:
    """Return the version of each work's stored list, or None if it has none."""
    rows = table.get_many([f"W{doi}".encode() for doi in dois])
    works = (decode_work(row) if row else None for row in rows)
    return [Version(work.indexed, work.digest) if work else None for work in works]


class Asker:
    """For one batch. Its table has all its changes after `save`."""

    def __init__(self, table: Table, out: Outgoing) -> None:
        self._table, self._out, self._counts = table, out, read_counts(table)

    def save(self) -> None:
        write_counts(self._table, self._counts)

    def update(self, citers: Sequence[Citer]) -> None:
        """Take in lists of references. Only the references that come or go cost anything."""
        keys = [f"W{citer.doi}".encode() for citer in citers]
        stored = dict(zip(keys, self._table.get_many(keys), strict=True))
        for key, citer in zip(keys, citers, strict=True):
            old = decode_work(encoded) if (encoded := stored[key]) else ListRow()
            if (citer.version, citer.year) < (Version(old.indexed, old.digest), old.year):
                continue
            version, known = citer.version, set(old.ids)
            gone = [f"{citer.doi}\t{id_}" for id_ in old.ids if id_ not in citer.questions]
            for asker, row in self._rows(gone).items() if gone else ():
                self._drop(asker, row)
            ids = [
                id_
                for id_, question in citer.questions.items()
                if id_ in known or self._add(f"{citer.doi}\t{id_}", question)
            ]
            hopeless = len(citer.questions) - len(ids)
            self._counts.unidentified += hopeless - old.hopeless
            new = ListRow(version.indexed, version.digest, ids, hopeless, citer.year)
            if new != old:
                stored[key] = self._table.changes[key] = _encode(new)

    def hear(self, offers: Iterable[Offer]) -> None:
        """Weigh what is offered. An offer can outlive its reference, or come twice."""
        by_asker: dict[str, list[Offer]] = defaultdict(list)
        for offer in offers:
            by_asker[offer.asker].append(offer)
        for asker, row in self._rows(list(by_asker)).items():
            own = by_asker[asker]
            if any(offer.targets for offer in own if offer.key[0] == DOI_KEY):
                self._drop(asker, row)
                continue
            before = _encode(row)
            if not row.unanswered:
                self._weigh(asker, row, [offer for offer in own if offer.key in row.keys])
            else:
                answered = {offer.key[1:] for offer in own if offer.key[0] == DOI_KEY}
                row.unanswered = [doi for doi in row.unanswered if doi not in answered]
                if not row.unanswered:
                    row.keys = keys_of(row.reference, row.part)
                    self._probe(asker, row, row.keys)
            if (after := _encode(row)) != before:
                self._table.put(f"R{asker}".encode(), after)

    def correct(self, correction: Correction) -> None:
        """Match anew the references that `verify` has found at fault, or drop the strays."""
        citing, key = correction.citing, f"W{correction.citing}".encode()
        self._counts.unidentified += correction.miscount[0]
        self._counts.matched += correction.miscount[1]
        work = decode_work(encoded) if (encoded := self._table.get(key)) else ListRow()
        rows = self._rows([f"{citing}\t{id_}" for id_ in (*work.ids, *correction.references)])
        for id_ in correction.references:
            self._out.matched.append(Matched(citing=citing, reference_id=id_, finding=None))
            if row := rows.get(asker := f"{citing}\t{id_}"):
                self._drop(asker, row)
                if id_ in work.ids:
                    self._add(asker, OpenReference(row.reference, row.dois, row.part, row.year))
        if correction.needs_replay and encoded:  # which then adds any reference that has no row
            work.ids = [id_ for id_ in work.ids if f"{citing}\t{id_}" in rows]
            self._table.put(key, _encode(work))

    def _rows(self, askers: list[str]) -> dict[str, ReferenceRow]:
        rows = self._table.get_many([f"R{asker}".encode() for asker in askers])
        return {a: decode_reference(row) for a, row in zip(askers, rows, strict=True) if row}

    def _add(self, asker: str, question: OpenReference) -> bool:
        """Store a reference and probe for it. Returns False, and does not, if it has no key."""
        reference, dois, part = question.reference, question.dois, question.part
        # Most DOIs turn out to be registered, so a reference's own keys wait for that answer.
        keys = () if dois else keys_of(reference, part)
        if not (dois or keys):
            return False
        row = ReferenceRow(reference, keys, dois, dois, {}, None, part, question.year)
        self._table.changes[f"R{asker}".encode()] = _encode(row)
        self._probe(asker, row, keys or [DOI_KEY + doi for doi in dois])
        self._counts.unidentified += 1
        return True

    def _drop(self, asker: str, row: ReferenceRow) -> None:
        self._table.delete(f"R{asker}".encode())
        self._probe(asker, row, all_keys(row), is_open=False)
        self._counts.unidentified -= 1
        self._choose(asker, row, None, None)

    def _probe(
        self, asker: str, row: ReferenceRow, keys: Iterable[str], is_open: bool = True
    ) -> None:
        has_issn, send = b'"ISSN"' in row.reference, self._out.events.append
        for key in keys:
            send(Probe(key=key, asker=asker, is_open=is_open, has_issn=has_issn))

    def _weigh(self, asker: str, row: ReferenceRow, offers: list[Offer]) -> None:
        if not offers:
            return
        scorer = row.scorer(asker.partition("\t")[0])
        for offer in offers:
            known = row.contenders.pop(offer.key, {})
            own = {} if offer.is_whole else {d: known[d] for d in known if d not in offer.targets}
            if own := own | scorer.contenders({offer.key: offer.targets}).get(offer.key, {}):
                row.contenders[offer.key] = own
        self._choose(asker, row, decision.choose(row.contenders), scorer.clues)

    def _choose(
        self, asker: str, row: ReferenceRow, choice: BestCandidate | None, clues: Clues | None
    ) -> None:
        if choice == row.choice:
            return
        self._counts.matched += (choice is not None) - (row.choice is not None)
        row.choice, finding = choice, None
        if choice and clues:
            raw_match, reference = decision.raw_match(choice, clues), row.reference.decode()
            finding = Finding(*choice[:3], raw_match, reference, choice.score)
        citing, _, id_ = asker.partition("\t")
        self._out.matched.append(Matched(citing=citing, reference_id=id_, finding=finding))


def all_keys(row: ReferenceRow) -> list[str]:
    """Return the keys that a reference has probed, those of its DOIs included."""
    return [*(DOI_KEY + doi for doi in row.dois), *row.keys]
