"""Commands that read files, do their work and end."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from citecore.citations import Source
from citecore.errors import SettingsError
from citecore.kafka.settings import Kafka
from citecore.runtime.clock import stopped_by_signals
from citecore.settings import HttpFallback
from citecore.storage.files import require_writable
from citestream.cli import options
from citestream.cli.encoding import encoding_option
from citestream.cli.help import Command
from citestream.cli.options import PATH, SECONDS, SOURCE, option
from citestream.cli.service_options import (
    contributors_options,
    full_option,
    health_options,
    optional_broker_options,
    state_or_broker_options,
)
from sinks.export.outputs import Outputs

if TYPE_CHECKING:
    from citecore.runtime.health import Health

_datacite_records = option(
    "--datacite-records",
    type=click.Path(),
    multiple=True,
    metavar="INPUT",
    help="DataCite records or CSV lists.",
)
_load_crossref = option(
    "--load-crossref-index",
    type=PATH,
    metavar="FILE",
    help="Add an index or list of Crossref DOIs.",
)
_load_datacite = option(
    "--load-datacite-index",
    type=PATH,
    metavar="FILE",
    help="Add an index or list of DataCite DOIs.",
)
_dead_letters = option(
    "--dead-letters",
    type=PATH,
    metavar="FILE",
    help="Where bad records go.  [default: in the state, or else beside the first output]",
)


@click.command(cls=Command)
@option(
    "-i",
    "--input",
    "inputs",
    type=click.Path(),
    multiple=True,
    required=True,
    metavar="INPUT",
    help="Crossref works: an archive, file, folder or glob, or - for stdin. May be repeated.",
)
@_datacite_records
@_load_crossref
@_load_datacite
@options.output_options
@option("--state", type=PATH, metavar="DIR", help="Keep the index here, for later updates.")
@optional_broker_options
@options.feed_options
@options.repair_option
@options.match_option
@options.relations_option
@options.fallback_options
@contributors_options
@options.strict_option
@_dead_letters
@options.workers_option
@options.batch_size_option
@options.temp_dir_option
@option("--keep-intermediates", is_flag=True, help="Do not delete the temporary state.")
@options.logging_options
def pipeline(
    inputs: tuple[str, ...],
    datacite_records: tuple[str, ...],
    load_crossref_index: Path | None,
    load_datacite_index: Path | None,
    outputs: Outputs,
    kafka: Kafka | None,
    **settings: Any,
) -> None:
    """Turn a Crossref snapshot into citation files."""
    from citestream.runners.job import Job
    from citestream.runners.sources import Sources

    outputs.check(complete=True)
    sources = Sources(
        works=inputs,
        datacite_records=datacite_records,
        crossref_index=load_crossref_index,
        datacite_index=load_datacite_index,
    )
    job = Job(**settings)
    job.check(sources, outputs)
    if kafka:
        from citestream.runners import kafka as on_kafka

        click.echo(on_kafka.run(job, kafka, sources, outputs))
    else:
        from citestream.runners import pipeline as embedded

        click.echo(embedded.run(job, sources, outputs))


@click.command(cls=Command)
@click.argument(
    "inputs", nargs=-1, type=click.Path(), metavar="INPUT...", envvar="CITESTREAM_INPUT"
)
@_load_crossref
@_load_datacite
@state_or_broker_options("The embedded state to add to.")
@full_option
@options.feed_options
@options.repair_option
@options.match_option
@options.relations_option
@options.fallback_options
@contributors_options
@options.strict_option
@_dead_letters
@options.workers_option
@options.batch_size_option
@health_options
@options.logging_options
def replay(
    inputs: tuple[str, ...],
    load_crossref_index: Path | None,
    load_datacite_index: Path | None,
    kafka: Kafka | None,
    full: bool,
    health: "Health",
    **settings: Any,
) -> None:
    """Add Crossref or DataCite files to a state or to Kafka.

    An INPUT is an archive, file, folder or glob, or - for stdin. Newer versions of a work replace
    older ones, in whatever order they come. An interrupted replay resumes.
    """
    from citestream.runners.job import Job
    from citestream.runners.replay import replay
    from citestream.runners.sources import Sources

    job = Job(**settings)
    if not (inputs or load_crossref_index or load_datacite_index):
        raise SettingsError("name at least one INPUT")
    sources = Sources(
        either=inputs, crossref_index=load_crossref_index, datacite_index=load_datacite_index
    )
    if job.dead_letters:
        require_writable(job.dead_letters)
    click.echo(replay(job, kafka, sources, health, full=full))


@click.command(cls=Command)
@options.states_option()
@options.output_options
@option(
    "--every",
    type=SECONDS,
    metavar="SECONDS",
    help="Keep running, and export again if anything changed.",
)
@options.wait_option
@option("--partial", is_flag=True, help="Export whatever is stored, even if it is not the whole.")
@options.workers_option
@options.temp_dir_option
@health_options
@options.logging_options
def export(
    states: tuple[Path, ...],
    outputs: Outputs,
    every: float | None,
    wait: float,
    partial: bool,
    workers: int | None,
    temp_dir: Path | None,
    health: "Health",
) -> None:
    """Write the citation files of a state, or of several sinks' states."""
    from citecore.runtime.workers import Pool
    from citestream.reader.references import count_cited
    from citestream.runners import disk
    from citestream.summary import Summary, with_export
    from sinks.export.files import export
    from sinks.export.refresh import Refresher, keep_fresh
    from sinks.readiness import view_to_export

    outputs.check()
    if every:
        if partial:
            raise SettingsError("--partial is for one export, not for --every")
        clock = stopped_by_signals()
        refresher = Refresher(outputs, every, temp_dir, clock, workers, count_cited)
        keep_fresh(states, refresher, health, clock)
        return
    with Pool(workers) as pool, view_to_export(states, outputs, wait, partial=partial) as view:
        size = view.counts().citations * disk.GZIPPED_BYTES_A_CITATION
        disk.warn_if_short(disk.for_export(outputs, temp_dir, size))
        overview = export(view, outputs, pool, temp_dir, count_cited)
    click.echo(with_export(Summary(), overview, outputs))


