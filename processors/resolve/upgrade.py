"""Bringing the validate stage's tables of formats 1 and 2 up to date, a page at a time."""

from collections.abc import Iterable

from citecore.keys import ALIAS, SKELETON, Holding, skeleton_holdings
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.passes import OldRows, Pass
from processors.resolve.stage import Validator

SKELETONS = Pass(b"\0skeletons")
"""Gives skeletons to the DOIs of an index that was built without them."""
NUMBERED_ASKERS = OldRows(b"? ", b"?!")
"""In `waiting`: `? <key>` has the number of a key's askers, and `? <key> TAB <n>` the nth."""


def holdings_of(index_rows: Iterable[tuple[bytes, bytes]]) -> list[Holding]:
    """Return the skeletons that the registered DOIs among these rows hold."""
    return skeleton_holdings(doi.decode() for doi, row in index_rows if row in REGISTRY_OF_ROW)


def move_askers(validator: Validator, rows: Iterable[tuple[bytes, bytes]]) -> None:
    """Add the askers among these rows of `NUMBERED_ASKERS` to their keys. None is told anything."""
    askers = [
        (name[2:].partition(b"\t")[0].decode(), citing.decode(), b"")
        for name, citing in rows
        if b"\t" in name
    ]
    validator.keys.ask([each for each in askers if each[0].startswith((SKELETON, ALIAS))])
    validator.dois.ask([each for each in askers if not each[0].startswith((SKELETON, ALIAS))])
