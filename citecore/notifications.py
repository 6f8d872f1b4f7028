"""The events that go to the extractor of one work, besides its records."""

from citecore.aliases import Claim, Returned
from citecore.events import Answer
from citecore.keys import Holders
from citecore.matched import Matched
from citecore.statements import Statement

Notification = Answer | Holders | Claim | Returned | Matched | Statement
"""News for the extractor of one work. Of statements, it hears only those that the work cites."""


def recipient(notification: Notification) -> str:
    if isinstance(notification, Statement):
        return notification.subject
    return notification.doi if isinstance(notification, Claim) else notification.citing
