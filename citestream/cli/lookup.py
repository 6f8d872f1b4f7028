"""`lookup`: the citers, references or counts of some works."""

import heapq
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from citecore.errors import InputError, SettingsError
from citecore.storage.files import print_bytes, replacing
from citestream.cli.encoding import encoding_option
from citestream.cli.help import Command
from citestream.cli.list_options import ids_option, list_options
from citestream.cli.options import (
    PATH,
    identifiers_only_option,
    logging_options,
    option,
    states_option,
    wait_option,
)
from sinks.export.outputs import Layout

if TYPE_CHECKING:
    from citecore.ids.ref import Ref
    from citestream.reader.asked import Asked
    from citestream.reader.id_lists import IdLists
    from citestream.reader.identifiers import Named
    from citestream.reader.reports import LookupReport
    from citestream.reader.sets import Choice
    from sinks.lookup import CitedWork
    from sinks.store.view import View

log = logging.getLogger(__name__)

_Found = tuple["Asked", "Named"]


@click.command(cls=Command)
@click.argument("identifiers", nargs=-1, metavar="[ID]...")
@states_option()
@ids_option("Look up the ids in this text, CSV, Parquet, .xlsx or .ods file.")
@list_options
@option("--issn", multiple=True, metavar="ISSN", help="Look up the works of this journal.")
@option("--orcid", multiple=True, metavar="ID", help="Look up the works of this person.")
@click.option(  # the variable of `tail --prefix` must not add works here
    "--prefix",
    multiple=True,
    metavar="PREFIX",
    envvar="CITESTREAM_LOOKUP_PREFIX",
    help="Look up the DOIs that start with this.",
)
@option("--retracted", is_flag=True, help="Look up all retracted, withdrawn and removed works.")
@option("--after-retraction", is_flag=True, help="Only citers that came after a retraction.")
@option("--with-versions", is_flag=True, help="Count each work together with its versions.")
@option("--without-notices", is_flag=True, help="Leave out referee reports, errata and notices.")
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
@encoding_option
@wait_option
@logging_options
def lookup(
    identifiers: tuple[str, ...],
    states: tuple[Path, ...],
    id_files: tuple[Path, ...],
    lists: "IdLists",
    issn: tuple[str, ...],
    orcid: tuple[str, ...],
    prefix: tuple[str, ...],
    retracted: bool,
    after_retraction: bool,
    with_versions: bool,
    without_notices: bool,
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

    ID may also be a file of ids. With - for ID, such a list is read from stdin. A damaged id is
    repaired as it would be in a reference, and the answer says so.
    """
    from citestream.reader.asked import cited_work
    from citestream.reader.identifiers import exact_ref
    from citestream.reader.reports import REPORTS
    from citestream.reader.sets import Choice
    from sinks.readiness import checked_view
    from sinks.versions import require_versions

    flags = {"references": references, "counts": counts, "by-year": by_year}
    report, *others = [name for name, is_set in flags.items() if is_set] or ["citers"]
    if others:
        raise SettingsError(f"--{report} contradicts --{others[0]}")
    form = form or ("csv" if counts or by_year else "json")
    if save and (form != "json" or counts or by_year):
        raise SettingsError("--save writes only citers or references, and only as JSON")
    choice = Choice.of(issn, orcid, prefix)
    if not (identifiers or id_files or retracted or choice):
        raise SettingsError("give an ID, --ids FILE, --issn, --orcid, --prefix or --retracted")
    if after_retraction and references:
        raise SettingsError(
            "--after-retraction chooses citers: with --references, give --format csv and see the"
            " column `after_retraction`"
        )
    if references and (with_versions or without_notices):
        raise SettingsError("--with-versions and --without-notices choose citers, not --references")
    is_lines = form == "json" and not (counts or by_year)
    if lists.keep_columns and is_lines:
        raise SettingsError("--keep-columns needs rows: give --counts, --by-year or --format csv")
    view, listed = _identified(
        list(_asked(identifiers, id_files, lists)),
        lists,
        partial(checked_view, states, wait=wait, with_matched=not identifiers_only),
        needs_all=(report, form) != ("citers", "json")
        or bool(retracted or after_retraction or choice or with_versions or without_notices),
    )
    with view:
        if with_versions:
            require_versions(view)
        warned: set[str] = set()
        found: Iterable[_Found] = chain(listed, _chosen(view, choice, retracted))

        def work_of(named: "Named") -> "CitedWork":
            work = replace(
                cited_work(view, named, only),
                after_retraction=after_retraction,
                with_versions=with_versions,
                without_notices=without_notices,
            )
            _log_notes(work, warned)
            return work

        if save:
            found = list(found)
            names = [exact_ref(asked.text) or named.ref for asked, named in found]
            _save_lines((work_of(named) for _, named in found), names, report, layout, save)
        elif is_lines:
            for _, named in found:
                print_bytes(_line(work_of(named), report, layout))
        else:
            rows = REPORTS[report].fitted(view, with_versions)
            _print_rows(((each, work_of(each[1])) for each in found), rows, form, lists, not counts)


def _chosen(view: "View", choice: "Choice", retracted: bool) -> Iterator[_Found]:
    """Return the works that the options choose, each once. Any error comes before the first."""
    from citestream.reader.asked import Asked
    from citestream.reader.identifiers import Named
    from citestream.reader.sets import WorkSet
    from citestream.reader.works import retracted_dois
    from sinks.lookup import fullest_ref

    chosen = WorkSet(view, choice)
    for caveat in chosen.caveats:
        log.warning("%s", caveat)
    if others := [issn for issn in chosen.issns if issn not in choice.issns]:
        log.info("Its records give the same journal the ISSN %s", ", ".join(others))
    dois = heapq.merge(chosen.dois(), list(retracted_dois(view)) if retracted else ())
    refs = ((doi, fullest_ref(doi)) for doi, _ in groupby(dois))
    return ((Asked(ref.id), Named(ref, doi)) for doi, ref in refs)


def _asked(
    identifiers: Sequence[str], files: Sequence[Path], lists: "IdLists"
) -> Iterator["Asked"]:
    from citecore.ids.ref import RefParseError
    from citestream.reader.asked import Asked
    from citestream.reader.identifiers import exact_ref, require_id

    for text in identifiers:
        # `Path.exists` fails on a long name.
        if not exact_ref(text) and (text == "-" or os.path.exists(text)):  # noqa: PTH110
            yield from lists.rows([Path(text)])
            continue
        try:
            require_id(text)
        except RefParseError as error:
            raise RefParseError(f"{error}; nor is it a file") from None
        yield Asked(text.encode(errors="replace").decode())
    yield from lists.rows(files)


def _identified(
    asked: Sequence["Asked"],
    lists: "IdLists",
    open_view: Callable[[Callable[["View"], None]], "View"],
    *,
    needs_all: bool,
) -> tuple["View", list[_Found]]:
    """Return a view that can answer, and the work that each id names in it.

    So a bad id stops the command before any answer, or is passed over as `lists` says.
    """
    from citestream.reader.known_dois import DoisOfView
    from sinks.readiness import require_citers

    found: list[_Found] = []

    def identify_all(view: "View") -> None:
        if needs_all:
            view.databases()
        known, errors = DoisOfView(view), []
        found.clear()
        for each in asked:
            try:
                found.append((each, each.identify(known)))
            except InputError as error:
                errors.append(error)
        if not needs_all:
            require_citers(view, (named.ref for _, named in found))
        for each_error in errors:  # only now, as an attempt that lacks a partition is repeated
            lists.reject(each_error)
        lists.log_bad_rows()
        if errors and not found:
            raise InputError("no row names one work")

    return open_view(identify_all), found


def _require_own_names(refs: Iterable["Ref"]) -> None:
    owners: dict[str, Ref] = {}
    for ref in refs:
        owner = owners.setdefault(ref.safekey().lower(), ref)
        if owner.normalised != ref.normalised:
            raise SettingsError(f"{owner.id} and {ref.id} would be saved under one name")


def _log_notes(work: "CitedWork", warned: set[str]) -> None:
    """Log what to know of an answer. A caveat is added to `warned`, and is given only once."""
    from citestream.reader.identifiers import repair_note

    if work.repaired_from:
        log.warning("%s", repair_note(work.repaired_from, work.ref))
    if work.alias:
        log.info("%s is an alias of %s", work.alias, work.doi)
    if work.after_retraction and work.notice and work.notice.retracts and not work.notice.date:
        log.warning("No record says when %s was retracted, so no citer is shown", work.doi)
    for caveat in work.caveats():
        if caveat not in warned:
            log.warning("%s", caveat)
            warned.add(caveat)


def _line(work: "CitedWork", report: str, layout: Layout) -> Iterator[bytes]:
    from citestream.reader.reports import references_line

    return references_line(work, layout) if report == "references" else work.line(layout)


def _save_lines(
    works: Iterable["CitedWork"], names: Sequence["Ref"], report: str, layout: Layout, folder: Path
) -> None:
    """Save each work's line of JSON under the safekey of its name, and print the path."""
    _require_own_names(names)
    folder.mkdir(parents=True, exist_ok=True)
    for work, name in zip(works, names, strict=True):
        with replacing(path := folder / f"{name.safekey()}.json") as file:
            file.writelines(_line(work, report, layout))
        click.echo(path)


def _print_rows(
    works: Iterable[tuple[_Found, "CitedWork"]],
    report: "LookupReport",
    form: str,
    lists: "IdLists",
    once: bool,
) -> None:
    import orjson

    from citestream.cli.terminal import table_lines
    from citestream.reader.id_lists import kept_cells
    from citestream.reader.tables import csv_blocks

    kept = lists.kept_columns(report.columns)
    rows = (
        {**kept_cells(asked, kept), **row} if kept else row
        for (asked, named), work in (_once(works) if once and not kept else works)
        for row in report.rows(work, asked.as_typed(named))
    )
    if form == "csv":
        print_bytes(csv_blocks([*kept.values(), *report.columns], rows))
    elif form == "table":
        print_bytes(table_lines([*kept.values(), *report.brief_columns], rows))
    else:
        print_bytes(orjson.dumps(row) + b"\n" for row in rows)


def _once(works: Iterable[tuple[_Found, "CitedWork"]]) -> Iterator[tuple[_Found, "CitedWork"]]:
    """Without a work that is listed again, by an alias or a version: its rows would count twice."""
    seen = set()
    for found, work in works:
        if (name := work.versions.members[0] if work.versions else work.head) not in seen:
            seen.add(name)
            yield found, work
