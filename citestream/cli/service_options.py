"""Options that connect a command to other systems: Kafka, ORCID, probes, fresh exports."""

import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from citecore.errors import SettingsError
from citecore.kafka.settings import DEFAULT_PARTITIONS, Kafka, read_properties
from citestream.cli import options
from citestream.cli.options import PATH, POSITIVE, SECONDS, Command, Decorator, group, option
from citestream.cli.orcid_options import orcid_options
from processors.contributors.settings import OrcidSettings
from sinks.export.outputs import Outputs

if TYPE_CHECKING:
    from citecore.runtime.health import Health
    from sinks.export.refresh import Refresher


def _lacks_state(context: click.Context) -> bool:
    """Whether the command can only be meant for Kafka. `pipeline` needs no state or broker."""
    has_state = context.params.get("state") or context.params.get("states")
    return not has_state and context.command.name != "pipeline"


def _kafka_options(*, required: bool) -> Decorator:
    @group(
        "kafka",
        option(
            "--broker",
            metavar="ADDR",
            help="Kafka's host:port or SASL_SSL://host:port, or several with commas."
            + "  [default: bootstrap.servers of --kafka-config]" * required,
        ),
        option(
            "--topic-prefix", default=Kafka.prefix, metavar="NAME", help="Of topics and groups."
        ),
        option(
            "--partitions",
            type=POSITIVE,
            metavar="N",
            help=f"Of each topic.  [default: as they have, or {DEFAULT_PARTITIONS} for new ones]",
        ),
        option(
            "--replication",
            type=click.IntRange(1, 32767),
            metavar="N",
            help="Copies of each new topic.  [default: the broker's]",
        ),
        option(
            "--kafka-config",
            type=PATH,
            metavar="FILE",
            help="Client properties for Java or librdkafka, such as SASL and TLS.",
        ),
    )
    def build(
        broker: str | None,
        topic_prefix: str,
        partitions: int | None,
        replication: int | None,
        kafka_config: Path | None,
    ) -> Kafka | None:
        context = click.get_current_context()
        if not (broker or required or (kafka_config and _lacks_state(context))):
            return None
        properties = read_properties(kafka_config, os.environ)
        if broker := broker or properties.get("bootstrap.servers"):
            return Kafka(broker, topic_prefix, partitions, properties, replication)
        if required:
            flag = next(p for p in context.command.params if p.name == "broker")
            raise click.MissingParameter(ctx=context, param=flag)
        return None

    return build


broker_options = _kafka_options(required=True)
optional_broker_options = _kafka_options(required=False)
full_option = option(
    "--full", is_flag=True, help="Send Kafka whole records, not just what processors use."
)
sink_group_option = option(
    "--group", default="sink", metavar="NAME", help="The sinks' consumer group."
)


def state_or_broker_options(state_help: str) -> Decorator:
    """`--state` and the Kafka options, for a command that takes one or the other.

    The one that is on the command line sets aside the other's environment variable.
    """

    def decorate(command: Command) -> Command:
        with_kafka = optional_broker_options(command)

        @functools.wraps(with_kafka)
        def run(**values: Any) -> Any:
            source = click.get_current_context().get_parameter_source
            for name, other in (("state", "broker"), ("broker", "state")):
                is_given = values[name] and source(name) is ParameterSource.COMMANDLINE
                if is_given and source(other) is ParameterSource.ENVIRONMENT:
                    values[other] = None
            return with_kafka(**values)

        return option("--state", type=PATH, metavar="DIR", help=state_help)(run)

    return decorate


@group(
    "contributors",
    option(
        "--contributors", is_flag=True, help="Validate ORCID iDs and mark author self-citations."
    ),
)
def _if_contributors(contributors: bool, orcid: OrcidSettings) -> OrcidSettings | None:
    if not contributors and (orcid.index or orcid.redis_url):
        raise SettingsError("--orcid-index and --redis-url need --contributors")
    return orcid if contributors else None


def contributors_options(command: Command) -> Command:
    return orcid_options(_if_contributors(command))


@group(
    "health",
    option(
        "--metrics-port",
        type=click.IntRange(1, 65535),
        metavar="PORT",
        help="Serve /healthz, /readyz and /metrics.",
    ),
    option("--metrics-host", default="127.0.0.1", metavar="HOST", help="Where to listen for that."),
)
def health_options(metrics_port: int | None, metrics_host: str) -> "Health":
    from citecore.runtime.health import reporting

    return click.get_current_context().with_resource(reporting(metrics_host, metrics_port))


@group(
    "refresher",
    option(
        "--export-every",
        type=SECONDS,
        default=60,
        metavar="SECONDS",
        help="Rewrite the outputs this often, if anything changed.",
    ),
    options.temp_dir_option,
)
def _refresher(export_every: float, temp_dir: Path | None, outputs: Outputs) -> "Refresher | None":
    from citecore.runtime.clock import Clock
    from citestream.reader.references import count_cited
    from sinks.export.refresh import Refresher

    if not outputs.names_a_file:
        return None
    outputs.check()
    return Refresher(outputs, export_every, temp_dir, Clock(), count_cited=count_cited)


def refresh_options(command: Command) -> Command:
    return options.output_options(_refresher(command))
