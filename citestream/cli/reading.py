"""Commands that only read: safe beside a writer."""

import json
import sys
from pathlib import Path

import click

from citecore.clock import stopped_by_signals
from citecore.errors import SettingsError
from citestream.cli.options import PATH, option


@click.command()
@option("--state", type=PATH, required=True, metavar="DIR", help="An embedded state or a sink's.")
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
@option("--from-start", is_flag=True, help="Start at the oldest change that is kept.")
@option("--after", type=click.IntRange(min=0), metavar="SEQ", help="Start after this change.")
@option("--cursor", type=PATH, metavar="FILE", help="Keep the position here, and resume from it.")
@option("--follow/--no-follow", default=True, help="Wait for more (default), or print all and end.")
def tail(
    state: Path,
    provenance: tuple[str, ...],
    registry: tuple[str, ...],
    prefix: tuple[str, ...],
    from_start: bool,
    after: int | None,
    cursor: Path | None,
    follow: bool,
) -> None:
    """Print changes to the citations as they happen, as JSON Lines."""
    from citecore.doi import fold
    from citecore.files import replacing, require_writable
    from citecore.state import read_manifest
    from sinks.changes import encode_changes
    from sinks.tail import Filter, latest_seq, read_changes

    if from_start and after is not None:
        raise SettingsError("--from-start contradicts --after")
    read_manifest(state)
    if cursor:
        require_writable(cursor)
        if cursor.exists():
            if not (saved := cursor.read_text(errors="replace").strip()).isdecimal():
                raise SettingsError(f"{cursor} is not a cursor: it should hold one number")
            after = int(saved)
    latest = latest_seq(state)
    if after is not None and after > latest:
        raise SettingsError(f"the feed ends at change {latest}, not {after}: is it another state?")
    if after is None and follow and not from_start:
        after = latest

    def save(seq: int | None) -> None:
        if cursor and seq is not None:
            with replacing(cursor) as file:
                file.write(b"%d\n" % seq)

    save(after)
    wanted = Filter(frozenset(provenance), frozenset(registry), tuple(map(fold, prefix)))
    for changes in read_changes(state, after, stopped_by_signals() if follow else None):
        sys.stdout.buffer.write(encode_changes(wanted.select(changes)))
        sys.stdout.buffer.flush()
        save(changes[-1].seq)


@click.command("id")
@click.argument("identifier", metavar="ID")
@option("--profile", metavar="NAME", help="Also print the digest under this resolver profile.")
@click.option("--version", metavar="TOKEN", help="The version that goes into the digest.")
@option("--normalised", is_flag=True, help="Also print the form that the output files use.")
def id_(identifier: str, profile: str | None, version: str | None, normalised: bool) -> None:
    """Print the kind, bare form and safekey of a DOI or arXiv id."""
    from citecore.ref import Ref

    ref = Ref.parse(identifier)
    fields: dict[str, object] = {"kind": ref.kind, "id": ref.id, "safekey": ref.safekey()}
    if normalised:
        fields["normalised"] = ref.normalised
    if profile is not None:
        fields["digest"] = ref.promote(profile, version).digest_hex()
    elif version:
        raise SettingsError("--version needs --profile")
    click.echo(json.dumps(fields, ensure_ascii=False))
