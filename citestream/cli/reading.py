"""Commands that only read: safe beside a writer."""

import json
import logging
import sys
from pathlib import Path
from typing import get_args

import click

from citecore.errors import SettingsError
from citecore.runtime.clock import stopped_by_signals
from citecore.storage.files import print_bytes, replacing
from citestream.cli.options import (
    PATH,
    identifiers_only_option,
    logging_options,
    option,
    states_option,
    wait_option,
)
from sinks.export.outputs import Layout


@click.command()
@states_option()
@option(
    "--provenance",
    type=click.Choice(["asserted", "publisher", "crossref", "mined"]),
    multiple=True,
    help="Only these citations. Each filter may be repeated.",
)
@option(
    "--registry",
    type=click.Choice(["crossref", "datacite", "arxiv", "none"]),
    multiple=True,
    help="Only citations of its works; none: of DOIs in no index.",
)
@option("--prefix", multiple=True, metavar="PREFIX", help="Only cited DOIs that start with this.")
@identifiers_only_option
@option("--from-start", is_flag=True, help="Start at the oldest change that is kept.")
@option("--after", type=click.IntRange(min=0), metavar="SEQ", help="Start after this change.")
@option("--cursor", type=PATH, metavar="FILE", help="Keep the position here, and resume from it.")
@option("--follow/--no-follow", default=True, help="Wait for more (default), or print all and end.")
@logging_options
def tail(
    states: tuple[Path, ...],
    provenance: tuple[str, ...],
    registry: tuple[str, ...],
    prefix: tuple[str, ...],
    identifiers_only: bool,
    from_start: bool,
    after: int | None,
    cursor: Path | None,
    follow: bool,
) -> None:
    """Print changes to the citations as they happen, as JSON Lines."""
    from sinks.feed.changes import encode_changes
    from sinks.feed.read import Filter, doi_start
    from sinks.tail import Tail

    if from_start and after is not None:
        raise SettingsError("--from-start contradicts --after")
    wanted = Filter(
        frozenset(provenance),
        frozenset(registry),
        tuple(map(doi_start, prefix)),
        not identifiers_only,
    )
    for changes in Tail(states, stopped_by_signals(), after, from_start, follow, cursor).changes():
        print_bytes([encode_changes(wanted.select(changes))])


@click.command("id")
@click.argument("identifier", metavar="ID")
@option("--profile", metavar="NAME", help="Also print the digest under this resolver profile.")
@click.option("--version", metavar="TOKEN", help="The version that goes into the digest.")
@option("--normalised", is_flag=True, help="Also print the form that the output files use.")
def id_(identifier: str, profile: str | None, version: str | None, normalised: bool) -> None:
    """Print the kind, bare form and safekey of a DOI or arXiv id."""
    from citecore.ids.ref import Ref

    ref = Ref.parse(identifier)
    fields: dict[str, object] = {"kind": ref.kind, "id": ref.id, "safekey": ref.safekey()}
    if normalised:
        fields["normalised"] = ref.normalised
    if profile is not None:
        fields["digest"] = ref.promote(profile, version).digest_hex()
    elif version:
        raise SettingsError("--version needs --profile")
    click.echo(json.dumps(fields, ensure_ascii=False))


@click.command()
@click.argument("identifiers", nargs=-1, required=True, metavar="ID...")
@states_option()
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
    only: str | None,
    identifiers_only: bool,
    layout: Layout,
    save: Path | None,
    wait: float,
) -> None:
    """Print the citers of a DOI, DOI URL or arXiv id, as a line of an export.

    With - for ID, they are read from stdin, one a line.
    """
    from citecore.ids.ref import Ref
    from sinks.lookup import CitedWork
    from sinks.readiness import view_to_look_up

    texts = filter(str.strip, sys.stdin) if identifiers == ("-",) else identifiers
    refs = [Ref.parse(text) for text in texts]
    if save:
        owners: dict[str, Ref] = {}
        for ref in refs:
            owner = owners.setdefault(ref.safekey().lower(), ref)
            if owner.normalised != ref.normalised:
                raise SettingsError(f"{owner.id} and {ref.id} would be saved under one name")
        save.mkdir(parents=True, exist_ok=True)
    with view_to_look_up(states, refs, wait, with_matched=not identifiers_only) as view:
        for ref in refs:
            work = CitedWork(view, ref, only)
            if work.alias:
                logging.getLogger(__name__).info("%s is an alias of %s", work.alias, work.doi)
            line = work.line(layout)
            if save:
                with replacing(path := save / f"{ref.safekey()}.json") as file:
                    file.writelines(line)
                click.echo(path)
            else:
                print_bytes(line)


@click.command()
@states_option()
@option(
    "--host",
    default="127.0.0.1",
    metavar="HOST",
    help="There is no login: think before you widen it.",
)
@option("--port", type=click.IntRange(1, 65535), default=8080, metavar="PORT")
@logging_options
def serve(states: tuple[Path, ...], host: str, port: int) -> None:
    """Serve a read-only JSON API, and a page to look at the citations."""
    from citestream.web.server import serve

    serve(states, host, port)
