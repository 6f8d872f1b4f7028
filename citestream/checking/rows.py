"""`Checked`: the row that `check` gives for one reference."""

from dataclasses import dataclass, fields
from typing import Literal

Status = Literal[
    "ok", "repaired", "other-work", "own-doi", "addable", "ambiguous", "unregistered", "not-found"
]


@dataclass(frozen=True, slots=True, kw_only=True)
class Checked:
    """One reference, and what an index says of it. What is not known is None."""

    source: str
    """The file; or, for a deposited reference, the citing work's DOI."""
    line: int | None = None
    key: str | None = None
    status: Status
    text: str
    given_doi: str | None = None
    """As it is written. An arXiv id is given as its DOI."""
    doi: str | None = None
    """Of the work that the reference cites."""
    title: str | None = None
    given_title: str | None = None
    """For `other-work`: that of the work which `given_doi` belongs to."""
    agreed: tuple[str, ...] | None = None
    """The fields that agree with `doi`'s work. For `other-work` it is the work of `given_doi`, and
    with no `doi` the nearest candidate."""
    contradicted: tuple[str, ...] | None = None
    retracted: bool | None = None
    retracted_on: str | None = None
    candidates: tuple[str, ...] = ()
    """The works that fit, if several do; or the nearest one."""
    reason: str | None = None
    """How the identifier was repaired, or why no work was found."""
    fault: str | None = None
    """What is wrong with an entry that could not be read. Its `reason` is `unreadable`."""

    @property
    def mend(self) -> tuple[str | None, str] | None:
        """The DOI that the reference gives and the one that it should, if there is one to write."""
        is_due = self.status in ("addable", "repaired", "other-work")
        return (self.given_doi, self.doi) if self.doi and is_due else None

    @property
    def remark(self) -> str:
        """What a person should know beside the status, in a few words."""
        is_wrong = self.status in ("repaired", "other-work", "unregistered")
        has_doubts = self.contradicted and (self.doi or self.status == "other-work")
        remarks = (
            self.retracted and f"RETRACTED {self.retracted_on or ''}".strip(),
            is_wrong and self.given_doi and f"gives {self.given_doi}",
            has_doubts and f"differs in {', '.join(self.contradicted or ())}",
            self.status == "ambiguous" and " or ".join(self.candidates),
            self.reason == "not-in-index" and "the index has the text's work under another DOI",
            self.fault and f"UNREADABLE: {self.fault}",
        )
        return "; ".join(remark for remark in remarks if isinstance(remark, str) and remark)

    def cells(self) -> dict[str, object]:
        """Return the row with its lists as text."""
        values = ((name, getattr(self, name)) for name in COLUMNS)
        return {name: "; ".join(v) if isinstance(v, tuple) else v for name, v in values}


COLUMNS = tuple(field.name for field in fields(Checked))
