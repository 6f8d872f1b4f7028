"""The passes that a writer makes when it opens a state: after an upgrade, or for a new stage.

Each commits page by page, shows its progress, and goes on after a kill.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial

from citecore import relations
from citecore.aliases import Alias
from citecore.awaited import UPGRADE, Winner
from citecore.kafka import control
from citecore.runtime.clock import Clock
from citecore.runtime.health import Heartbeat
from citecore.runtime.progress import Progress
from citecore.storage.passes import OldRows, Pass
from citecore.storage.rocks import Row
from citecore.storage.tables import Table
from citestream.runners.embedded.batches import Batches
from citestream.runners.embedded.shuffle import Events
from citestream.runners.embedded.stages import MATCH_TABLE, MATCHING
from processors.extract import winners
from processors.extract.statements import await_relations
from processors.match.join import upgrade as match_upgrade
from processors.resolve import upgrade
from processors.resolve.stage import Validator
from sinks.store import described, recalls
from sinks.store.write import read_counts

log = logging.getLogger(__name__)

_DATACITE = Pass(b"\0earlier descriptions")


class Upgrades:
    def __init__(self, batches: Batches, clock: Clock, heartbeat: Heartbeat) -> None:
        self._batches, self._clock, self._heartbeat = batches, clock, heartbeat
        self._store, self._database = batches.store, batches.store.database

    def run(self, matches: bool, has_contributors: bool, relates: bool) -> None:
        """Make the passes that are due. On a new state they find nothing, and end at once."""
        self._convert("waiting", upgrade.NUMBERED_ASKERS, self._move_askers)
        self._convert(MATCH_TABLE, match_upgrade.NUMBERED_MEMBERS, match_upgrade.move_members)
        self._make("the upgrade of the index", upgrade.SKELETONS, "index", self._add_skeletons)
        # Before the works, as readers take the end of that pass to mean that all are counted.
        self._make(
            "the upgrade of DataCite", _DATACITE, described.DESCRIPTIONS, self._await_datacite
        )
        self._make("the upgrade of the works", UPGRADE, "works", self._upgrade_works)
        if matches:
            if self._database.meta.get(MATCHING) is None:
                self._begin_matching()
            self._tell_winners("matching", lambda found: self._batches.send(Events(winners=found)))
        if has_contributors:
            self._tell_winners("contributors", self._await_contributors)
        if relates:
            self._begin_relations()

    def _convert(
        self, name: str, old: OldRows, convert: Callable[[Table, list[Row]], None]
    ) -> None:
        """Replace a table's rows of an earlier format. No stage may run before that has ended."""
        table = self._database.table(name)
        if not old.are_in(table):
            return
        total, done = sum(map(len, self._database.scan_pages(name, old.start, old.stop))), 0
        with Progress(f"The upgrade of the table `{name}`", total) as progress:
            for rows in old.take_pages(table):
                convert(table, rows)
                self._store.commit(sync=False)
                self._heartbeat()
                progress.show(done := done + len(rows))

    def _move_askers(self, waiting: Table, rows: list[Row]) -> None:
        validator = Validator(self._store.index, self._database.table("holders"), waiting)
        upgrade.move_askers(validator, rows)

    def _begin_matching(self) -> None:
        """Tell the match stage of the aliases that are known, which a replay would not repeat."""
        self._database.meta.put(MATCHING, b"on")
        self._batches.send(
            Events(aliases=[Alias(*pair) for pair in recalls.aliases(self._database)])
        )
        self._batches.commit()
        if self._store.citations:
            log.warning("Matching knows only the works that come from now on: replay all inputs")

    def _begin_relations(self) -> None:
        works = self._database.table("works")
        if is_new := not relations.is_on(works):
            works.put(relations.SWITCH, b"on")
        self._tell_winners("relations", partial(await_relations, works))
        if is_new and (count := relations.count_unread(works)):
            log.warning(
                "%d works came before --relations: replay their files to read theirs", count
            )

    def _tell_winners(self, stage: str, take: Callable[[list[Winner]], object]) -> None:
        def of_crossref(rows: list[Row]) -> None:
            take(list(winners.winners_in(rows, self._clock.now())))

        def of_datacite(rows: list[Row]) -> None:
            take(
                winners.of_datacite(
                    (doi.decode(), described.decode_row(row)[0]) for doi, row in rows
                )
            )

        for table, take_page in (("works", of_crossref), (described.DESCRIPTIONS, of_datacite)):
            step = Pass(f"\0winners in {table} for {stage}".encode())
            self._make(f"the start of {stage}", step, table, take_page)

    def _add_skeletons(self, rows: list[Row]) -> None:
        self._batches.send(
            Events(holdings=[each.as_change() for each in upgrade.holdings_of(rows)])
        )

    def _await_datacite(self, rows: list[Row]) -> None:
        ranks = ((doi.decode(), described.decode_row(row)[0]) for doi, row in rows)
        winners.await_datacite(self._database.table("works"), ranks)

    def _upgrade_works(self, rows: list[Row]) -> None:
        self._batches.send(Events(earlier_rows=[(doi.decode(), row) for doi, row in rows]))

    def _await_contributors(self, found: Sequence[Winner]) -> None:
        """DataCite's copies of Crossref works, and its records with no creator, name no author."""
        from processors.contributors.stage import await_winners

        store, dois = self._store, [winner.doi.encode() for winner in found]
        said = store.database.table(described.DESCRIPTIONS).get_many(dois)
        facts = zip(
            found, store.index.get_many(dois), map(described.description_in, said), strict=True
        )
        with_say = [
            winner
            for winner, registry, description in facts
            if winner.registry == "crossref"
            or (registry == b"datacite" and description and description.author_count)
        ]
        store.set_contributors(await_winners(self._database.table("contributors"), with_say))

    def _make(
        self, name: str, step: Pass, table: str, take_page: Callable[[list[Row]], None]
    ) -> None:
        """Make a pass over a table. Meanwhile a mark keeps `status` from being settled."""
        database = self._database
        counts, done, mark = read_counts(database), 0, (control.PRODUCING + name).encode()
        with Progress(name.capitalize(), counts.crossref + counts.datacite) as progress:
            while not step.is_done(database.meta):
                if rows := step.next_page(database.meta, partial(database.scan, table)):
                    take_page(rows)
                is_last = step.is_done(database.meta)
                database.meta.changes[mark] = None if is_last else b"%d" % self._clock.now()
                self._batches.commit(sync=False)
                self._heartbeat()
                if rows:
                    progress.show(done := done + len(rows))
