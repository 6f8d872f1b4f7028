"""`status`: where a deployment stands, from its states and its broker."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from citecore.errors import IncompleteError, StateError
from citecore.kafka import control
from citecore.kafka.layout import Offsets
from citecore.kafka.settings import PIPELINE_SINK_GROUP, Kafka
from citecore.storage.state import read_manifest, with_slots
from citestream.operations import lacking
from citestream.operations.abandon import can_be_abandoned
from producers.follow.apis import utc
from producers.follow.watermark import WATERMARK, Watermark
from producers.unfinished import Unfinished, read_unfinished
from sinks.feed.read import latest_seq
from sinks.loads import read_unfinished_loads
from sinks.standing import read_standing
from sinks.store.locate import locate, when_complete
from sinks.store.view import View

if TYPE_CHECKING:
    from citecore.kafka.topics import Topics

_RETRY_SECONDS = 5
"""For when a partition moves just as it is being opened."""
_NAMED_FILES = 3

Status = dict[str, Any]


def collect(states: Sequence[Path], kafka: Kafka | None, group: str | None, now: float) -> Status:
    """What one source cannot tell is None: counts need a state, lag needs the broker.

    Without a `group`, the sinks' is that of the states, or else the usual one.
    """
    status: Status = dict.fromkeys(("settled", "counts", "lag", "dead_letters", "lacking"))
    status["caveats"] = []
    facts: Mapping[bytes, bytes] = {}
    ends = None
    states = with_slots(states)
    if kafka and states and read_manifest(states[0])["role"] == "embedded":
        status["caveats"].append("the state is an embedded one, so the broker was not asked")
    elif kafka:
        from citecore.kafka.topics import Topics

        topics = Topics(kafka, create=False)
        require_sinks_of(states, topics)
        standing = next(filter(None, map(read_standing, states)), None)
        ends = _add_lags(status, topics, group or (standing.group if standing else None))
        if not ends and (hanging := topics.hanging_transaction(now)):
            status["caveats"].append(hanging)
        facts = topics.read_table("control")
        _add_lacking(status, lacking.on_kafka(facts))
        status["dead_letters"] = len(topics.read_table("dead-letters"))
    if states:
        stored_facts = when_complete(partial(_add_states, status, states, ends), _RETRY_SECONDS)
        facts = facts or stored_facts
    unfinished = read_unfinished(facts, now)
    status["unfinished"] = [each.name for each in unfinished]
    if states and not kafka and not facts:
        status["unfinished"] = read_unfinished_loads(_in_use(states))
    status["loads"] = [load_status(each) for each in unfinished if can_be_abandoned(each)]
    if status["unfinished"]:
        status["settled"] = False
    status["watermarks"] = {
        name: {"time": f"{utc(time)}Z", "age_seconds": round(now - time)}
        for name, saved in control.under(facts, control.BOOKMARK + WATERMARK).items()
        for time in [msgspec.json.decode(saved, type=Watermark).time]
    }
    return status


def _in_use(states: Sequence[Path]) -> list[Path]:
    """The sinks that readers go by: not one whose partitions others have long taken over."""
    return [claim.state for claim in locate(states).claims.values()]


def load_status(load: Unfinished) -> Status:
    """Return how far an unfinished load got. What an earlier release did not record is None."""
    return {
        "id": load.id,
        "name": load.name,
        "last_active": f"{utc(int(load.last_active))}Z",
        "records": load.progress.records if load.progress else None,
        "error": load.progress.error if load.progress else None,
        "unread_count": len(load.files) if load.has_rows else None,
        "unread": [file.name for file in islice(load.files.values(), _NAMED_FILES)],
    }


def describe_load(load: Status) -> list[str]:
    """Return lines that say how far a load got, given its `load_status`."""
    got = "" if load["records"] is None else f"{load['records']:,} records read, "
    lines = [f"{load['name']} (id {load['id']}): {got}last active {load['last_active']}"]
    if load["error"]:
        lines.append(f"stopped by: {load['error']}")
    if load["unread"]:
        more = load["unread_count"] - len(load["unread"])
        names = ", ".join(load["unread"]) + (f" and {more:,} more" if more else "")
        lines.append(f"not read to the end: {names}")
    return lines


def require_sinks_of(states: Sequence[Path], topics: "Topics") -> None:
    """Raise `StateError` for a state that was not made from these topics."""
    for state in states:
        if read_manifest(state).get("topics") != topics.identity():
            raise StateError(f"{state} is not the state of a sink of these topics")


def _add_lags(status: Status, topics: "Topics", group: str | None) -> Offsets | None:
    """Returns the ends of the topics if every stage that counts has reached them."""
    if not group:
        is_pipeline = not topics.has_run("sink") and topics.has_run("sink", PIPELINE_SINK_GROUP)
        group = PIPELINE_SINK_GROUP if is_pipeline else "sink"
    optional = [stage for stage in ("validate", "contributors") if topics.has_run(stage)]
    optional += ["match"] if topics.is_matching else []
    groups = {stage: stage for stage in ("extract", *optional)} | {"sink": group}
    status["lag"], ends = topics.lags(groups)
    if "validate" not in optional:
        status["lag"] |= topics.lags({"validate": "validate"})[0]
        status["caveats"].append(
            "`process validate` has never run: doubtful matches stay at their most likely reading"
        )
    status["settled"] = ends is not None
    return ends


def _add_states(status: Status, states: Sequence[Path], ends: Offsets | None) -> dict[bytes, bytes]:
    """Returns the bookmarks and other facts of an embedded state."""
    with View(partitions := locate(states)) as view:
        counts = view.counts()
        status["counts"] = {
            "citations": counts.citations,
            "crossref_dois": counts.crossref,
            "datacite_dois": counts.datacite,
            "changes": sum(map(latest_seq, states)),
            "partitions": len(partitions.paths),
            "all_partitions": partitions.total,
        }
        try:
            partitions.require()
        except IncompleteError as error:
            status["settled"] = False
            status["caveats"].append(str(error))
            return {}
        if partitions.load is None:
            database = view.database(0)
            status["dead_letters"] = sum(1 for _ in database.scan("dead-letters"))
            status["settled"] = view.load() != "partial" and not view.is_passing_on()
            _add_lacking(status, lacking.in_state(database))
            status["caveats"] += view.relation_caveats()
            return dict(database.scan("default"))
        if view.load() == "partial" or (ends and not view.is_at(ends)):
            status["settled"] = False
        status["caveats"] += view.caveats()
        return {}


def _add_lacking(status: Status, found: lacking.Lacking | None) -> None:
    if found is None:
        status["caveats"].append("what the works lack is counted when the state is next written")
    else:
        status["lacking"] = lacking.counts(found)
        if not any((status["lag"] or {}).values()):  # else it may all be on its way
            status["caveats"] += lacking.advice(found)


def describe(status: Status) -> str:
    return "\n".join(f"{label:14}{text}" for label, text in _rows(status))


def _rows(status: Status) -> Iterator[tuple[str, str]]:
    yield "settled", {True: "yes", False: "no", None: "unknown without --broker"}[status["settled"]]
    for load in status["loads"]:
        first, *others = describe_load(load)
        yield "unfinished", first
        how = "run it again" if load["unread_count"] is None else "replay the same data to its end"
        advice = f"unless it is running, {how}, or give it up: `citestream abandon {load['id']}`"
        yield from (("", line) for line in (*others, advice))
    for name in status["unfinished"]:
        if all(name != load["name"] for load in status["loads"]):
            yield "unfinished", name
    for caveat in status["caveats"]:
        yield "note", caveat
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
