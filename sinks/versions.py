"""The versions of a work: all that a chain of records' version links joins to it."""

from collections.abc import Iterable
from dataclasses import dataclass

from citecore.errors import StateError
from citecore.statements import VERSION
from sinks.store.view import View

MAX_VERSIONS = 500
"""More works than this are taken to be joined by a wrong link, so each of them stands alone."""


@dataclass(frozen=True, slots=True, order=True)
class VersionLink:
    """The record `stated` has a relation of this type to `doi`."""

    stated: str
    relation: str
    doi: str


@dataclass(frozen=True, slots=True)
class Versions:
    members: tuple[str, ...]
    """Their DOIs in order, with the work's own. The first names the group."""
    links: tuple[VersionLink, ...] = ()
    over_limit: bool = False
    """Links join over `MAX_VERSIONS` works to it. None of them is among `members`."""


def require_versions(view: View) -> None:
    """Raise `StateError` if the index has never read version links."""
    if not view.has_relations:
        raise StateError(
            "versions are unknown: this index was built without --relations. Replay its inputs"
            " with that option"
        )


class VersionGroups:
    """Finds the versions of works, and remembers those of the ones that have any."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._found: dict[str, Versions | None] = {}
        """None for a work that is over the limit."""

    def of_each(self, dois: Iterable[str]) -> dict[str, Versions]:
        """Return the versions of those of these folded DOIs that have a link."""
        return {doi: self.of(doi) for doi in self._view.subjects_of(VERSION, dois)}

    def of(self, doi: str) -> Versions:
        if doi not in self._found:
            members = [doi]
            links = self._follow(members)
            found = None if links is None else Versions(tuple(sorted(members)), links)
            self._found |= dict.fromkeys(members, found)
        return self._found[doi] or Versions((doi,), over_limit=True)

    def _follow(self, members: list[str]) -> tuple[VersionLink, ...] | None:
        """Add all linked works to `members`. Returns the links, or None at the limit."""
        seen, links = set(members), set()
        for member in members:
            for other, owner, value in self._view.statements_like(member, VERSION):
                relation, _, named = value.partition("\t")
                links.add(VersionLink(owner, relation, named))
                if other not in seen:
                    if self._found.get(other, True) is None or len(members) == MAX_VERSIONS:
                        return None
                    seen.add(other)
                    members.append(other)
        return tuple(sorted(links))
