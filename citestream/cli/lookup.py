"""`lookup`: the citers, references or counts of some works."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from citecore.errors import InputError, SettingsError
from citecore.storage.files import print_bytes, replacing
from citestream.cli.options import (
    PATH,
    identifiers_only_option,
    ids_option,
    logging_options,
    option,
    states_option,
    wait_option,
)
from sinks.export.outputs import Layout

if TYPE_CHECKING:
    from citecore.ids.ref import Ref
    from sinks.lookup import CitedWork

log = logging.getLogger(__name__)


@click.command()
@click.argument("identifiers", nargs=-1, metavar="[ID]...")
@states_option()
@ids_option("Look up the ids in this text, CSV or Parquet file.")
@option("--retracted", is_flag=True, help="Look up all works that Crossref marks retracted.")
@option("--references", is_flag=True, help="Give what each work cites, and not its citers.")
@option("--counts", is_flag=True, help="Give one row for each work, with its counts and title.")
@option("--by-year", is_flag=True, help="Give each work's citations by the citers' year.")
@option(
    "--format",
    "form",
    type=click.Choice(["json", "csv", "table"]),
    help="[default: json; csv with --counts and --by-year]",
)
@option("--only", type=click.Choice(["asserted", "mined"]), help="Only these citations.")
@identifiers_only_option
@option("--layout", type=click.Choice(get_args(Layout)), default="nested", help="Of entries.")
@option(
    "--save", type=PATH, metavar="DIR", help="Write <safekey>.json for each, and print its path."
)
@wait_option
@logging_options
def lookup(
    identifiers: tuple[str, ...],
    states: tuple[Path, ...],
    id_files: tuple[Path, ...],
    retracted: bool,
    references: bool,
    counts: bool,
    by_year: bool,
    form: str | None,
    only: str | None,
    identifiers_only: bool,
    layout: Layout,
    save: Path | None,
    wait: float,
) -> None:
    """Print the citers of a DOI, DOI URL or arXiv id, as a line of an export.

    ID may also be a file of ids. With - for ID, they are read from stdin, one a line.
    """
    from citestream.reader.works import retracted_dois
    from sinks.lookup import CitedWork, fullest_ref
    from sinks.readiness import view_to_look_up, whole_view

    flags = {"references": references, "counts": counts, "by-year": by_year}
    report, *others = [name for name, is_set in flags.items() if is_set] or ["citers"]
    if others:
        raise SettingsError(f"--{report} contradicts --{others[0]}")
    form = form or ("csv" if counts or by_year else "json")
    if save and (form != "json" or counts or by_year):
        raise SettingsError("--save writes only citers or references, and only as JSON")
    if not (identifiers or id_files or retracted):
        raise SettingsError("give an ID, --ids FILE or --retracted")
    refs, with_matched = list(_refs(identifiers, id_files)), not identifiers_only
    if (report, form, retracted) == ("citers", "json", False):
        view = view_to_look_up(states, refs, wait, with_matched=with_matched)
    else:
        view = whole_view(states, wait, with_matched=with_matched)
    with view:
        refs += map(fullest_ref, retracted_dois(view)) if retracted else ()
        works = _with_aliases_logged(CitedWork(view, ref, only) for ref in refs)
        if save:
            _require_own_names(refs)
            save.mkdir(parents=True, exist_ok=True)
        if form == "json" and not (counts or by_year):
            _put_lines(works, report, layout, save)
        else:
            _print_rows(works, report, form)


def _refs(identifiers: Sequence[str], files: Sequence[Path]) -> Iterator["Ref"]:
    from citecore.ids.ref import Ref, RefParseError
    from citecore.reading.lists import read_ids

    is_piped = identifiers == ("-",)
    for number, text in enumerate(sys.stdin if is_piped else identifiers, 1):
        try:
            if text.strip() or not is_piped:
                yield Ref.parse(text)
        except RefParseError as error:
            if is_piped:
                raise InputError(f"stdin, line {number}: {error}") from None
            if not os.path.exists(text):  # noqa: PTH110 (`Path.exists` fails on a long name)
                raise RefParseError(f"{error}; nor is it a file") from None
            yield from read_ids(Path(text))
    for path in files:
        yield from read_ids(path)


def _require_own_names(refs: Iterable["Ref"]) -> None:
    owners: dict[str, Ref] = {}
    for ref in refs:
        owner = owners.setdefault(ref.safekey().lower(), ref)
        if owner.normalised != ref.normalised:
            raise SettingsError(f"{owner.id} and {ref.id} would be saved under one name")


def _with_aliases_logged(works: Iterable["CitedWork"]) -> Iterator["CitedWork"]:
    for work in works:
        if work.alias:
            log.info("%s is an alias of %s", work.alias, work.doi)
        yield work


def _put_lines(
    works: Iterable["CitedWork"], report: str, layout: Layout, folder: Path | None
) -> None:
    """Print each work's line of JSON, or save it in `folder`."""
    from citestream.reader.reports import references_line

    for work in works:
        line = references_line(work, layout) if report == "references" else work.line(layout)
        if folder:
            with replacing(path := folder / f"{work.ref.safekey()}.json") as file:
                file.writelines(line)
            click.echo(path)
        else:
            print_bytes(line)


def _print_rows(works: Iterable["CitedWork"], name: str, form: str) -> None:
    import orjson

    from citestream.cli.terminal import table_lines
    from citestream.reader.reports import REPORTS
    from citestream.reader.tables import csv_blocks

    report = REPORTS[name]
    rows = (
        row for work in (works if name == "counts" else _once(works)) for row in report.rows(work)
    )
    if form == "csv":
        print_bytes(csv_blocks(report.columns, rows))
    elif form == "table":
        print_bytes(table_lines(report.brief_columns, rows))
    else:
        print_bytes(orjson.dumps(row) + b"\n" for row in rows)


def _once(works: Iterable["CitedWork"]) -> Iterator["CitedWork"]:
    """Without a work that is listed again, also by an alias: its rows would be summed twice."""
    seen = set()
    for work in works:
        if work.head not in seen:
            seen.add(work.head)
            yield work
