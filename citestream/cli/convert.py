"""The commands that write OpenCitations CSV."""

from typing import Any

import click

from citecore.citations import Registry
from citecore.settings import HttpFallback
from citestream.cli import options
from citestream.cli.help import Group
from citestream.cli.options import PATH, POSITIVE, SECONDS, option
from citestream.cli.orcid_options import orcid_options


@click.group(cls=Group)
def convert() -> None:
    """Write OpenCitations Meta CSV and citation CSV."""


@options.group(
    "resolver",
    option("--verify-dois", is_flag=True, help="Ask doi.org about DOIs not in the input or Redis."),
    option("--resolver-url", default=HttpFallback.url, metavar="URL", help="For --verify-dois."),
    option(
        "--http-rate",
        type=SECONDS,
        default=HttpFallback.rate,
        metavar="N",
        help="Requests a second to the resolver.",
    ),
)
def _verify_options(verify_dois: bool, resolver_url: str, http_rate: float) -> HttpFallback | None:
    return HttpFallback(frozenset(), url=resolver_url, rate=http_rate) if verify_dois else None


def _add_command(source: Registry, summary: str) -> None:
    @convert.command(source, help=f"{summary}\n\nAn interrupted conversion resumes.")
    @option(
        "-i",
        "--input",
        "inputs",
        multiple=True,
        required=True,
        metavar="PATH",
        type=click.Path(allow_dash=True, readable=False),
        help="An archive, file, folder or glob, or - for stdin. May be repeated.",
    )
    @option("-o", "--output", type=PATH, required=True, metavar="DIR", help="For the CSV files.")
    @option("--publishers", type=PATH, metavar="FILE", help="A CSV of id, name and prefix.")
    @option("--include-mined", is_flag=True, help="Also cite the DOIs and arXiv ids found in text.")
    @option("--exclude-existing", is_flag=True, help="Write no row for a DOI that Redis has.")
    @option("--iso-dates", is_flag=True, help="Write 2012-03-31, as oc-validator wants it.")
    @option(
        "--guard-formulas",
        is_flag=True,
        help="Put ' before a cell that a spreadsheet would run. Not for loading into Meta.",
    )
    @option(
        "--chunk-size", type=POSITIVE, default=10_000, metavar="N", help="Works in a set of files."
    )
    @orcid_options
    @option(
        "--orcid-store",
        type=PATH,
        metavar="DIR",
        help="Keeps ORCID verdicts between runs.  [default: .orcid-store in the output]",
    )
    @_verify_options
    @options.strict_option
    @options.workers_option
    @options.logging_options
    def command(inputs: tuple[str, ...], **settings: Any) -> None:
        from citestream.opencitations.conversion import Conversion

        click.echo(Conversion(source, **settings).run(inputs))


_add_command("crossref", "Convert Crossref works, and the DOIs of their references.")
_add_command("datacite", "Convert DataCite records, and the citations among their related DOIs.")
