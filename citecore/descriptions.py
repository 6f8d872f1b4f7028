"""What is known of a work itself: title, authors, date and venue. `describing` reads them."""

from itertools import zip_longest
from typing import NamedTuple

import msgspec

from citecore.citations import Registry
from citecore.events import RULES, Doi, Event, Version
from citecore.notices import Notice

MAX_AUTHORS = 3
MAX_ALL_AUTHORS = 100
_RULES_WITH_REFERENCES = 5


class Author(NamedTuple):
    name: str
    """`Family, Given`, or that of an organisation."""
    orcid: str | None
    """As the record gives it. It has not been validated."""


class Description(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """Plain text, with no markup. What a record does not say is empty.

    The fields from `more_authors` to `online_date` are None if an earlier release read the record.
    """

    title: str = ""
    """With its subtitle."""
    authors: list[str] = []
    """The first `MAX_AUTHORS`, as `Family, Given`. Editors stand in if there is no author."""
    author_count: int = 0
    date: str = ""
    """Of publication: `2019`, `2019-09` or `2019-09-12`."""
    type: str = ""
    """Crossref's; or DataCite's general one, spelled alike: `journal-article`, `dataset`."""
    venue: str = ""
    """The journal, book or proceedings. Failing that, the institution; or the publisher of a
    dissertation, report, standard or DataCite record."""
    issns: list[str] = []
    volume: str = ""
    issue: str = ""
    pages: str = ""
    retracted: bool = False
    """Or withdrawn, or removed. As stored, by its own record; for readers, by all records."""
    more_authors: list[str] | None = None
    """Those after `authors`, up to `MAX_ALL_AUTHORS` in all."""
    orcids: list[str] | None = None
    """One for each of `authors` and `more_authors`, which may be empty; or none if all would be."""
    member: str | None = None
    """The number of the Crossref member that looks after the DOI."""
    print_date: str | None = None
    online_date: str | None = None
    notice: Notice | None = None
    """Only readers fill this in, since other records have a say in it."""

    @property
    def all_authors(self) -> list[Author] | None:
        """The first `MAX_ALL_AUTHORS`, each with any ORCID iD. None if they are not known."""
        if self.more_authors is None:
            return None
        pairs = zip_longest([*self.authors, *self.more_authors], self.orcids or (), fillvalue="")
        return [Author(name, orcid or None) for name, orcid in pairs]

    @property
    def retracted_on(self) -> str | None:
        """None if it is not retracted, or no record gives the date."""
        return self.notice.date if self.notice and self.notice.retracts else None


class Details(msgspec.Struct, gc=False):
    """A description, with what else helps to know the work in a reference."""

    description: Description
    """Its `title` has no subtitle, and its `venue` is no institution."""
    subtitle: str = ""
    short_venue: str = ""
    article_number: str = ""
    years: tuple[int, ...] = ()
    url: str = ""
    second_venue: str = ""
    """A chapter may be in both a book and a series, and its record names them in either order."""
    other_titles: tuple[str, ...] = ()
    """A second title, and the one in the original language."""
    institution: str = ""
    """Which has published a thesis, a report or a preprint."""
    isbns: tuple[str, ...] = ()
    edition: str = ""


class Rank(msgspec.Struct, frozen=True, order=True, array_like=True, gc=False):
    """Orders what is made from the records of one work, as their `Version` orders the records.

    Crossref's own outrank DataCite's copies.
    """

    is_crossref: bool
    updated: int
    rules: int
    references: int
    """The start of the version's digest. Before rules 5, `content` stood here."""
    content: int = 0
    """A digest of what was made, to decide between records of the same version."""

    @classmethod
    def of(cls, schema: Registry, version: Version, content: int = 0) -> "Rank":
        references = int(version.digest[:8] or "0", 16)
        return cls(schema == "crossref", version.indexed, RULES, references, content)

    def is_older_than(self, schema: Registry, version: Version) -> bool:
        """Whether this was made from a record that loses to `version`, under whichever rules."""
        other = Rank.of(schema, version)
        tie = self.references if self.rules >= _RULES_WITH_REFERENCES else other.references
        own = self.is_crossref, self.updated, tie
        return own < (other.is_crossref, other.updated, other.references)


class Described(Event, tag="description", kw_only=True):
    """Replaces any description of the work that has a lower rank. An empty one takes it back."""

    doi: Doi
    rank: Rank
    description: Description


class Citing(Event, tag="citing", kw_only=True):
    """All that the work cites now, each as `cited TAB kind`. Replaces any earlier list."""

    doi: Doi
    cited: list[str] | None
    """None if its records withhold their references."""
