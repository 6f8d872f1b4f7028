"""What the edge list and the table of works say of themselves, in Parquet's key-value metadata."""

from datetime import UTC, datetime

from citecore import __version__
from sinks.store.view import View

_DATES = {"crossref": "citestream.data_date", "datacite": "citestream.datacite_date"}


def of(view: View) -> dict[str, str]:
    """Return the program's version, and the time of each registry's newest record if it is known.

    Nothing comes from the clock, so the same records give the same bytes.
    """
    newest = view.newest_records()
    return {"citestream.version": __version__} | {
        key: f"{datetime.fromtimestamp(newest[registry] // 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
        for registry, key in _DATES.items()
        if newest.get(registry)
    }
