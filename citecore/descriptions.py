"""What is known of a work itself: title, authors, date and venue. `describing` reads them."""

import msgspec

from citecore.events import Doi, Event

MAX_AUTHORS = 3


class Description(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """Plain text, with no markup. What a record does not say is empty."""

    title: str = ""
    authors: list[str] = []
    """The first `MAX_AUTHORS`, as `Family, Given`. Editors stand in if there is no author."""
    author_count: int = 0
    date: str = ""
    """Of publication: `2019`, `2019-09` or `2019-09-12`."""
    type: str = ""
    """Crossref's; or DataCite's general one, spelled alike: `journal-article`, `dataset`."""
    venue: str = ""
    """The journal, book or proceedings. For a DataCite record with none, its publisher."""
    issns: list[str] = []
    volume: str = ""
    issue: str = ""
    pages: str = ""
    retracted: bool = False


class Details(msgspec.Struct, gc=False):
    """A description, with what else helps to know the work in a reference."""

    description: Description
    subtitle: str = ""
    short_venue: str = ""
    article_number: str = ""
    years: tuple[int, ...] = ()
    url: str = ""
    second_venue: str = ""
    """A chapter may be in both a book and a series, and its record names them in either order."""


class Rank(msgspec.Struct, frozen=True, order=True, array_like=True, gc=False):
    """Orders the descriptions of one work. Crossref's own outrank DataCite's copies."""

    is_crossref: bool
    updated: int
    rules: int
    digest: int


class Described(Event, tag="description", kw_only=True):
    """Replaces any description of the work that has a lower rank."""

    doi: Doi
    rank: Rank
    description: Description


class Citing(Event, tag="citing", kw_only=True):
    """All that the work cites now, each as `cited TAB kind`. Replaces any earlier list."""

    doi: Doi
    cited: list[str] | None
    """None if its records withhold their references."""
