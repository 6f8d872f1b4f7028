"""`pipeline --broker`: the whole flow through Kafka, with the services as child processes."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from citecore.errors import BrokerError, CitestreamError, StateError
from citecore.kafka import control
from citecore.kafka.layout import Offsets
from citecore.kafka.outbox import Outbox
from citecore.kafka.settings import PIPELINE_SINK_GROUP, Kafka
from citecore.kafka.topics import Topics
from citecore.runtime.children import Child
from citecore.runtime.clock import stopped_by_signals
from citecore.runtime.health import Health
from citecore.runtime.workers import Pool
from citecore.settings import FeedSettings
from citestream.reader.references import count_cited
from citestream.runners.job import Job
from citestream.runners.sources import Sources
from citestream.summary import Summary, with_export, with_matching
from processors.contributors.settings import OrcidSettings
from producers.destinations.kafka import KafkaDestination
from sinks.export.files import export
from sinks.export.outputs import Outputs
from sinks.readiness import require_first_load
from sinks.store.locate import locate
from sinks.store.view import View

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10
_OUTAGE_SECONDS = 300
_PROCESSORS = ".processors"


def run(job: Job, kafka: Kafka, sources: Sources, outputs: Outputs) -> Summary:
    """The outputs cover everything on the topics, also what earlier runs have put there."""
    topics = Topics(kafka, matching=job.match)
    job = replace(job, match=topics.is_matching)
    with Pool(job.workers) as pool, job.directory(sources, outputs, topics.identity()) as state:
        if job.http_fallback:
            _forget_resolved(topics)
        destination = KafkaDestination(topics, relations=job.relations)
        if job.contributors:
            from processors.agents.contributors import load_index

            folder = state / _PROCESSORS / "contributors"
            destination.passed_over = load_index(topics, folder, job.contributors)
        with _services(job, kafka, state) as services:
            tally = sources.load(destination, pool, job.strict, lambda _: _check(services))
            _settle(topics, state, services, asks_http=job.http_fallback is not None)
        letters = list(destination.dead_letters())
        tally.dead_letters = len(letters)
        summary = job.summarise(tally, letters, outputs)
        if job.match:
            from citestream.reader.bibliography import Catalogue

            with Catalogue([state]) as catalogue:
                summary = with_matching(summary, catalogue.counts())
        with View(locate([state])) as view:
            if view.unfinished_loads():
                require_first_load(view, outputs)
        log.info("Writing the outputs")
        with View(locate([state], as_stored=True)) as view:
            return with_export(
                summary, export(view, outputs, pool, job.temp_dir, count_cited), outputs
            )


@contextmanager
def _services(job: Job, kafka: Kafka, state: Path) -> Iterator[dict[str, Child]]:
    """The sink has `state` itself, so that `export`, `tail` and `lookup` take the same --state."""
    tables = state / _PROCESSORS
    calls: dict[str, Callable[[], None]] = {
        "extract": partial(_extract, kafka, tables / "extract", job),
        "validate": partial(_validate, kafka, tables / "validate", job),
        "sink": partial(_sink, kafka, state, job.feed if job.state else None),
    }
    if job.contributors:
        calls["contributors"] = partial(
            _contributors, kafka, tables / "contributors", job.contributors
        )
    if job.match:
        calls["match"] = partial(_match, kafka, tables / "match", job)
    services: dict[str, Child] = {}
    try:
        for name, call in calls.items():
            services[name] = Child(name, call)
        yield services
    finally:
        for service in services.values():
            service.terminate()
        with ExitStack() as waits:
            for service in services.values():
                waits.callback(service.wait)


def _extract(kafka: Kafka, state: Path, job: Job) -> None:
    from processors.agents import extract

    extract.run(kafka, state, Health(), repair=job.repair)


def _validate(kafka: Kafka, state: Path, job: Job) -> None:
    from processors.agents import validate

    validate.run(kafka, state, Health(), http_fallback=job.http_fallback)


def _match(kafka: Kafka, state: Path, job: Job) -> None:
    from processors.agents import match

    match.run(kafka, state, Health(), repair=job.repair)


def _contributors(kafka: Kafka, state: Path, settings: OrcidSettings) -> None:
    from processors.agents import contributors

    contributors.run(kafka, state, Health(), settings)


def _sink(kafka: Kafka, state: Path, feed: FeedSettings | None) -> None:
    from sinks.service.run import run as run_sink

    run_sink(kafka, state, Health(), stopped_by_signals(), group=PIPELINE_SINK_GROUP, feed=feed)


def _check(services: dict[str, Child]) -> None:
    for name, service in services.items():
        if not service.is_running():
            raise CitestreamError(f"{name} was stopped before the run had settled")


def _settle(topics: Topics, state: Path, services: dict[str, Child], *, asks_http: bool) -> None:
    groups = {name: PIPELINE_SINK_GROUP if name == "sink" else name for name in services}
    last_line = last_answer = time.monotonic()
    while True:
        _check(services)
        try:
            facts = topics.read_table("control") if asks_http else {}
            lags, ends = topics.lags(groups)
        except BrokerError as error:
            if time.monotonic() - last_answer > _OUTAGE_SECONDS:
                raise
            log.warning("%s", error)
            time.sleep(2)
            continue
        last_answer = time.monotonic()
        if ends and _is_stored(state, ends):
            wanted = {str(n): b"%d" % ends["citations", n] for n in range(topics.partitions)}
            if not asks_http or control.under(facts, control.RESOLVED) == wanted:
                return
        if last_answer - last_line > _SECONDS_BETWEEN_LINES:
            last_line = last_answer
            with suppress(BrokerError):
                if hanging := topics.hanging_transaction(time.time()):
                    raise CitestreamError(hanging)
            behind = ", ".join(f"{name} {lag:,}" for name, lag in lags.items() if lag)
            log.info("Waiting for %s", f"messages: {behind}" if behind else "the services")
        time.sleep(0.2)


def _is_stored(state: Path, ends: Offsets) -> bool:
    """The group's offsets may be an earlier run's, whose store is gone: ask the store itself."""
    with suppress(StateError), View(locate([state])) as view:
        view.partitions.require()
        return view.is_at(ends)
    return False


def _forget_resolved(topics: Topics) -> None:
    """So that this run waits for a round of its own, which tries the unverified DOIs again."""
    outbox = Outbox(topics)
    for number in range(topics.partitions):
        outbox.control(f"{control.RESOLVED}{number}", None)
    outbox.flush()
