"""Messages that are larger than the broker takes.

Such a value is stored in pieces on the parts topic. The message itself keeps its topic, partition
and key, gets the header `citestream-parts`, and holds a `Pointer` to the pieces. So it is ordered,
compacted and aborted like any other.
"""

from collections.abc import Mapping, Sequence

import msgspec
from xxhash import xxh3_128_hexdigest

from citecore.errors import RefusedError
from citecore.events import Event
from citecore.kafka.reading import read
from citecore.kafka.settings import Kafka

HEADER = "citestream-parts"

Headers = Mapping[str, object] | Sequence[tuple[str, object]] | None


class Pointer(Event, tag="parts"):
    """The value is that of the messages with the key `key`, joined, in a stretch of offsets."""

    key: str
    first: int
    last: int


def key_of(value: bytes) -> str:
    """The key of a value's pieces, which is also its checksum."""
    return xxh3_128_hexdigest(value)


def whole_value(kafka: Kafka, value: bytes, headers: Headers) -> bytes:
    """A message's value, fetched from the parts topic if the message only points there."""
    return fetch_parts(kafka, value) if headers and HEADER in dict(headers) else value


def fetch_parts(kafka: Kafka, value: bytes) -> bytes:
    """What the encoded `Pointer` in `value` stands for. Raises `RefusedError` if that is gone."""
    try:
        pointer = msgspec.json.decode(value, type=Pointer)
    except ValueError:
        return value  # its reader makes a dead letter of it
    stretch = read(kafka, "parts", 0, pointer.first, pointer.last + 1)
    whole = b"".join(part.value() or b"" for part in stretch if part.key() == pointer.key.encode())
    if key_of(whole) != pointer.key:
        raise RefusedError(
            f"topic {kafka.name('parts')}, offsets {pointer.first} to {pointer.last}, no longer"
            " holds the message that was stored there: replay the inputs to a new --topic-prefix"
        )
    return whole
