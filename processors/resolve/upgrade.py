"""Giving skeletons to the DOIs of an index that was built without them, a page at a time."""

from collections.abc import Callable, Iterator
from itertools import islice

from citecore.keys import Holding, skeleton_holdings
from citecore.registry import REGISTRY_OF_ROW
from citecore.storage.tables import Table

_PLACE = b"\0skeletons"
"""The row with the first DOI that has not been gone over."""
_START, _END = b"10", b"11"
_DOIS_A_PAGE = 20_000

Scan = Callable[[bytes, bytes], Iterator[tuple[bytes, bytes]]]


def has_begun(meta: Table) -> bool:
    return meta.get(_PLACE) is not None


def is_done(meta: Table) -> bool:
    return meta.get(_PLACE) == _END


def next_page(meta: Table, scan_index: Scan) -> list[Holding]:
    """What the next DOIs hold. Commit that together with `meta`, which notes how far it is."""
    rows = list(islice(scan_index(meta.get(_PLACE) or _START, _END), _DOIS_A_PAGE))
    meta.put(_PLACE, rows[-1][0] + b"\0" if len(rows) == _DOIS_A_PAGE else _END)
    return skeleton_holdings(doi.decode() for doi, row in rows if row in REGISTRY_OF_ROW)
