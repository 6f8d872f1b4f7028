"""From what has been read of a record to its statements. See `citecore.statements`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from citecore.ids import forms
from citecore.notices import Update, encode_updates
from citecore.statements import HAS, ISSN, ORCID, UPDATE, Statements


def statements_of(
    issns: Sequence[str], orcids: Sequence[str], updates: Mapping[str, list[Update]] | None = None
) -> Statements:
    """Return statements that other works may share, so they must not be changed.

    `issns` are as they are written, and `orcids` in their bare form or empty.
    """
    if not (updates or any(orcids)):
        return _of_serial(*issns)
    statements = _of_serial(*issns).copy()
    for orcid in filter(None, orcids):
        statements[f"{ORCID}{orcid}\t{HAS}"] = ""
    for subject, own in updates.items() if updates else ():
        statements[f"{subject}\t{UPDATE}"] = encode_updates(own)
    return statements


@lru_cache(1 << 14)
def _of_serial(*written: str) -> Statements:
    issns = sorted(set(filter(None, map(forms.issn, written))))
    return {f"{ISSN}{own}\t{HAS}": " ".join(i for i in issns if i != own) for own in issns}
