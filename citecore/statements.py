"""What one record says of something else: of another work, a journal or a person.

A statement is *owned* by the newest version of the record that makes it, and filed under its
*subject*. Several records may make the same one, and it stands while one of them does.

1. `citecore.describing` reads all that a record states, as `Stated`.
2. The owner's extractor keeps the newest of those, and sends a `Statement` for each difference
   (`processors/extract/statements.py`).
3. The sink of the subject's partition files it (`sinks/store/statements.py`).

| subject      | kind                 | says that                       | value                   |
|--------------|----------------------|---------------------------------|-------------------------|
| `issn:<id>`  | `has`                | the owner is in this serial     | its other ISSNs         |
| `orcid:<id>` | `has`                | the owner is by this person     | empty                   |
| a DOI        | `update`             | it is retracted, or the like    | see `citecore.notices`  |
| the owner    | `amends`             | it is an erratum or a notice    | empty                   |
| a DOI        | `cites <kind> <DOI>` | it cites that work              | the matches, as JSON    |
| a DOI        | `version <DOI>`      | the two are versions of a work  | `relation TAB its DOI`  |

The last two come from relations: see `citecore.relations`.
"""

from typing import Annotated

import msgspec

from citecore.descriptions import Rank
from citecore.events import Doi, Event

HAS, UPDATE, AMENDS, CITES, VERSION = "has", "update", "amends", "cites", "version"
ISSN, ORCID = "issn:", "orcid:"

Statements = dict[str, str]
"""Values by `subject TAB kind`."""
_KeyPart = Annotated[str, msgspec.Meta(pattern=r"^[^\x00-\x1f]+\Z")]


class Stated(msgspec.Struct, array_like=True, gc=False):
    """All that one version of a record states."""

    doi: str
    rank: Rank
    statements: Statements
    relations: bytes | None = None
    """As `processors/extract/relations.py` has read them; None if it has not."""


class Statement(Event, tag="statement"):
    """Replaces what `owner` has said of this kind about `subject`. No `value` takes it back."""

    subject: _KeyPart
    kind: _KeyPart
    owner: Doi
    value: str | None

    @property
    def key(self) -> bytes:
        return f"{self.subject}\t{self.kind}\t{self.owner}".encode()
