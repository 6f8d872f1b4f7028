"""The `match` command."""

import logging
from dataclasses import asdict
from pathlib import Path

import click

from citecore.errors import InputError
from citecore.storage.files import print_bytes
from citestream.cli.encoding import encoding_option
from citestream.cli.options import PATH, cache_size_option, logging_options, option

log = logging.getLogger(__name__)


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
@option(
    "--state",
    "states",
    type=PATH,
    multiple=True,
    required=True,
    metavar="DIR",
    help="An embedded state that was loaded with --match, or that of every `process match`.",
)
@encoding_option
@cache_size_option
@logging_options
def match(file: Path, states: tuple[Path, ...]) -> None:
    """Find the DOI of each reference in a bibliography; - is stdin.

    Prints JSON Lines: each reference with its DOI and evidence, or with why there is none. It
    reads what `check` reads, but takes a registered DOI on trust.
    """
    import orjson

    from citecore.reading.archives import files_in
    from citecore.reading.lists import source_of
    from citestream.bibliographies import formats
    from citestream.reader.bibliography import Catalogue

    references = matched = broken = 0
    with Catalogue(states) as catalogue:
        for caveat in catalogue.caveats:
            log.warning("%s", caveat)
        for text in files_in(source_of(file)):
            if formats.format_of(text) != "plain":
                log.warning("`citestream check` also tells whether the DOIs in %s are right", file)
            for item in formats.read(text):
                if item.fault:
                    broken += 1
                    continue
                found = catalogue.match(item.reference)
                references, matched = references + 1, matched + bool(found.doi)
                said = {name: value for name, value in asdict(found).items() if value}
                answer = {"line": item.line, "reference": item.text, "doi": found.doi} | said
                print_bytes([orjson.dumps(answer), b"\n"])
    if not (references or broken):
        raise InputError(f"{file} holds no reference")
    log.info("Matched %d of %d references", matched, references)
    if broken:
        raise InputError(f"{file}: {broken} of its references could not be read")
