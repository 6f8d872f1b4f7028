"""What the routes of the API share: their parameters, and parts of their answers."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import msgspec
from fastapi import Query
from pydantic import BaseModel, Field

from citecore.citations import MatchType, Provenance
from citecore.descriptions import Description
from citecore.errors import SettingsError, StateError
from citecore.ids import doi as dois
from citecore.notices import Notice, NoticeKind
from citestream.reader.citations import reference_text
from sinks.lookup import CitedWork
from sinks.store.locate import locate
from sinks.store.view import View

Id = Annotated[str, Query(description="A DOI or arXiv id, or text with one in it.")]
Only = Literal["asserted", "mined"] | None
IdentifiersOnly = Annotated[bool, Query(description="Leave out what `--match` has found.")]
After = Annotated[
    str, Query(max_length=dois.MAX_LENGTH + 10, description="The `next` of the page before.")
]
Limit = Annotated[int, Query(ge=1, le=1000)]
AfterRetraction = Annotated[
    bool, Query(description="Only the citers that appeared after the work was retracted.")
]
WithVersions = Annotated[
    bool, Query(description="Count the work together with its versions. It needs `--relations`.")
]
WithoutNotices = Annotated[
    bool, Query(description="Leave out referee reports, errata and notices as citers.")
]
Caveats = Annotated[list[str], Field(description="Why this may be old or short, if it may.")]
RepairedFrom = Annotated[
    str | None, Field(description="The `id` that was asked for, if it had to be repaired.")
]
Next = Annotated[str | None, Field(description="The `after` of the next page; null on the last.")]


def view_of(states: Sequence[Path], identifiers_only: bool = False) -> View:
    return View(locate(states), with_matched=not identifiers_only)


def counted(work: CitedWork, with_versions: bool, without_notices: bool) -> CitedWork:
    """Return the work as these parameters count it. Raises `SettingsError` if the index cannot."""
    try:
        return replace(work, with_versions=with_versions, without_notices=without_notices)
    except StateError as error:
        raise SettingsError(str(error)) from None


def caveats_of(view: View, works: Iterable[CitedWork]) -> list[str]:
    return view.caveats() + list(dict.fromkeys(c for work in works for c in work.caveats()))


class Noticed(BaseModel):
    """The gravest thing that stands against a work, or else its reinstatement."""

    kind: NoticeKind
    date: str | None
    doi: str | None = Field(description="Null unless the notice is a work of its own.")

    @classmethod
    def of(cls, notice: Notice | None) -> Self | None:
        return cls(**msgspec.structs.asdict(notice)) if notice else None


class Person(BaseModel):
    name: str
    orcid: str | None = Field(description="As the record gives it.")


class Described(BaseModel):
    """What a work's record says of it, as plain text. What it does not say is empty."""

    title: str
    authors: list[str] = Field(description="The first three, as `Family, Given`.")
    author_count: int
    date: str = Field(description="`2019`, `2019-09` or `2019-09-12`.")
    type: str
    venue: str
    issns: list[str]
    volume: str
    issue: str
    pages: str
    retracted: bool = Field(description="Or withdrawn, or removed.")
    retracted_on: str | None
    notice: Noticed | None
    all_authors: list[Person] | None = Field(
        description="The first 100. This and the rest are null until an old record is replayed."
    )
    member: str | None
    print_date: str | None
    online_date: str | None

    @classmethod
    def of(cls, description: Description | None) -> Self | None:
        if not description:
            return None
        values = {name: getattr(description, name) for name in cls.model_fields}
        authors = values["all_authors"] and [each._asdict() for each in values["all_authors"]]
        notice = Noticed.of(description.notice)
        return cls.model_validate(values | {"all_authors": authors, "notice": notice})


class Match(BaseModel):
    raw_match: str
    provenance: Provenance
    match_type: MatchType | None = Field(None, description="If it rests on no identifier.")
    agreed: list[str] = Field([], description="The fields that agree, with a `match_type`.")
    score: int | None = Field(None, description="The weight of that evidence.")
    repair: str | None = None
    relation: str | None = Field(None, description="Its type, if it is from no reference list.")
    stated: str | None = Field(None, description="With a `relation`: the record that states it.")
    reference: dict[str, Any]
    text: str | None = Field(None, description="The reference as one line without markup.")


class Entry(BaseModel):
    """A citation, under the DOI of the work at its other end."""

    doi: str
    provenance: Provenance
    matches: list[Match]
    author_self_citation: bool | None = Field(None, description="Absent unless it is true.")
    description: Described | None = Field(None, description="Of `doi`; absent if unknown.")
    after_retraction: bool | None = Field(
        None, description="With descriptions: the cited work had been retracted. Absent unless so."
    )

    def describe(self, description: Description | None) -> None:
        """Add the description of `doi`, and each reference's plain text."""
        self.description = Described.of(description)
        for match in self.matches:
            match.text = reference_text(match.reference)
