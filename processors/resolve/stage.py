"""The validate stage: it owns the keys of `citecore.keys`, and tells their askers who holds them.

Its tables are partitioned by key, so no processor needs the whole index. A DOI is a key too, which
the index of registered DOIs answers; that is asked where a skeleton has too many holders, and by
rows of format 1.

| table     | has the rows of `citecore.join` for |
|-----------|-------------------------------------|
| `holders` | skeletons and aliases               |
| `waiting` | DOIs, each after a `?`              |
"""

from collections.abc import Iterable, Sequence

from citecore.events import Answer, Question
from citecore.join import Change, KeyJoin, KeyRow, Retell
from citecore.keys import ALIAS, SKELETON, Asking, Holders
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.tables import Table


class Validator:
    """Runs the stage for one commit. Its tables share no key, so one table may serve as all."""

    def __init__(self, index: Table, holders: Table, waiting: Table) -> None:
        self._index = index
        self.keys, self.dois = KeyJoin(holders), KeyJoin(waiting, "?")

    def ask(self, questions: Sequence[Question | Asking]) -> list[Answer | Holders]:
        """Answer what can be answered now, and keep the askers that may hear more."""
        of_dois = [each for each in questions if isinstance(each, Question)]
        found = self._index.get_many([question.doi.encode() for question in of_dois])
        known = {q.doi for q, row in zip(of_dois, found, strict=True) if row in REGISTRY_OF_ROW}
        self.dois.ask([(q.doi, q.citing, b"") for q in of_dois if q.doi not in known])
        of_keys = [each for each in questions if isinstance(each, Asking)]
        rows = self.keys.ask([(asking.key, asking.citing, b"") for asking in of_keys])
        return [
            *(Answer(q.doi, q.citing) for q in of_dois if q.doi in known),
            *(_holders(a.key, rows[a.key], a.citing) for a in of_keys if rows[a.key].holders),
        ]

    def hold(self, changes: Sequence[Change]) -> list[Holders]:
        """Record who holds keys, and tell the askers of each key whose holders have changed."""
        return [
            _holders(key, row, asker)
            for key, row, _ in self.keys.hold(changes)
            for asker in self.keys.askers(key, row)
        ]

    def announce(self, registered: Iterable[str]) -> list[Answer]:
        """Answer, and forget, the kept questions about DOIs that have just been registered."""
        return [Answer(doi, citing) for doi, citing in self.dois.remove_askers(registered)]

    def retell(self, events: Sequence[Retell]) -> list[Answer | Holders]:
        """Tell more of the askers that an earlier commit has `postponed`."""
        of_keys = [event for event in events if event.key.startswith((SKELETON, ALIAS))]
        rows = self.keys.read(event.key for event in of_keys)
        return [
            *self.announce(e.key for e in events if not e.key.startswith((SKELETON, ALIAS))),
            *(
                _holders(event.key, row, asker)
                for event in of_keys
                if (row := rows.get(event.key))
                for asker in self.keys.askers(event.key, row, event.start, event.stop)
            ),
        ]

    def postponed(self) -> list[Retell]:
        """Take away the events that a later commit must `retell`."""
        events = self.keys.postponed + self.dois.postponed
        self.keys.postponed, self.dois.postponed = [], []
        return events


def holders_in(row: KeyRow | None) -> list[str] | None:
    """Return a key's holders in order, or None if they are too many."""
    holders = row.few_holders if row else {}
    return None if holders is None else sorted(holders)


def _holders(key: str, row: KeyRow, citing: str) -> Holders:
    return Holders(key=key, citing=citing, dois=holders_in(row))
