"""All stages over one shard's rows, with function calls in place of topics."""

import logging
import uuid

import msgspec

from citecore.aliases import Alias, Recall
from citecore.join import Retell
from citecore.keys import skeleton_changes
from citecore.statements import UPDATE
from citecore.storage.rocks import Database
from citestream.runners.embedded.shuffle import Events
from processors.extract import stage as extract
from processors.extract import stated_citations, winners
from processors.extract.changes import ExtractOutput
from processors.extract.citing import Extracted
from processors.extract.corrections import correct
from processors.losses import log_losses
from processors.match.join.events import Subjects
from processors.resolve.stage import Validator
from producers.destinations.protocol import Tally
from sinks.store.update import StoreUpdate
from sinks.store.view import POSTPONED

MATCH_TABLE = "match"
MATCHING = b"matching"
"""The meta row of a state in which matching is on."""
ONLY_PREFIX = b"only prefix"
"""A meta row of some temporary states: how the only DOIs start that are worth registering."""


class Postponed(msgspec.Struct):
    """A row of the table `POSTPONED`: events that a commit leaves for the next."""

    retellings: list[Retell]
    match_retellings: list[Retell] = []


class Stages:
    """Runs the stages for one commit. They change tables in memory, and the store by `update`."""

    def __init__(self, database: Database, update: StoreUpdate, now: float) -> None:
        self._update, self._now = update, now
        self._works, index = database.table("works"), database.table("index")
        self._validator = Validator(index, database.table("holders"), database.table("waiting"))
        self._postponed, self._matcher = database.table(POSTPONED), None
        self._prefix = (database.meta.get(ONLY_PREFIX) or b"").decode()
        if database.meta.get(MATCHING) is not None:
            from processors.match.join.stage import Matcher

            self._matcher = Matcher(database.table(MATCH_TABLE), index, has_all_partitions=True)
        self.tally = Tally()
        """Counts the versions that have lost."""

    def take(self, events: Events, out: Events) -> None:
        """Pass events through each stage once. Add to `out` what must go to another DOI or key."""
        extracted = self._extract(events)
        stated = stated_citations.complete(self._works, extracted)
        aliases = [event for event in extracted.for_sinks if isinstance(event, Alias)]
        out.recalls += (event for event in extracted.for_sinks if isinstance(event, Recall))
        out.holdings += (holding.as_change() for holding in extracted.holdings)
        out.questions += extracted.questions
        out.notifications += (*extracted.claims, *stated)
        # Only a notice is made of several owners' statements. Any other row has one writer.
        out.statements += [each for each in extracted.statements if each.kind == UPDATE]

        registrations = (*events.registrations, *extracted.registrations)
        news = self._update.register([r for r in registrations if r.doi.startswith(self._prefix)])
        self._update.describe(extracted.descriptions)
        self._update.file_statements([s for s in extracted.statements if s.kind != UPDATE])
        self._update.file_statements(events.statements)
        self._update.note_recalls([*aliases, *events.recalls])
        self._update.cite(
            (work.citations for work in extracted.first),
            (work.citations for work in extracted.revised),
        )

        registered = [new.doi for new in news]
        out.holdings += skeleton_changes(registered)
        out.notifications += self._validator.announce(registered)
        out.notifications += self._validator.hold(events.holdings)
        out.notifications += self._validator.ask(events.questions)
        out.notifications += self._validator.retell(events.retellings)
        later = Postponed(self._validator.postponed())

        if self._matcher:
            matched = self._matcher.take(
                subjects=Subjects(events.targets, events.reference_lists),
                winners=events.winners,
                corrections=events.corrections,
                registered=registered,
                aliases=[*events.aliases, *aliases],
                events=[*events.join_events, *events.match_retellings],
            )
            out.join_events += matched.events
            out.notifications += matched.matched
            later.match_retellings = matched.postponed
        if later.retellings or later.match_retellings:
            self._postponed.put(uuid.uuid4().hex.encode(), msgspec.msgpack.encode(later))

    def _extract(self, events: Events) -> ExtractOutput:
        extracted, works = ExtractOutput(), self._works
        batch = Extracted(
            works=events.works, descriptions=events.descriptions, stated=events.stated
        )
        extract.take(works, batch, extracted, self._now)
        extract.hear(works, events.notifications, extracted)
        correct(works, events.corrections, extracted)
        earlier_rows = ((doi.encode(), row) for doi, row in events.earlier_rows)
        winners.upgrade(works, earlier_rows, extracted, self._now)
        log_losses(extracted.losses, dated_level=logging.DEBUG)  # the summary counts them
        self.tally.lost_versions += len(extracted.losses)
        self.tally.lost_undated += sum(not loss.is_dated for loss in extracted.losses)
        return extracted
