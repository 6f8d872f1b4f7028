"""What processors tell the control topic of the works that they await (see `citecore.awaited`)."""

from collections.abc import Mapping

import msgspec

from citecore.awaited import FACT, Need, Shortfall
from citecore.citations import Registry
from citecore.kafka import control

COUNTED = "counted "
"""Starts the name under which an extractor tells that it knows all that its partition awaits."""

_decode = msgspec.json.Decoder(dict[Registry, Shortfall]).decode


def shortfalls_told(facts: Mapping[bytes, bytes], need: Need) -> list[tuple[Registry, Shortfall]]:
    """Return the shortfalls of all partitions."""
    told = control.under(facts, FACT + need).values()
    return [item for fact in told for item in _decode(fact).items()]
