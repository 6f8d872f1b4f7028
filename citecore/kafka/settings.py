"""Where the broker is, how to log in, and what the topics and groups are called."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from citecore.errors import SettingsError

DEFAULT_PARTITIONS = 8
PIPELINE_SINK_GROUP = "pipeline-sink"
"""Not that of the standing sinks: the sink of `pipeline --broker` needs every partition."""
_ENVIRONMENT = "CITESTREAM_KAFKA_"
_JAAS = "sasl.jaas.config"
_JAAS_OPTION = re.compile(
    r"""([\w.-]+) \s*=\s*
        (?: "((?:[^"\\]|\\.)*)"        # in double quotes
          | '((?:[^'\\]|\\.)*)'        # in single quotes
          | ([^\s;"']+) (?=[\s;]|\Z)   # bare
        )""",
    re.VERBOSE,
)
_NOT_FOR_THE_BROKER = re.compile(r"(schema\.registry|basic\.auth)\..*|(key|value)\.(de)?serializer")
"""Java clients' files also set up a schema registry and serializers. librdkafka refuses those."""


@dataclass(frozen=True)
class Kafka:
    broker: str
    """`host:port`, or several with commas."""
    prefix: str = "citestream"
    partitions: int | None = None
    """None takes that of existing topics, and `DEFAULT_PARTITIONS` for new ones."""
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)
    """For librdkafka. They can hold secrets, so they are never shown."""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w.-]{1,200}", self.prefix, re.ASCII):
            raise SettingsError("--topic-prefix may hold only letters, digits, '.', '_' and '-'")

    def name(self, short: str) -> str:
        """Of a topic or a consumer group."""
        return f"{self.prefix}.{short}"

    @property
    def rebalance_seconds(self) -> float:
        """How long a rebalance waits for a processor that is busy with a batch."""
        return int(self.properties.get("max.poll.interval.ms", 60_000)) / 1000

    @property
    def metadata_seconds(self) -> float:
        """How soon a processor notices that its topics have changed."""
        return int(self.properties.get("topic.metadata.refresh.interval.ms", 300_000)) / 1000

    @property
    def session_seconds(self) -> float:
        """How long a killed consumer keeps its partitions."""
        return int(self.properties.get("session.timeout.ms", 15_000)) / 1000


def read_properties(path: Path | None, environment: Mapping[str, str]) -> dict[str, str]:
    """A properties file, overlaid with `CITESTREAM_KAFKA_SASL_PASSWORD` and the like.

    Either may be written for the Java client. Raises `SettingsError` if the file cannot be read,
    or if `sasl.jaas.config` is set and no user name and password are.
    """
    from_file = _read_file(path) if path else {}
    from_environment = {
        variable.removeprefix(_ENVIRONMENT).lower().replace("_", "."): value
        for variable, value in environment.items()
        if variable.startswith(_ENVIRONMENT) and variable != f"{_ENVIRONMENT}CONFIG" and value
    }
    if _JAAS in from_environment:
        from_file.pop(_JAAS, None)
    properties = _for_librdkafka(from_file) | _for_librdkafka(from_environment)
    if from_file.get(_JAAS) or from_environment.get(_JAAS):
        for name in ("username", "password"):
            if not properties.get(f"sasl.{name}"):
                raise SettingsError(
                    f"{_JAAS} gives no {name}, and only a login with a user name and password can"
                    f" be taken from it: mend it, or set sasl.{name}"
                )
    return properties


def _read_file(path: Path) -> dict[str, str]:
    try:
        lines = path.read_text("utf-8-sig").replace("\\\n", " ").splitlines()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SettingsError(f"cannot read {path}: {cause}") from None
    properties = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith(("#", "!")):
            name, equals, value = line.partition("=")
            if not equals or not re.fullmatch(r"[a-z0-9._]+", name.strip()):
                raise SettingsError(f"{path}, line {number}: expected name=value")
            properties[name.strip()] = value.strip()
    return properties


def _for_librdkafka(given: Mapping[str, str]) -> dict[str, str]:
    """Respell what is meant for the Java client, as most hosted brokers hand it out."""
    properties = {name: given[name] for name in given if not _NOT_FOR_THE_BROKER.fullmatch(name)}
    for name, double, single, bare in _JAAS_OPTION.findall(properties.pop(_JAAS, "")):
        if name in ("username", "password"):
            properties.setdefault(f"sasl.{name}", bare or re.sub(r"\\(.)", r"\1", double or single))
    if mechanism := properties.pop("sasl.mechanisms", None):
        properties.setdefault("sasl.mechanism", mechanism)
    return properties
