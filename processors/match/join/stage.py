"""The match stage on one table: the three roles of the join, whose rows share no key."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from citecore.aliases import Alias
from citecore.awaited import Awaited, Winner
from citecore.events import Correction
from citecore.join import Retell
from citecore.storage.tables import Table
from processors.match.join import holder
from processors.match.join.asker import Asker, listed_versions
from processors.match.join.events import (
    Citer,
    Holder,
    JoinEvent,
    Listing,
    Offer,
    Outgoing,
    Probe,
    Subjects,
)
from processors.match.join.owner import Owner


class Matcher:
    """Runs the stage for one commit. `index` is the table of registered DOIs.

    A table that `has_all_partitions` stores each target once. All subjects and winners of the
    commit must then be taken in before any events.
    """

    def __init__(self, table: Table, index: Table, *, has_all_partitions: bool = False) -> None:
        self._table, self._owner = table, Owner(table, index, as_digests=has_all_partitions)

    def take(
        self,
        *,
        subjects: Subjects | None = None,
        winners: Sequence[Winner] = (),
        corrections: Sequence[Correction] = (),
        registered: Iterable[str] = (),
        aliases: Sequence[Alias] = (),
        events: Sequence[JoinEvent] = (),
    ) -> Outgoing:
        """Take in a batch. The events that come of it must be taken in, in order, at their homes.

        `registered` names the DOIs that the index has just got. `winners` are versions that won
        before the stage was on: see `citecore.awaited`.
        """
        table, owner, out = self._table, self._owner, Outgoing()
        subjects, awaited, asker = subjects or Subjects(), Awaited(table), Asker(table, out)
        lacked, blanks = lacking(table, winners)
        awaited.add(lacked)
        holders = [*blanks.holders, *awaited.admit_records(subjects.holders)]
        out.events += holder.update(table, [*holders, *aliases])
        asker.update([*blanks.citers, *awaited.admit_lists(subjects.citers)])
        for correction in corrections:
            out.events += holder.correct(table, correction)
            asker.correct(correction)
        by_type: dict[type, list[Any]] = defaultdict(list)
        for event in events:
            by_type[type(event)].append(event)
        offers = by_type[Offer]
        holder.fill_in(table, [offer.targets for offer in offers if offer.targets])
        asker.hear(offers)
        asker.save()
        out.events += owner.announce(registered)
        out.events += owner.list_targets(by_type[Listing])
        out.events += owner.answer(by_type[Probe])
        out.events += owner.retell(by_type[Retell])
        out.postponed, owner.join.postponed = owner.join.postponed, []
        return out


def lacking(table: Table, winners: Sequence[Winner]) -> tuple[list[Winner], Subjects]:
    """Return the winners that the table lacks, and blanks to replace the losers that it has."""
    dois, blanks, lacked = [winner.doi for winner in winners], Subjects(), []
    ranks, versions = holder.ranks(table, dois), listed_versions(table, dois)
    for winner, rank, version in zip(winners, ranks, versions, strict=True):
        record, listed = winner.record, winner.listed
        if rank and not winner.outranks(rank):
            record = None
        elif rank:
            blanks.holders.append(Holder(winner.doi, winner.lowest_rank(), [], b""))
        if version and listed and version >= listed:
            listed = None
        elif version and listed:
            blanks.citers.append(Citer(winner.doi, listed, {}))
        if record or listed:
            lacked.append(Winner(winner.doi, winner.registry, record, listed))
    return lacked, blanks
