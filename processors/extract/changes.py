"""What the extract stage hands on."""

from dataclasses import dataclass, field
from typing import NamedTuple

from citecore.aliases import Alias, Claim, Recall
from citecore.descriptions import Described
from citecore.events import Question, Registration, WorkCitations
from citecore.keys import Asking, Holding
from citecore.statements import Statement


class Loss(NamedTuple):
    """A version of a work that changed nothing, because the stored one outranks it."""

    doi: str
    is_dated: bool

    def __str__(self) -> str:
        kind = "an older version" if self.is_dated else "a version with no readable `indexed` date"
        return f"{self.doi}: {kind} lost to the stored one"


@dataclass
class ExtractOutput:
    """Events to pass on, `first` before `revised`."""

    first: list[WorkCitations] = field(default_factory=list)
    """Of works that the table did not know, so that nothing is replaced."""
    revised: list[WorkCitations] = field(default_factory=list)
    relisted: list[str] = field(default_factory=list)
    """The works of which a new version has taken the place of a stored one."""
    registrations: list[Registration] = field(default_factory=list)
    for_sinks: list[Alias | Recall] = field(default_factory=list)
    descriptions: list[Described] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    restated: dict[bytes, bool] = field(default_factory=dict)
    """The keys of citations to send again for their stated matches, each with whether those have
    changed. `stated_citations.complete` does that."""
    holdings: list[Holding] = field(default_factory=list)
    questions: list[Question | Asking] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    """To count and to log. A repeat of the stored version is not among them."""
