"""The commands `id` and `serve`."""

import json
from pathlib import Path

import click

from citecore.errors import SettingsError
from citestream.cli.options import logging_options, option, states_option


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
