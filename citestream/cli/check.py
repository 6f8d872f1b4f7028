"""The `check` command."""

import logging
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Literal, get_args

import click

from citecore.errors import SettingsError
from citecore.settings import CROSSREF_API
from citecore.storage.files import print_bytes, require_writable
from citestream.checking.rows import COLUMNS, Checked, Status
from citestream.cli import options
from citestream.cli.encoding import encoding_option
from citestream.cli.options import PATH, option

log = logging.getLogger(__name__)

FOUND_FAULTS = 3
"""The exit status for `--fail-on`, which a caller can tell from a check that has failed to run."""

_FAILURES = (*get_args(Status), "retracted", "unreadable")
_TABLE_COLUMNS = ("key", "status", "doi", "remark", "text")


def _failures(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[str]:
    names = [name.strip().lower() for each in given for name in each.split(",") if name.strip()]
    for name in names:
        if name not in _FAILURES:
            raise click.BadParameter(f"{name!r} is not one of {', '.join(_FAILURES)}")
    return list(dict.fromkeys(names))


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@options.states_option(required=False)
@option(
    "--format",
    "form",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="json is JSON Lines. The table has fewer columns.",
)
@option(
    "--fail-on",
    multiple=True,
    metavar="STATUS,...",
    callback=_failures,
    help=f"Exit with {FOUND_FAULTS} if a row has one of these: {', '.join(_FAILURES[1:])}.",
)
@option(
    "--write",
    type=PATH,
    metavar="FILE",
    help="Save a BibTeX, RIS or CSL-JSON input with its DOIs added and mended.",
)
@option("--prefix", "prefixes", multiple=True, metavar="PREFIX", help="Of the citing works.")
@option("--member", "members", multiple=True, metavar="ID", help="Their Crossref member.")
@option("--issn", "issns", multiple=True, metavar="ISSN", help="Their journal.")
@option(
    "--ask",
    type=click.Choice(["crossref"]),
    help="Send the references that the state cannot settle to this service. It needs no state.",
)
@option("--mailto", metavar="ADDRESS", help="Your e-mail address, for the higher rate limits.")
@option("--api-url", default=CROSSREF_API, metavar="URL", help="For --ask.")
@options.workers_option
@encoding_option
@options.logging_options
def check(
    inputs: tuple[str, ...],
    states: tuple[Path, ...],
    form: str,
    fail_on: list[str],
    write: Path | None,
    prefixes: tuple[str, ...],
    members: tuple[str, ...],
    issns: tuple[str, ...],
    ask: Literal["crossref"] | None,
    mailto: str | None,
    api_url: str,
    workers: int | None,
) -> None:
    """Say whether each reference is real, rightly linked and not retracted.

    An INPUT is BibTeX, RIS, CSL-JSON, a .bbl file, plain text, or Crossref's records; - is stdin.
    """
    from citestream.bibliographies.saving import Editable
    from citestream.checking.run import Checker

    if write and (len(inputs) > 1 or prefixes or members or issns):
        raise SettingsError("--write takes one bibliography, and no --prefix, --member or --issn")
    with Checker(states, ask=ask, mailto=mailto, api_url=api_url) as checker:
        rows: Iterable[Checked]
        if write:
            require_writable(write)
            file = Editable(Path(inputs[0]))
            rows = list(checker.items(file.items, inputs[0]))
            file.save(write, mends := [row.mend for row in rows])
            log.info("Wrote %s; DOIs added or mended: %d", write, sum(map(bool, mends)))
        else:
            rows = checker.files(
                *inputs, prefixes=prefixes, members=members, issns=issns, workers=workers
            )
        _print(iter(rows), form, inputs, must_finish=bool(fail_on))
        for sentence in checker.summary():
            log.info("%s", sentence)
        if failed := [
            f"{checker.counts[name]:,} {name}" for name in fail_on if checker.counts[name]
        ]:
            log.error("--fail-on has found: %s", ", ".join(failed))
            sys.exit(FOUND_FAULTS)


def _print(rows: Iterator[Checked], form: str, inputs: tuple[str, ...], must_finish: bool) -> None:
    """Print the rows. If the reader leaves, as `head` does, `must_finish` still checks them all."""
    try:
        print_bytes(_lines(rows, form, inputs))
    except BrokenPipeError:
        if not must_finish:
            raise
        deque(rows, maxlen=0)


def _lines(rows: Iterator[Checked], form: str, inputs: tuple[str, ...]) -> Iterable[bytes]:
    import orjson

    from citestream.cli.terminal import table_lines
    from citestream.reader.tables import csv_blocks

    if form == "json":
        return (orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows)
    if form == "csv":
        return csv_blocks(COLUMNS, (row.cells() for row in rows))
    first = next(rows)
    has_sources = first.line is None or inputs not in ((first.source,), ("-",))
    columns = ("source",) * has_sources + _TABLE_COLUMNS
    return table_lines(columns, map(_table_row, chain([first], rows)))


def _table_row(row: Checked) -> dict[str, object]:
    key = row.key or (f"line {row.line}" if row.line else "")
    return row.cells() | {"key": key, "doi": row.doi or "", "remark": row.remark}
