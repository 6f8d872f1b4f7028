"""Options that several commands share. Each group reaches its command as one settings object."""

import functools
import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

import click
from click.core import ParameterSource

from citecore.citations import Source
from citecore.errors import SettingsError
from citecore.runtime import logs
from citecore.settings import (
    BATCH_SIZE,
    CACHE_MIB,
    CACHE_VARIABLE,
    MAX_CACHE_MIB,
    FeedSettings,
    HttpFallback,
)
from sinks.export.outputs import Layout, Outputs

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

PATH = click.Path(path_type=Path)
POSITIVE = click.IntRange(min=1)
SECONDS = click.FloatRange(min=0, min_open=True)
SOURCE = click.Choice(get_args(Source), case_sensitive=False)


def option(*names: str, **settings: Any) -> Decorator:
    """A `click.option` that also reads `CITESTREAM_<NAME>`."""
    flag = next(name for name in names if name.startswith("--")).partition("/")[0]
    variable = "CITESTREAM_" + flag[2:].upper().replace("-", "_")
    settings.setdefault("show_default", not isinstance(settings.get("default"), bool))
    return click.option(*names, envvar=variable, **settings)


def utc_time(flag: str, text: str) -> datetime:
    """Return the time that an option gives, which is UTC unless it says otherwise."""
    padded = text + {4: "-01-01", 7: "-01"}.get(len(text), "")
    try:
        moment = datetime.fromisoformat(padded)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise SettingsError(
            f"{flag} takes a UTC time like 2026-03-01T08:00, not {text!r}"
        ) from None


def group(name: str | None, *options: Decorator) -> Callable[[Command], Decorator]:
    """Turn a function of some options' values into a decorator that adds those options.

    The decorated command gets the function's result as its argument `name`, if that is given.
    """

    def define(build: Command) -> Decorator:
        parameters = build.__code__.co_varnames[: build.__code__.co_argcount]

        def decorate(command: Command) -> Command:
            @functools.wraps(command)
            def run(**values: Any) -> Any:
                built = build(*map(values.pop, parameters))
                return command(**values, **{name: built} if name else {})

            decorated: Command = run
            for add in reversed(options):
                decorated = add(decorated)
            return decorated

        return decorate

    return define


@group(
    None,
    option(
        "-l",
        "--log-level",
        type=click.Choice([*logs.LEVELS], case_sensitive=False),
        default="info",
        metavar="LEVEL",
        help="debug, info, warn, error or off.",
    ),
    option("--log-format", type=click.Choice(["text", "json"]), default="text", help="Of stderr."),
)
def logging_options(log_level: str, log_format: str) -> None:
    logs.configure(log_level, log_format == "json")


identifiers_only_option = option(
    "--identifiers-only", is_flag=True, help="Leave out the citations that --match has found."
)


def _output(name: str, help_: str) -> Decorator:
    return option(f"--output-{name}", type=PATH, metavar="FILE", help=help_)


@group(
    "outputs",
    option("--source", type=SOURCE, default="all", help="Whose works count as valid targets."),
    _output("crossref", "Citations of Crossref DOIs. Each output adds _asserted and _mined files."),
    _output("datacite", "Citations of DataCite DOIs. A name may end in .gz, .zst or .parquet."),
    _output("arxiv", "Citations of arXiv ids, however they are written."),
    _output("crossref-failed", "Citations of DOIs that are not valid."),
    _output("datacite-failed", "The same, for --source datacite."),
    _output("arxiv-failed", "Citations of arXiv ids that are not valid."),
    _output("edges", "Parquet, one row a citation."),
    _output("works", "Parquet, one row a work, with its counts and description."),
    option("--layout", type=click.Choice(get_args(Layout)), default="nested", help="Of entries."),
    option("--save-crossref-index", type=PATH, metavar="FILE", help="Crossref's DOIs, as Parquet."),
    option("--save-datacite-index", type=PATH, metavar="FILE", help="DataCite's DOIs, as Parquet."),
    identifiers_only_option,
)
def output_options(
    source: Source,
    layout: Layout,
    output_crossref: Path | None,
    output_datacite: Path | None,
    output_arxiv: Path | None,
    output_crossref_failed: Path | None,
    output_datacite_failed: Path | None,
    output_arxiv_failed: Path | None,
    output_edges: Path | None,
    output_works: Path | None,
    save_crossref_index: Path | None,
    save_datacite_index: Path | None,
    identifiers_only: bool,
) -> Outputs:
    return Outputs(
        source=source,
        layout=layout,
        crossref=output_crossref,
        datacite=output_datacite,
        arxiv=output_arxiv,
        crossref_failed=output_crossref_failed,
        datacite_failed=output_datacite_failed,
        arxiv_failed=output_arxiv_failed,
        edges=output_edges,
        works=output_works,
        crossref_index=save_crossref_index,
        datacite_index=save_datacite_index,
        with_matched=not identifiers_only,
    )


