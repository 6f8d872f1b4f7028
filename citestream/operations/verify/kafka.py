"""`verify` on Kafka: the sinks' stores against the stages' tables, rebuilt from the topics."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from citecore.errors import IncompleteError
from citecore.kafka import control
from citecore.kafka.layout import Offsets
from citecore.kafka.outbox import Outbox
from citecore.kafka.topics import Topics
from citecore.storage.rocks import Database
from citecore.storage.state import with_slots
from citestream.operations.status import require_sinks_of
from citestream.operations.verify.changelogs import rebuild_tables
from citestream.operations.verify.checks import check_all, pool_for
from citestream.operations.verify.findings import Findings
from producers.replay import BOOKMARK_OF_INPUT
from sinks.store.locate import locate, when_complete
from sinks.store.view import View


def verify(
    topics: Topics,
    states: Sequence[Path],
    scratch: Database,
    findings: Findings,
    *,
    repair: bool,
    wait: float,
    workers: int | None,
) -> None:
    """Compare as of a moment when all has settled, for which it waits up to `wait` seconds."""
    require_sinks_of(with_slots(states), topics)
    stages = [
        "extract",
        *(stage for stage in ("validate", "contributors") if topics.has_run(stage)),
    ]
    stages += ["match"] if topics.is_matching else []
    view, ends = when_complete(partial(_settled_view, topics, states, stages), wait)
    with view, pool_for(view, workers) as pool:
        facts = rebuild_tables(topics, stages, ends, scratch, pool)
        check_all(view, scratch, facts, pool, findings)
    if repair and findings.counts:
        outbox = Outbox(topics)
        outbox.corrections(findings.corrections())
        if findings.counts["miscounted"]:
            outbox.recount()
        read_before = control.under(
            topics.read_table("control"), control.BOOKMARK + BOOKMARK_OF_INPUT
        )
        for name in read_before if findings.counts["incomplete"] else ():
            outbox.control(control.BOOKMARK + BOOKMARK_OF_INPUT + name, None)
        outbox.flush()


def _settled_view(
    topics: Topics, states: Sequence[Path], stages: Sequence[str]
) -> tuple[View, Offsets]:
    """Stores that hold all that the extractors have sent, and the ends of the topics just then."""
    view = View(locate(states))
    try:
        view.databases()
        lags, ends = topics.lags({stage: stage for stage in stages})
        changelog = topics.ends(*(f"{stage}-changelog" for stage in stages))
        if not (ends and view.is_at(ends) and ends.items() >= topics.ends("works").items()):
            behind = ", ".join(stage for stage, lag in lags.items() if lag) or "a sink"
            raise IncompleteError(
                f"the flow has not settled ({behind} is behind): see that the services run, and"
                " pause the producers or give a longer --wait"
            )
    except BaseException:
        view.close()
        raise
    return view, ends | changelog
