"""`follow`: an API into a destination, with a state's outputs kept fresh."""

import logging
from contextlib import closing
from dataclasses import replace

from citecore.errors import SettingsError
from citecore.kafka.settings import Kafka
from citecore.records import is_future
from citecore.runtime.clock import Clock
from citecore.runtime.health import Health
from citecore.runtime.workers import Pool
from citecore.settings import Following
from citestream.runners.embedded.asking import ask_about_cited
from citestream.runners.embedded.index import EmbeddedIndex
from citestream.runners.job import KINDS, Job
from citestream.runners.replay import opened
from citestream.summary import Summary
from producers.follow.apis import Api, DataCite
from producers.follow.client import Client
from producers.follow.follower import Follower
from producers.follow.stall import DEFAULT_STALL_SECONDS
from producers.follow.watermark import WATERMARK
from producers.newest import note_newest, read_newest
from sinks.export.refresh import Refresher

log = logging.getLogger(__name__)


def follow(
    api: Api,
    settings: Following,
    job: Job,
    kafka: Kafka | None,
    *,
    refresher: Refresher | None,
    health: Health,
    clock: Clock,
    full: bool = False,
    stall_seconds: float = DEFAULT_STALL_SECONDS,
) -> Summary:
    if kafka and refresher:
        raise SettingsError("with --broker, give the --output options to `citestream sink`")
    client = Client(
        clock,
        mailto=settings.mailto,
        headers=api.headers(),
        gap=api.gap(polite=bool(settings.mailto)),
        timeout=settings.timeout,
        retries=settings.retries,
        heartbeat=health.beat,
    )
    with (
        closing(client),
        opened(job, kafka, full=full, heartbeat=health.beat) as destination,
    ):
        index = destination if isinstance(destination, EmbeddedIndex) else None
        if isinstance(api, DataCite):
            api = replace(api, relations=destination.has_relations)

        def tick() -> None:
            health.beat()
            if index and refresher:
                refresher.poll(index.partitions)

        def on_page() -> None:
            if refresher:
                refresher.stale = True
            if not settings.once:
                tick()

        def after_round() -> None:
            if not index or clock.stopped:
                return
            index.end_first_load()
            with Pool(job.workers) as pool:  # which starts no worker unless there is much to count
                index.finish_counts(pool)
                if job.http_fallback and ask_about_cited(
                    index, pool, job.http_fallback, KINDS["all"]
                ):
                    on_page()
            index.flush()

        if index and api.registry == "crossref" and settings.start is None:
            _recover_newest(index, clock.now())
        follower = Follower(api, client, destination, settings, clock, on_page)

        def obstacle() -> str | None:
            if (seconds := follower.stall.seconds()) < stall_seconds:
                return None
            cause = f"; the last failure: {client.last_failure}" if client.last_failure else ""
            return f"no progress with the {api.registry} API for {seconds:.0f} s{cause}"

        health.ready, health.obstacle = True, obstacle
        if settings.once:
            follower.catch_up()
            after_round()
        else:
            follower.run(after_round, tick)
        health.ready = False
        if index and refresher:
            index.flush()
            refresher.finish(index.partitions, health.beat)
        return job.summarise(follower.total, destination.dead_letters(), None)


def _recover_newest(index: EmbeddedIndex, now: float) -> None:
    """If the time of the newest work replayed is in the future, take it from the stored works.

    Once anything has been followed, they no longer tell where the replays ended.
    """
    is_hidden = is_future(read_newest(index).get("crossref", 0), now)
    if is_hidden and not index.has_bookmarks(f"{WATERMARK}crossref"):
        log.warning("A work dated in the future was replayed here: looking for the newest other")
        if newest := index.newest_work():
            note_newest(index, {"crossref": newest}, now)
