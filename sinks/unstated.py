"""Whether an index has works that have made no statements, since an earlier release read them.

No ISSN or ORCID iD finds those works, and their retractions may be unknown. The extract stage
counts them (see `citecore.awaited`). A sink copies the count into its state, for readers with no
broker.
"""

from collections.abc import Mapping
from pathlib import Path

import msgspec

from citecore.awaited import TABLE_OF_NEED, UPGRADE, Awaited
from citecore.kafka import control
from citecore.kafka.shortfalls import COUNTED, shortfalls_told
from citecore.storage.files import replacing
from sinks.store.view import View

_FILE = "unstated.json"


def count_on_kafka(facts: Mapping[bytes, bytes], partitions: int) -> int | None:
    """Return their number by the control topic; None until every extractor has counted its own."""
    if len(control.under(facts, COUNTED)) < partitions:
        return None
    return sum(short.works for _, short in shortfalls_told(facts, "descriptions"))


def write_count(state: Path, count: int | None) -> None:
    if count != _read_count(state):
        with replacing(state / _FILE) as file:
            file.write(msgspec.json.encode(count) + b"\n")


def count_in(view: View) -> int | None:
    """Return their number; None if no writer of this release has counted them."""
    if view.partitions.load is not None:
        each = [_read_count(state) for state in {c.state for c in view.partitions.claims.values()}]
        return None if None in each else max(filter(None, each), default=0)
    database = view.database(0)
    if not UPGRADE.is_done(database.meta):
        return None
    awaited = Awaited(database.table(TABLE_OF_NEED["descriptions"]))
    return sum(short.works for short in awaited.shortfalls().values())


def caveats(view: View, consequence: str) -> list[str]:
    """Return a warning that such works have this `consequence`, unless there are surely none."""
    if (count := count_in(view)) == 0:
        return []
    works = "any works" if count is None else f"{count:,} works"
    return [
        f"{works} that an earlier release has read {consequence} until they are replayed:"
        " see `status`"
    ]


def _read_count(state: Path) -> int | None:
    try:
        count: int | None = msgspec.json.decode((state / _FILE).read_bytes(), type=int | None)
    except (FileNotFoundError, msgspec.DecodeError):
        return None
    return count
