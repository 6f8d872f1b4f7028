"""The events that go to the extractor of one work, besides its records."""

from citecore.aliases import Claim, Returned
from citecore.events import Answer
from citecore.keys import Holders
from citecore.matched import Matched

Letter = Answer | Holders | Claim | Returned | Matched
"""News for the row of one work."""


def addressee(letter: Letter) -> str:
    return letter.doi if isinstance(letter, Claim) else letter.citing