@group(
    "resolver",
    option("--resolver-url", default=HttpFallback.url, metavar="URL", help="For --http-fallback."),
    option(
        "-c",
        "--concurrency",
        type=POSITIVE,
        default=HttpFallback.concurrency,
        metavar="N",
        help="HTTP requests at once.",
    ),
    option(
        "-t",
        "--timeout",
        type=SECONDS,
        default=HttpFallback.timeout,
        metavar="SECONDS",
        help="For one request.",
    ),
    option(
        "--http-rate",
        type=SECONDS,
        default=HttpFallback.rate,
        metavar="N",
        help="Requests a second.",
    ),
    option(
        "--negative-days",
        type=click.FloatRange(min=0),
        default=HttpFallback.negative_days,
        metavar="DAYS",
        help='How long a stored "does not exist" is believed.',
    ),
)
def resolver_options(
    resolver_url: str, concurrency: int, timeout: float, http_rate: float, negative_days: float
) -> HttpFallback:
    return HttpFallback(frozenset(), resolver_url, concurrency, timeout, http_rate, negative_days)


@group(
    "http_fallback",
    option(
        "--http-fallback",
        multiple=True,
        metavar="SOURCES",
        help="Ask doi.org about DOIs in neither index: crossref, datacite or both, with a comma.",
    ),
)
def _fallback_sources(
    http_fallback: tuple[str, ...], resolver: HttpFallback
) -> HttpFallback | None:
    return resolver.for_sources(",".join(http_fallback))


def fallback_options(command: Command) -> Command:
    return resolver_options(_fallback_sources(command))


def _set_cache_size(context: click.Context, parameter: click.Parameter, mib: int) -> None:
    if context.get_parameter_source(str(parameter.name)) is not ParameterSource.DEFAULT:
        os.environ[CACHE_VARIABLE] = str(mib)


cache_size_option = option(
    "--cache-size",
    type=click.IntRange(1, MAX_CACHE_MIB),
    default=CACHE_MIB,
    metavar="MIB",
    expose_value=False,
    callback=_set_cache_size,
    help="RocksDB's block cache, in each process.",
)
"""For every command that opens a state. `feed_options` and `states_option` include it."""


@group(
    "feed",
    option("--feed/--no-feed", default=True, help="Write the change feed in the state (default)."),
    option(
        "--feed-size",
        type=SECONDS,
        default=FeedSettings.rotate_bytes >> 20,
        metavar="MIB",
        help="Rotate a feed file at this size.",
    ),
    option(
        "--feed-keep",
        type=click.IntRange(min=0),
        default=0,
        metavar="N",
        help="Rotated files to keep; 0 keeps all.",
    ),
    option(
        "--feed-compress/--no-feed-compress",
        default=None,
        help="Compress rotated files with zstd. The state remembers the choice.",
    ),
    option(
        "--feed-notices/--no-feed-notices",
        default=None,
        help="Add a line when a work is retracted. The state remembers the choice.",
    ),
    cache_size_option,
)
def feed_options(
    feed: bool,
    feed_size: float,
    feed_keep: int,
    feed_compress: bool | None,
    feed_notices: bool | None,
) -> FeedSettings | None:
    if feed:
        return FeedSettings(
            max(int(feed_size * (1 << 20)), 1), feed_keep, feed_compress, notices=feed_notices
        )
    source_of = click.get_current_context().get_parameter_source
    for name, is_on in {"compress": feed_compress, "notices": feed_notices}.items():
        if is_on and source_of(f"feed_{name}") is ParameterSource.COMMANDLINE:
            raise SettingsError(
                f"--feed-{name} contradicts --no-feed: give it to the first run that writes the"
                " feed"
            )
    return None


def states_option(*, required: bool = True) -> Decorator:
    add_states = option(
        "--state",
        "states",
        type=PATH,
        multiple=True,
        required=required,
        metavar="DIR",
        help="An embedded state, a sink's, or a parent of slots. Repeat it for several sinks.",
    )
    return lambda command: add_states(cache_size_option(command))


wait_option = option(
    "--wait",
    type=click.FloatRange(min=0),
    default=10,
    metavar="SECONDS",
    help="How long to wait for sinks that are catching up.",
)
repair_option = option(
    "--repair/--no-repair", default=True, help="Try other readings of damaged DOIs (default)."
)
match_option = option(
    "--match", is_flag=True, help="Also match references that have no identifier. It stays on."
)
relations_option = option(
    "--relations",
    is_flag=True,
    help="Also read the citations and versions that records state as relations. It stays on.",
)
workers_option = option(
    "--workers",
    type=POSITIVE,
    metavar="N",
    help="Worker processes.  [default: one a core, as far as memory allows]",
)
temp_dir_option = option("--temp-dir", type=PATH, metavar="DIR", help="For intermediate files.")
strict_option = option("--strict", is_flag=True, help="Stop at a bad record or unread file.")
batch_size_option = option(
    "--batch-size",
    type=POSITIVE,
    metavar="N",
    help=f"Citations held between commits.  [default: {BATCH_SIZE // 2:,} a worker]",
)
