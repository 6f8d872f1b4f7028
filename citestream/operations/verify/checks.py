"""All checks, in the order in which their findings are reported."""

from citecore import relations
from citecore.awaited import ROW_PREFIX, TABLE_OF_NEED
from citecore.runtime.workers import Pool
from citecore.storage.rocks import Database
from citestream.operations.verify import citations, counts, key_join, matching, statements, works
from citestream.operations.verify.findings import Findings
from citestream.operations.verify.scans import WORKS, Scan, run_checks
from citestream.operations.verify.tables import StageFacts, shared
from sinks.store.view import View

_SMALL_INDEX = 10_000
"""Citations and DOIs. So few are checked in less time than workers take to start."""


def pool_for(view: View, workers: int | None) -> Pool:
    """Return a pool of `workers`, or of the size that suits the index and the machine."""
    stored = view.counts()
    is_small = stored.citations + stored.crossref + stored.datacite < _SMALL_INDEX
    return Pool(workers or (1 if is_small else None))


def check_all(
    view: View, scratch: Database, stages: StageFacts, pool: Pool, findings: Findings
) -> None:
    """Run every check that the stages call for, and add what they find to `findings`."""
    with shared(view, scratch, stages) as handle:
        tables = handle.open()
        findings.has_earlier_joins = tables.has_earlier_joins
        strays = {1: (Scan("citations"), citations.find_strays)}
        others = (
            each
            for part in (works, statements, citations, key_join, matching, counts)
            for each in part.checks(tables)
        )
        checks = {0: (WORKS, citations.check_works), **dict(enumerate(others, 2))}
        totals = run_checks(checks, handle, pool, findings)
        findings.works = totals[citations.WORKS_CHECKED]
        counts.check_stores(handle, pool, totals, findings)
        if findings.citations != totals[citations.PRESENT]:  # else each one is accounted for
            run_checks(strays, handle, pool, findings)
        findings.add_queued()
        matching.check_counts(stages.match_counts, totals, findings)
        awaited = [(name, ROW_PREFIX) for name in TABLE_OF_NEED.values()]
        for name, prefix in (*awaited, ("works", relations.UNREAD + b" ")):
            for page in tables.of_stages[name].under(prefix):
                for key, _ in page:
                    findings.add_awaited(key.removeprefix(prefix).decode())
