"""The `follow` commands."""

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from citecore.errors import SettingsError
from citecore.kafka.settings import Kafka
from citecore.runtime.clock import stopped_by_signals
from citecore.settings import CROSSREF_API, FeedSettings, Following
from citestream.cli import options, service_options
from citestream.cli.help import Group
from citestream.cli.options import POSITIVE, SECONDS, Command, group, option, utc_time
from producers.follow.stall import DEFAULT_STALL_SECONDS

if TYPE_CHECKING:
    from citecore.runtime.health import Health
    from producers.follow.apis import Api
    from sinks.export.refresh import Refresher

_DAY = 86400


def _seconds(flag: str, text: str | None) -> int | None:
    return None if text is None else max(int(utc_time(flag, text).timestamp()), 0)


def _sweep_ages(text: str) -> tuple[int, ...]:
    """The seconds that `--sweep-hours` stands for."""
    if text.strip().lower() in ("none", "0"):
        return ()
    with suppress(ValueError, OverflowError):
        ages = {math.ceil(float(hours) * 3600) for hours in text.split(",")}
        if min(ages) > 0 and max(ages) <= 3660 * _DAY:
            return tuple(sorted(ages))
    raise SettingsError(f"--sweep-hours takes hours like 3,24,168, or none, not {text!r}")


@group(
    "following",
    option(
        "--from",
        "start",
        metavar="TIME",
        help="Where to start.  [default: the watermark, or else before the newest record replayed]",
    ),
    option("--until", metavar="TIME", help="Go no further than this, and then end."),
    option("--once", is_flag=True, help="Catch up and end, as under cron."),
    option(
        "--interval",
        type=SECONDS,
        default=Following.interval,
        metavar="SECONDS",
        help="Between polls.",
    ),
    option(
        "--window",
        type=POSITIVE,
        default=Following.window,
        metavar="SECONDS",
        help="A backlog is cut into windows of this length.",
    ),
    option(
        "--overlap",
        type=click.IntRange(min=0),
        default=Following.overlap,
        metavar="SECONDS",
        help="Each poll starts this far before the watermark.",
    ),
    option(
        "--sweep-hours",
        default=",".join(str(age // 3600) for age in Following.sweeps),
        metavar="HOURS,...",
        help="Ask again for each stretch of time at these ages, for records that show late; or"
        " none. Each age reads every changed record once more.",
    ),
    option(
        "--margin-days",
        type=click.FloatRange(min=0),
        default=Following.margin // _DAY,
        metavar="DAYS",
        help="How far before the newest record replayed.",
    ),
    option("--mailto", metavar="ADDRESS", help="Your e-mail address, for the higher rate limits."),
    option(
        "--api-timeout",
        type=SECONDS,
        default=Following.timeout,
        metavar="SECONDS",
        help="For one page.",
    ),
    option(
        "--retries",
        type=click.IntRange(min=0),
        default=Following.retries,
        metavar="N",
        help="Of one request, in an outage or for a record that fails.",
    ),
)
def _following_options(
    start: str | None,
    until: str | None,
    once: bool,
    interval: float,
    window: int,
    overlap: int,
    sweep_hours: str,
    margin_days: float,
    mailto: str | None,
    api_timeout: float,
    retries: int,
) -> Following:
    if mailto and not re.fullmatch(r"[!-'*-?A-~]+@[A-Za-z0-9.-]+", mailto):
        raise SettingsError(f"--mailto takes an e-mail address, not {mailto!r}")
    return Following(
        start=_seconds("--from", start),
        until=_seconds("--until", until),
        once=once or until is not None,
        interval=interval,
        window=window,
        overlap=overlap,
        sweeps=_sweep_ages(sweep_hours),
        margin=int(margin_days * _DAY),
        mailto=mailto,
        timeout=api_timeout,
        retries=retries,
    )


def _shared_options(command: Command) -> Command:
    for add in (
        options.logging_options,
        option(
            "--stall-seconds",
            type=SECONDS,
            default=DEFAULT_STALL_SECONDS,
            metavar="SECONDS",
            help="/readyz fails once there has been no progress for this long.",
        ),
        service_options.health_options,
        service_options.contributors_options,
        options.fallback_options,
        options.match_option,
        options.relations_option,
        options.repair_option,
        options.feed_options,
        service_options.refresh_options,
        _following_options,
        service_options.full_option,
        service_options.state_or_broker_options("The embedded state to keep current."),
    ):
        command = add(command)
    return command


@click.group(cls=Group)
def follow() -> None:
    """Keep a state or Kafka current from a REST API."""


@follow.command()
@option("--api-url", default=CROSSREF_API, metavar="URL", help="Crossref's API.")
@option("--filter", "filters", multiple=True, metavar="FILTER", help="Such as member:78.")
@_shared_options
def crossref(api_url: str, filters: tuple[str, ...], **settings: Any) -> None:
    """Follow Crossref's changes by index date.

    A Metadata Plus token is read from CITESTREAM_CROSSREF_TOKEN.
    """
    from producers.follow.apis import Crossref

    _run(Crossref.with_token(api_url, ",".join(filters)), **settings)


@follow.command()
@option("--api-url", default="https://api.datacite.org", metavar="URL", help="DataCite's API.")
@option("--filter", "query", default="", metavar="QUERY", help="Such as prefix:10.5281.")
@_shared_options
def datacite(api_url: str, query: str, **settings: Any) -> None:
    """Follow DataCite's changes by update time."""
    from producers.follow.apis import DataCite

    _run(DataCite(api_url, query, full=settings["full"]), **settings)


def _run(
    api: "Api",
    following: Following,
    kafka: Kafka | None,
    full: bool,
    refresher: "Refresher | None",
    health: "Health",
    stall_seconds: float,
    feed: FeedSettings | None,
    **settings: Any,
) -> None:
    from citestream.runners.follow import follow
    from citestream.runners.job import Job

    clock = stopped_by_signals()
    job = Job(**settings, feed=feed and feed.for_service(), clock=clock)
    summary = follow(
        api,
        following,
        job,
        kafka,
        refresher=refresher,
        health=health,
        clock=clock,
        full=full,
        stall_seconds=stall_seconds,
    )
    click.echo(str(summary) or "No changes.")
