"""`tail`: the change feed, as JSON Lines or as CSV with titles."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from citecore.errors import SettingsError
from citecore.runtime.clock import stopped_by_signals
from citecore.storage.files import print_bytes
from citestream.cli.encoding import encoding_option
from citestream.cli.help import Command
from citestream.cli.list_options import ids_option, list_options
from citestream.cli.options import (
    PATH,
    identifiers_only_option,
    logging_options,
    option,
    states_option,
    utc_time,
    wait_option,
)

if TYPE_CHECKING:
    from citestream.reader.alerts import Alerts
    from citestream.reader.id_lists import IdLists
    from citestream.reader.watchlist import Watchlist
    from sinks.feed.changes import Change


def follows(given: Mapping[str, Any]) -> bool:
    """Tell whether a `tail` with these options waits for more changes."""
    return given.get("since") is None if given.get("follow") is None else bool(given["follow"])


@click.command(cls=Command)
@states_option()
@option(
    "--op",
    type=click.Choice(["add", "change", "retract", "valid", "notice"]),
    multiple=True,
    help="Only these changes. Each filter may be repeated.",
)
@option(
    "--provenance",
    type=click.Choice(["asserted", "publisher", "crossref", "datacite", "mined"]),
    multiple=True,
    help="Only these citations.",
)
@option(
    "--registry",
    type=click.Choice(["crossref", "datacite", "arxiv", "none"]),
    multiple=True,
    help="Only citations of its works; none: of DOIs in no index.",
)
@option("--prefix", multiple=True, metavar="PREFIX", help="Only cited DOIs that start with this.")
@ids_option("Only citations of the ids in this text, CSV, Parquet, .xlsx or .ods file.")
@list_options
@encoding_option
@identifiers_only_option
@option("--since", metavar="TIME", help="Only changes from this UTC date or time on.")
@option("--from-start", is_flag=True, help="Start at the oldest change that is kept.")
@option("--after", type=click.IntRange(min=0), metavar="SEQ", help="Start after this change.")
@option("--cursor", type=PATH, metavar="FILE", help="Keep the position here, and resume from it.")
@option(
    "--follow/--no-follow",
    default=None,
    help="Wait for more, or print all and end.  [default: wait, unless --since is given]",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["json", "csv"]),
    default="json",
    show_default=True,
    envvar="CITESTREAM_TAIL_FORMAT",  # a setting meant for `lookup` must not change a feed's lines
    help="csv adds the works' titles.",
)
@wait_option
@logging_options
def tail(
    states: tuple[Path, ...],
    op: tuple[str, ...],
    provenance: tuple[str, ...],
    registry: tuple[str, ...],
    prefix: tuple[str, ...],
    id_files: tuple[Path, ...],
    lists: "IdLists",
    identifiers_only: bool,
    since: str | None,
    from_start: bool,
    after: int | None,
    cursor: Path | None,
    follow: bool | None,
    form: str,
    wait: float,
) -> None:
    """Print changes to the citations as they happen, or those since some date."""
    from citecore.storage.state import with_slots
    from citestream.reader.watchlist import Watchlist
    from sinks.feed.changes import encode_changes
    from sinks.feed.read import Filter, doi_start
    from sinks.feed.write import has_notices
    from sinks.tail import Tail

    starts = {
        "--since": since is not None,
        "--from-start": from_start,
        "--after": after is not None,
    }
    if len(given := [flag for flag, is_given in starts.items() if is_given]) > 1:
        raise SettingsError(f"{given[0]} contradicts {given[1]}")
    if lists.keep_columns and not (id_files and form == "csv"):
        raise SettingsError("--keep-columns needs --ids and --format csv")
    time = _feed_time(since) if since is not None else ""
    wanted = Filter(
        frozenset(provenance),
        frozenset(registry),
        tuple(map(doi_start, prefix)),
        not identifiers_only,
        frozenset(op),
        time,
    )
    if "notice" in op and not any(map(has_notices, with_slots(states))):
        raise SettingsError("this feed has no `notice` lines: give its writer --feed-notices")
    rows = list(lists.rows(id_files))
    clock = stopped_by_signals()
    watchlist = Watchlist(rows, states, clock, lists.reject) if id_files else None
    lists.log_bad_rows()
    follow = follows({"follow": follow, "since": since})
    batches = Tail(states, clock, after, from_start, follow, cursor, time).changes()

    def select(changes: list["Change"]) -> list["Change"]:
        selected = wanted.select(changes)
        return watchlist.select(selected) if watchlist else selected

    if form == "json":
        for changes in filter(None, batches):
            print_bytes([encode_changes(select(changes))])
        return
    from citestream.reader.alerts import Alerts

    with Alerts(states, clock, wait, with_matched=not identifiers_only) as alerts:
        _print_csv(batches, select, alerts, lists, watchlist)


def _feed_time(since: str) -> str:
    """Return the value of `--since` as the feed writes times, so that the two compare as text."""
    return utc_time("--since", since).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _print_csv(
    batches: Iterable[list["Change"]],
    select: Callable[[list["Change"]], list["Change"]],
    alerts: "Alerts",
    lists: "IdLists",
    watchlist: "Watchlist | None",
) -> None:
    """With kept columns, a change comes once for each row that lists its cited work."""
    from citestream.reader.alerts import COLUMNS
    from citestream.reader.id_lists import kept_cells
    from citestream.reader.tables import csv_blocks

    kept = lists.kept_columns(COLUMNS)
    columns = [*kept.values(), *COLUMNS]
    print_bytes(csv_blocks(columns, []))
    for changes in batches:
        if not changes:
            alerts.close()
            continue
        rows = alerts.rows(select(changes))
        if kept and watchlist:
            rows = [
                {**kept_cells(asked, kept), **row}
                for row in rows
                for asked in watchlist.rows_naming(str(row["cited"]))
            ]
        print_bytes(csv_blocks(columns, rows, with_header=False))
