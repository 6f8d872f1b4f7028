"""Running `verify` on whichever kind of deployment the options name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from citecore.errors import SettingsError
from citecore.kafka.settings import Kafka
from citecore.storage.files import scratch
from citecore.storage.rocks import Database
from citecore.storage.state import read_manifest, with_slots
from citestream.operations.verify import embedded
from citestream.operations.verify.findings import Findings
from sinks.store.locate import locate

_SCRATCH_TABLES = ("findings", "queued", "extract", "validate", "match", "contributors")


@contextmanager
def verified(
    states: Sequence[Path],
    kafka: Kafka | None,
    temp_dir: Path | None,
    *,
    repair: bool,
    wait: float,
    workers: int | None,
) -> Iterator[Findings]:
    """Compare, and with `repair` correct. The findings can be read until the block ends."""
    locate(states)
    first = with_slots(states)[0]
    with (
        scratch(temp_dir) as folder,
        Database(folder / "db", _SCRATCH_TABLES, scanned="queued", cores=workers) as database,
    ):
        findings = Findings(database)
        if read_manifest(first)["role"] == "embedded":
            embedded.verify(first, database, findings, repair=repair, workers=workers)
        elif kafka:
            from citecore.kafka.topics import Topics
            from citestream.operations.verify import kafka as on_kafka

            topics = Topics(kafka, create=False)
            on_kafka.verify(
                topics, states, database, findings, repair=repair, wait=wait, workers=workers
            )
        else:
            raise SettingsError(f"{first} is a sink's, whose works are on Kafka: add --broker")
        yield findings
