"""`status`: where a deployment stands, from its states and its broker."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import msgspec

from citecore.kafka import control
from citecore.kafka.settings import PIPELINE_SINK_GROUP, Kafka
from citecore.state import read_manifest, with_slots
from producers.follow.apis import utc
from producers.follow.follower import WATERMARK, Watermark
from sinks.tail import latest_seq
from sinks.view import View, locate

Status = dict[str, Any]


def collect(states: Sequence[Path], kafka: Kafka | None, group: str, now: float) -> Status:
    """What one source cannot tell is None: counts need a state, lag needs the broker."""
    status: Status = dict.fromkeys(("settled", "counts", "lag", "dead_letters"))
    facts: Mapping[bytes, bytes] = {}
    if states := with_slots(states):
        with View(locate(states, partial=True)) as view:
            counts = view.counts()
            status["counts"] = {
                "citations": counts.citations,
                "crossref_dois": counts.crossref,
                "datacite_dois": counts.datacite,
                "changes": sum(map(latest_seq, states)),
                "partitions": len(view.partitions.paths),
                "all_partitions": view.partitions.total,
            }
            if read_manifest(states[0])["role"] == "embedded" and view.partitions.paths:
                database = view.database(0)
                facts = dict(database.scan("default"))
                status["dead_letters"] = sum(1 for _ in database.scan("dead-letters"))
                status["settled"] = True
    if kafka:
        from citecore.kafka.topics import INPUTS, Topics

        topics = Topics(kafka, create=False)

        def has_run(stage: str, name: str) -> bool:
            return max(topics.committed(name, *INPUTS[stage]).values()) >= 0

        groups = {"extract": "extract", "validate": "validate", "sink": group}
        if not has_run("sink", group) and has_run("sink", PIPELINE_SINK_GROUP):
            groups["sink"] = PIPELINE_SINK_GROUP
        if has_run("contributors", "contributors"):
            groups["contributors"] = "contributors"
        status["lag"], ends = topics.lags(groups)
        facts = topics.read_table("control")
        status["settled"] = ends is not None
        status["dead_letters"] = len(topics.read_table("dead-letters"))
    status["unfinished"] = control.unfinished(facts, now)
    if status["unfinished"]:
        status["settled"] = False
    status["watermarks"] = {
        name: {"time": f"{utc(time)}Z", "age_seconds": round(now - time)}
        for name, saved in control.under(facts, control.BOOKMARK + WATERMARK).items()
        for time in [msgspec.json.decode(saved, type=Watermark).time]
    }
    return status


def describe(status: Status) -> str:
    return "\n".join(f"{label:14}{text}" for label, text in _rows(status))


def _rows(status: Status) -> Iterator[tuple[str, str]]:
    yield "settled", {True: "yes", False: "no", None: "unknown without --broker"}[status["settled"]]
    for name in status["unfinished"]:
        yield "unfinished", name
    if counts := status["counts"]:
        yield "citations", f"{counts['citations']:,}"
        yield "DOIs", f"{counts['crossref_dois']:,} Crossref, {counts['datacite_dois']:,} DataCite"
        yield "change feed", f"{counts['changes']:,} changes"
        if counts["partitions"] < counts["all_partitions"]:
            yield "partitions", f"only {counts['partitions']} of {counts['all_partitions']}"
    if lag := status["lag"]:
        yield "lag", ", ".join(f"{stage} {count:,}" for stage, count in lag.items()) + " messages"
    for name, watermark in status["watermarks"].items():
        age = timedelta(seconds=max(watermark["age_seconds"], 0))
        yield "watermark", f"{name}: {watermark['time']} ({age} ago)"
    if status["dead_letters"] is not None:
        yield "dead letters", f"{status['dead_letters']:,}"
