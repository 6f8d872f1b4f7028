"""`verify` on an embedded state, which has the works and the citations in one store."""

from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from citecore.runtime.workers import Pool
from citecore.settings import FeedSettings
from citecore.storage.rocks import Database
from citecore.storage.state import read_manifest
from citestream.operations.verify.checks import check_all, pool_for
from citestream.operations.verify.counts import counted
from citestream.operations.verify.findings import Findings
from citestream.operations.verify.tables import StageFacts
from citestream.runners.embedded.index import EmbeddedIndex
from citestream.runners.embedded.stages import MATCH_TABLE, MATCHING
from processors.match.join.counts import read_counts
from processors.resolve.upgrade import SKELETONS
from producers.replay import BOOKMARK_OF_INPUT
from sinks.feed.write import current_file
from sinks.store.locate import locate
from sinks.store.view import View


def verify(
    state: Path, scratch: Database, findings: Findings, *, repair: bool, workers: int | None
) -> None:
    """Without `repair` it only reads, and may run beside a writer."""
    with ExitStack() as stack:
        index = None
        if repair:
            feed = FeedSettings() if current_file(state).exists() else None
            index = EmbeddedIndex(state, repair=read_manifest(state)["repair"], feed=feed)
            stack.enter_context(index).commit()
        with View(locate([state])) as view, pool_for(view, workers) as pool:
            check_all(view, scratch, _stage_facts(view.database(0)), pool, findings)
        if index and findings.counts:
            _repair(index, findings, workers)


def _stage_facts(database: Database) -> StageFacts:
    stages, counts = {"extract", "validate"}, None
    if any(database.scan("contributors")):
        stages.add("contributors")
    if database.meta.get(MATCHING) is not None:
        stages.add("match")
        counts = read_counts(database.table(MATCH_TABLE))
    return StageFacts(frozenset(stages), SKELETONS.is_done(database.meta), counts)


def _repair(index: EmbeddedIndex, findings: Findings, workers: int | None) -> None:
    corrections = findings.corrections()
    while some := list(islice(corrections, 100)):
        index.correct(some)
        index.commit()
    if findings.counts["incomplete"]:
        index.forget_bookmarks(BOOKMARK_OF_INPUT)
    if findings.counts["miscounted"]:
        index.store.recount(counted(index.store.database))
    with Pool(workers) as pool:
        index.finish_counts(pool)
    index.flush()
