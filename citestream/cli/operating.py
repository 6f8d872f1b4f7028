"""Commands for whoever runs a deployment."""

import json
import time
from pathlib import Path
from typing import Any

import click

from citecore.errors import CitestreamError, SettingsError
from citecore.kafka.settings import Kafka
from citecore.storage.files import print_bytes
from citestream.cli import options
from citestream.cli.help import Command, Group
from citestream.cli.options import option
from citestream.cli.service_options import (
    contributors_options,
    optional_broker_options,
    state_or_broker_options,
)

_state_or_broker = state_or_broker_options("An embedded state.")


@click.command()
@options.states_option(required=False)
@optional_broker_options
@option(
    "--group", metavar="NAME", help="The sinks' consumer group.  [default: the states', or sink]"
)
@option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@options.logging_options
def status(states: tuple[Path, ...], kafka: Kafka | None, group: str | None, as_json: bool) -> None:
    """Show counts, lag, watermarks and dead letters, and whether all has settled."""
    from citestream.operations.status import collect, describe

    if not states and not kafka:
        raise SettingsError("give --state, --broker or both")
    found = collect(states, kafka, group, time.time())
    click.echo(json.dumps(found) if as_json else describe(found))


@click.command(cls=Command)
@options.states_option()
@optional_broker_options
# No variable: CITESTREAM_REPAIR is that of --no-repair, and must not turn a check into a write.
@click.option("--repair", is_flag=True, help="Retract the strays, and mend what else can be.")
@option(
    "--wait",
    type=click.FloatRange(min=0),
    default=60,
    metavar="SECONDS",
    help="How long to wait for the flow on Kafka to settle.",
)
@options.workers_option
@options.temp_dir_option
@options.logging_options
def verify(
    states: tuple[Path, ...],
    kafka: Kafka | None,
    repair: bool,
    wait: float,
    workers: int | None,
    temp_dir: Path | None,
) -> None:
    """Check every table against the current version of each work.

    Exits 1 if one is wrong, and prints the DOIs of the works to replay, one a line. After --repair
    it exits 1 only if there are such.
    """
    from citestream.operations.verify.run import verified

    with verified(states, kafka, temp_dir, repair=repair, wait=wait, workers=workers) as findings:
        print_bytes(f"{doi}\n".encode() for doi in findings.works_to_replay())
    click.echo(findings, err=True)
    if not findings.counts:
        return
    if not repair:
        raise CitestreamError("the index is wrong: run this again with --repair")
    if findings.counts["incomplete"]:
        raise CitestreamError("the rest is repaired: replay the works listed, then verify again")
    if findings.needs_new_sinks:
        raise CitestreamError(
            "the rest is repaired: stop the sinks that miscount DOIs, delete their states, and"
            " start them again"
        )
    click.echo("Repaired.", err=True)


@click.command(cls=Command)
@click.argument("ids", nargs=-1, metavar="[ID]...")
@_state_or_broker
# No variable: giving up must be typed.
@click.option("--all", "every", is_flag=True, help="Give up every unfinished load.")
@options.cache_size_option
@options.logging_options
def abandon(ids: tuple[str, ...], state: Path | None, kafka: Kafka | None, every: bool) -> None:
    """Give up an unfinished load, so that the index counts as whole without the rest of it.

    `status` shows each load's ID, which is not needed if there is only one. What the load has
    delivered stays. A load that is still running is refused.
    """
    from citestream.operations.abandon import abandon_in_state, abandon_on_topics
    from citestream.operations.status import describe_load, load_status

    if ids and every:
        raise SettingsError("give either IDs or --all")
    if state and not kafka:
        loads = abandon_in_state(state, ids, every=every)
    elif kafka and not state:
        loads = abandon_on_topics(kafka, ids, every=every)
    else:
        raise SettingsError("give either --broker or --state")
    for load in loads:
        click.echo("Abandoned " + "\n  ".join(describe_load(load_status(load))))
    if not loads:
        click.echo("No load is unfinished.")


@click.group("dead-letters", cls=Group)
def dead_letters() -> None:
    """List the records that could not be used, or send them again."""


@dead_letters.command("list")
@_state_or_broker
@options.cache_size_option
@options.logging_options
def list_(state: Path | None, kafka: Kafka | None) -> None:
    """Print them as JSON Lines, each with its source, position, reason and record."""
    from citestream.operations.dead_letters import stored

    if bool(state) == bool(kafka):
        raise SettingsError("give either --broker or --state")
    print_bytes(letter + b"\n" for letter in stored(state, kafka))


@dead_letters.command()
@click.argument(
    "corrections", type=click.Path(exists=True, dir_okay=False, path_type=Path), required=False
)
@_state_or_broker
@options.feed_options
@options.repair_option
@contributors_options
@options.logging_options
def resend(corrections: Path | None, kafka: Kafka | None, **settings: Any) -> None:
    """Send them again. Those that still cannot be read stay.

    CORRECTIONS is the output of `list`, with the `record` fields mended.
    """
    from citestream.operations.dead_letters import read_corrections, resend
    from citestream.runners.job import Job
    from citestream.runners.replay import opened

    mended = list(read_corrections(corrections)) if corrections else []
    with opened(Job(**settings), kafka) as destination:
        delivered, remaining = resend(destination, mended)
    click.echo(f"Sent {delivered:,} again; {remaining:,} remain.")


COMMANDS = (status, verify, abandon, dead_letters)
