"""The match stage on one table: the three roles of the join, whose rows share no key."""

from collections.abc import Iterable, Sequence

from citecore.aliases import Alias
from citecore.storage.tables import Table
from processors.match.join import holder
from processors.match.join.asker import Asker
from processors.match.join.events import JoinEvent, Listing, Offer, Outgoing, Probe
from processors.match.join.owner import Owner
from processors.match.join.subjects import Subjects


def take(
    table: Table,
    index: Table,
    *,
    subjects: Subjects | None = None,
    registered: Iterable[str] = (),
    aliases: Sequence[Alias] = (),
    events: Sequence[JoinEvent] = (),
    has_all_partitions: bool = False,
) -> Outgoing:
    """Take in a batch. The events that come of it must be taken in, in order, at their homes.

    `index` is the table of registered DOIs, and `registered` names those that it has just got.
    A table that `has_all_partitions` stores each target once. All events in flight must then be
    taken in before any more subjects or aliases.
    """
    out, subjects = Outgoing(), subjects or Subjects()
    owner, asker = Owner(table, index), Asker(table, out)
    out.events += holder.update(table, [*subjects.holders, *aliases], has_all_partitions)
    asker.update(subjects.citers)
    offers = [event for event in events if isinstance(event, Offer)]
    holder.fill_in(table, (offer.targets for offer in offers))
    asker.hear(offers)
    asker.save()
    out.events += owner.announce(registered)
    out.events += owner.list_targets([event for event in events if isinstance(event, Listing)])
    out.events += owner.answer([event for event in events if isinstance(event, Probe)])
    owner.save()
    return out
