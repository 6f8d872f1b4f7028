"""Telling errata, notices and referee reports from the works that they are about."""

import re

from citecore.describing.fields import objects, text
from citecore.descriptions import Description
from citecore.ids import doi as dois

_NEW_WORKS = ("new_version", "new_edition")
"""The types of `update-to` whose record is a work in its own right."""
_TITLE = re.compile(
    r"""\W*(?:(?:authors?|publisher|editorial)(?:['\u2019]s)?\ |(?:notice|statement)\ of\ )?
    (?:(?:errat(?:um|a)|corrigend(?:um|a)|expression\ of\ concern)\b(?!\ (?:in|and|as|rates?)\b)
      |(?:corrections?|addendum|retraction|withdrawal)\ (?:notice|note|statement)\b
      |(?:corrections?|addendum|retraction|referee\ report|decision\ letter|author\ response)
       (?:\W*\Z|(?:\.?\ (?:to|for|of))?\s*[:\u201c\u2018"]|\ for\ [^,]{1,40}\ et\ al\.))
    """,
    re.IGNORECASE | re.VERBOSE,
)


def amends_another(doi: str, update_to: object, updated_by: object) -> bool:
    """Whether a Crossref record corrects or retracts another work.

    Some publishers link in both directions on both records. Such links tell nothing.
    """
    updated, updaters = (
        {
            dois.normalise(text(entry.get("DOI")))
            for entry in objects(field)
            if re.sub("[ -]", "_", text(entry.get("type")).lower()) not in _NEW_WORKS
        }
        for field in (update_to, updated_by)
    )
    return bool(updated - updaters - {doi, None})


def is_notice(said: Description) -> bool:
    """Whether a work's type or title shows it to be a referee report, an erratum or a notice."""
    return said.type == "peer-review" or _TITLE.match(said.title) is not None
