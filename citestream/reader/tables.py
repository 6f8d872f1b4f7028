"""Answers as flat rows, and rows as CSV that a spreadsheet will not run. Unknown is None."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from citecore.descriptions import Description
from citecore.notices import NOTICE_COLUMNS, Notice
from citestream.reader.citations import Citation, reference_text
from citestream.reader.timeline import Timeline
from citestream.reader.works import Work
from citestream.spreadsheets import guarded
from sinks.versions import Versions

Row = Mapping[str, object]

_DESCRIBED = ("title", "authors", "date", "venue", "issns", "type", "retracted")
_PROVENANCES = ("publisher", "crossref", "mined")
_ROWS_A_BLOCK = 500
_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")

CITATION_COLUMNS = (
    *("citing", "cited", "provenance", *_DESCRIBED),
    *("match_type", "agreed", "repair", "author_self_citation", "reference"),
)
COUNT_COLUMNS = (
    *("asked", "doi", "citation_count", *_PROVENANCES, "cites_count", "registry", "reason"),
    *_DESCRIBED,
)
LATER_CITATION_COLUMNS = ("after_retraction", *NOTICE_COLUMNS)
LATER_COUNT_COLUMNS = (
    *NOTICE_COLUMNS,
    "print_date",
    "online_date",
    "member",
    "all_authors",
    "orcids",
)
"""These two come last in a row, so that the other columns keep their numbers."""
STATED_COLUMNS = ("relation", "stated")
VERSION_COLUMNS = ("versions", "versions_stated_by", "versions_over_limit")
YEAR_COLUMNS = ("asked", "doi", "year", "citation_count", *_PROVENANCES)


def citer_row(citation: Citation) -> Row:
    """Its title and the like are those of the citing work."""
    citing = citation.citing_work
    return _citation_row(citation, citing, citing.notice if citing else None)


def reference_row(citation: Citation) -> Row:
    """Its title and the like are those of the cited work."""
    return _citation_row(citation, citation.cited_work, citation.cited_notice)


def count_row(work: Work) -> Row:
    return {
        "doi": work.doi,
        "citation_count": work.citation_count,
        **{str(by): count for by, count in work.counts.items()},
        "cites_count": work.cites_count,
        "registry": work.registry,
        "reason": work.reason,
        **described_cells(work.description),
        **notice_cells(work.description, work.notice),
        **_detail_cells(work.description),
        **(version_cells(work.versions) if work.versions else {}),
    }


def stated_cells(citation: Citation) -> Row:
    """Return the types of a citation's relations, and beside each the record that states it."""
    pairs = dict.fromkeys((m.relation, m.stated or "") for m in citation.matches if m.relation)
    return {name: "; ".join(pair[n] for pair in pairs) for n, name in enumerate(STATED_COLUMNS)}


def version_cells(versions: Versions) -> Row:
    owners = dict.fromkeys(link.stated for link in versions.links)
    cells = ("; ".join(versions.members), "; ".join(owners), versions.over_limit)
    return dict(zip(VERSION_COLUMNS, cells, strict=True))


def year_rows(
    doi: str, timeline: Timeline, provenances: Sequence[str] = _PROVENANCES
) -> Iterator[Row]:
    """One for each year with citers. A work that has none gets one row, with no year and zeros."""
    for year, counts in (timeline.by_year() or {None: {}}).items():
        total = {"doi": doi, "year": year, "citation_count": sum(counts.values())}
        yield total | dict.fromkeys(provenances, 0) | {str(by): n for by, n in counts.items()}


def csv_blocks(
    columns: Sequence[str],
    rows: Iterable[Row],
    *,
    unguarded: Collection[str] = (),
    with_header: bool = True,
) -> Iterator[bytes]:
    """A header and the rows, in UTF-8. `unguarded` columns hold no text from a record."""
    lines = (
        [
            text_of(row[name]) if name in unguarded else _inert(text_of(row[name]))
            for name in columns
        ]
        for row in rows
    )
    block = [list(map(_inert, columns))] * with_header + list(islice(lines, _ROWS_A_BLOCK))
    while block:
        csv.writer(text := io.StringIO()).writerows(block)
        yield text.getvalue().encode()
        block = list(islice(lines, _ROWS_A_BLOCK))


def text_of(cell: object) -> str:
    if isinstance(cell, bool):
        return "true" if cell else "false"
    return "" if cell is None else str(cell)


def _inert(text: str) -> str:
    """Return the text as a cell that a spreadsheet will not run. A number stays a number."""
    return text if _NUMBER.fullmatch(text) else guarded(text)


def _citation_row(citation: Citation, other: Description | None, notice: Notice | None) -> Row:
    best = citation.best_match
    return {
        "citing": citation.citing,
        "cited": citation.cited,
        "provenance": citation.provenance,
        **described_cells(other),
        **notice_cells(other, notice),
        "after_retraction": citation.after_retraction,
        "match_type": best.match_type,
        "agreed": "; ".join(best.agreed),
        "repair": best.repair,
        "author_self_citation": citation.author_self_citation,
        "reference": reference_text(best.reference),
    }


def described_cells(work: Description | None) -> Row:
    """Return the title and the like, as a row has them."""
    if not work:
        return dict.fromkeys(_DESCRIBED)
    authors = [*work.authors, "et al."] if work.author_count > len(work.authors) else work.authors
    cells = (work.title, "; ".join(authors), work.date, work.venue, "; ".join(work.issns))
    return dict(zip(_DESCRIBED, (*cells, work.type, work.retracted), strict=True))


def notice_cells(work: Description | None, notice: Notice | None) -> Row:
    """Return what is known of a work's retraction or the like."""
    if not notice:
        return dict.fromkeys(NOTICE_COLUMNS)
    marked = {"retracted": True} if notice.retracts and not work else {}
    return {**notice.cells(), **marked}


def _detail_cells(work: Description | None) -> Row:
    if not work or (authors := work.all_authors) is None:
        return dict.fromkeys(LATER_COUNT_COLUMNS[len(NOTICE_COLUMNS) :])
    names = [author.name for author in authors] + ["et al."] * (work.author_count > len(authors))
    return {
        "print_date": work.print_date,
        "online_date": work.online_date,
        "member": work.member,
        "all_authors": "; ".join(names),
        "orcids": "; ".join(filter(None, work.orcids or ())),
    }
