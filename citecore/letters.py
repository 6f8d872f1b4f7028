"""The events that go to the extractor of one work, besides its records."""

from citecore.aliases import Claim, Returned
from citecore.events import Answer
from citecore.keys import Holders
from citecore.matched import Matched
from citecore.statements import Statement

Letter = Answer | Holders | Claim | Returned | Matched | Statement
"""News for the extractor of one work. Of statements, it hears only those that the work cites."""


def addressee(letter: Letter) -> str:
    if isinstance(letter, Statement):
        return letter.subject
    return letter.doi if isinstance(letter, Claim) else letter.citing