@click.command(cls=Command)
@option("-i", "--input", "citations", required=True, metavar="FILE", help="A citations file.")
@option("--source", type=SOURCE, required=True, help="Whose works count as valid targets.")
@_datacite_records
@option("--crossref-index", type=PATH, metavar="FILE", help="A saved index of Crossref DOIs.")
@option("--datacite-index", type=PATH, metavar="FILE", help="A saved index of DataCite DOIs.")
@option(
    "--output-valid", type=PATH, required=True, metavar="FILE", help="With _asserted and _mined."
)
@option(
    "--output-failed", type=PATH, required=True, metavar="FILE", help="With _asserted and _mined."
)
@option("--http-fallback", is_flag=True, help="Ask doi.org about DOIs that are in no index.")
@options.resolver_options
@options.cache_size_option
@options.temp_dir_option
@encoding_option
@options.logging_options
def validate(
    citations: str,
    source: Source,
    datacite_records: tuple[str, ...],
    crossref_index: Path | None,
    datacite_index: Path | None,
    output_valid: Path,
    output_failed: Path,
    http_fallback: bool,
    resolver: HttpFallback,
    temp_dir: Path | None,
) -> None:
    """Split an existing citations file into valid and failed."""
    from citestream.runners.job import Job
    from citestream.runners.revalidate import validate_file
    from citestream.runners.sources import Sources
    from producers.files.inputs import Input

    crossref, datacite = "--crossref-index", "--datacite-records"
    given = {crossref: crossref_index, datacite: datacite_records or datacite_index}
    needed = {"all": [crossref, datacite], "crossref": [crossref]}.get(source, [datacite])
    if not (http_fallback or any(given[flag] for flag in needed)):
        raise SettingsError(f"--source {source} needs {', '.join(needed)} or --http-fallback")
    indexes = Sources(
        datacite_records=datacite_records,
        crossref_index=crossref_index,
        datacite_index=datacite_index,
    )
    job = Job(
        http_fallback=resolver.for_sources(source) if http_fallback else None, temp_dir=temp_dir
    )
    click.echo(validate_file(Input(citations), indexes, source, output_valid, output_failed, job))
