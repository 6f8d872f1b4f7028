"""The bookmark of the latest record time over all replays, from which following starts.

It maps `crossref` and `datacite` to milliseconds. An earlier release may have stored a time that
is far in the future, and hides the true one.
"""

from collections.abc import Mapping

import msgspec

from citecore.records import is_future
from producers.destinations.protocol import Receiver

NEWEST = "newest"


def read_newest(destination: Receiver) -> dict[str, int]:
    """The times as they are stored, future ones included."""
    return msgspec.json.decode(destination.bookmark(NEWEST) or b"{}", type=dict[str, int])


def note_newest(destination: Receiver, times: Mapping[str, int], now: float) -> None:
    """Store each of `times` whose registry has an earlier time, a future one, or none."""
    newest = read_newest(destination)
    for registry, time in times.items():
        stored = newest.get(registry, 0)
        newest[registry] = time if is_future(stored, now) else max(time, stored)
    destination.mark(NEWEST, msgspec.json.encode(newest))
