"""Progress of reading inputs, by their bytes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from citecore.runtime.progress import Progress
from producers.destinations.protocol import Tally
from producers.files.inputs import Input


@contextmanager
def progress(inputs: Sequence[Input]) -> Iterator[Callable[[Tally], None]]:
    """Yields the function to call with the running total."""
    size = sum(source.size for source in inputs) if all(source.size for source in inputs) else None
    with Progress("Reading", size) as shown:

        def show(tally: Tally) -> None:
            records = tally.works + tally.datacite_records
            detail = f"{records:,} records, {records / shown.seconds:,.0f} a second"
            shown.show(sum(source.bytes_read for source in inputs), detail)

        yield show
