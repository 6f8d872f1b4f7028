"""Opening what `--broker` or `--state` names, and replaying files into it."""

from collections.abc import Iterator
from contextlib import contextmanager

from citecore.errors import SettingsError
from citecore.kafka.settings import Kafka
from citecore.runtime.health import Health, Heartbeat, no_heartbeat
from citecore.runtime.workers import Pool
from citestream.runners.embedded.asking import ask_about_cited
from citestream.runners.embedded.index import EmbeddedIndex
from citestream.runners.job import KINDS, Job
from citestream.runners.sources import Sources
from citestream.summary import Summary, with_matching
from producers.destinations.protocol import Destination, Tally


@contextmanager
def opened(
    job: Job, kafka: Kafka | None, *, full: bool = False, heartbeat: Heartbeat = no_heartbeat
) -> Iterator[Destination]:
    if job.state and not kafka:
        with job.open(job.state, heartbeat) as index:
            yield index
            index.flush()
    elif kafka and not job.state:
        from citecore.kafka.topics import Topics
        from producers.destinations.kafka import KafkaDestination

        if job.http_fallback or job.contributors or not job.repair:
            raise SettingsError(
                "with --broker, give --http-fallback, --no-repair and --contributors to"
                " `citestream process`"
            )
        topics = Topics(kafka, matching=job.match)
        yield KafkaDestination(topics, full=full, relations=job.relations)
    else:
        raise SettingsError("give either --broker or --state")


def replay(
    job: Job, kafka: Kafka | None, sources: Sources, health: Health, *, full: bool
) -> Summary:
    def on_chunk(tally: Tally) -> None:
        health.beat()
        if health.is_served:
            tally.report()

    if not kafka:
        job.warn_of_disk(sources, None)
    with (
        opened(job, kafka, full=full, heartbeat=health.beat) as destination,
        Pool(job.workers) as pool,
    ):
        health.ready = True
        if not isinstance(index := destination, EmbeddedIndex):
            tally = sources.load(destination, pool, job.strict, on_chunk)
        else:
            with index.loading(pool, sources.gzipped_bytes):
                tally = sources.load(index, pool, job.strict, on_chunk)
            index.finish_counts(pool)
            if job.http_fallback:
                ask_about_cited(index, pool, job.http_fallback, KINDS["all"])
        counts = index.match_counts() if isinstance(index, EmbeddedIndex) else None
        return with_matching(job.summarise(tally, destination.dead_letters(), None), counts)
