"""RIS files."""

import re
from collections.abc import Iterator

import rispy

from citecore.describing.fields import plain, texts
from citestream.bibliographies.items import (
    Item,
    ItemFields,
    LineCounter,
    broken,
    line_end_of,
    with_line_feeds,
)

_TAG = re.compile(r"^[ \t\ufeff]*([A-Z][A-Z0-9])[ \xa0]{1,2}[-\u2013](?:[ \xa0]|(?=\r?$))", re.M)
"""A web page or a word processor may have changed its spaces and its hyphen."""
_BOOKS = ("BOOK", "EBOOK", "EDBOOK")
_READ = "TY ID AU A1 ED A2 TI T1 CT BT JF JO T2 JA J2 PY Y1 DA VL IS SP EP C7 ET PB SN DO UR M3 N1"
_AS_THEY_ARE = {tag: tag for tag in (*_READ.split(), "L3", "DI", "UK")}


def read(text: str) -> Iterator[Item]:
    """Yield each record. One that lacks its `ER` ends at the next `TY`."""
    text = with_line_feeds(text)
    lines, start = LineCounter(text), None
    for tag in _TAG.finditer(text):
        if start is not None and tag[1] in ("TY", "ER"):
            yield _item(text[start : tag.start()], lines.at(start), start)
            start = None
        if start is None and tag[1] != "ER":
            start = tag.start()
    if start is not None:
        yield broken(lines.at(start), None, text[start:], "the file ends before the record's `ER`")


def with_doi(written: str, doi: str) -> str:
    """Return a record with this DOI in its `DO` line, which is added last if it has none."""
    tags = _TAG.finditer(parsable := with_line_feeds(written))
    if found := next((tag for tag in tags if tag[1] == "DO"), None):
        following = next(tags, None)
        end = len(parsable[: following.start() if following else None].rstrip())
        return f"{written[: found.end()].rstrip()} {doi}{written[max(end, found.end()) :]}"
    return f"{written}DO  - {doi}{line_end_of(written)}"


def _item(written: str, line: int, start: int) -> Item:
    regular = _TAG.sub(r"\1  - ", written)
    if not regular.startswith("TY"):
        return broken(line, None, written, "the record does not start with `TY`")
    (record,) = rispy.loads(
        "\n".join([*filter(str.strip, regular.split("\n")), "ER  - "]),
        mapping=_AS_THEY_ARE,
        list_tags=["AU", "A1", "ED", "A2", "UR", "N1"],
        delimiter_tags_mapping={},
        skip_unknown_tags=True,
    )

    def first(*tags: str) -> str:
        return next((plain(record[tag]) for tag in tags if record.get(tag)), "")

    is_book = first("TY") in _BOOKS
    people: list[str] = next(filter(None, map(record.get, ("AU", "A1", "ED", "A2"))), [])
    links = texts(record.get("UR"))
    return ItemFields(
        authors=list(map(plain, people)),
        title=first("TI", "T1", "CT", "BT"),
        venue="" if is_book else first("JF", "T2", "JO", "JA", "J2", "BT"),
        is_book=is_book,
        date=first("PY", "Y1", "DA"),
        volume=first("VL"),
        issue=first("IS"),
        pages="" if is_book else "-".join(filter(None, (first("SP", "C7"), first("EP")))),
        edition=first("ET") if is_book else "",
        publisher=first("PB"),
        isbn=first("SN"),
        doi=record.get("DO") or record.get("DI", ""),
        url=links[0] if links else "",
        note=" ".join(
            [*links[1:], first("M3"), first("L3"), *_identifying(texts(record.get("N1")))]
        ).strip(),
    ).item(line, first("ID") or None, (start, start + len(written)))


def _identifying(notes: list[str]) -> list[str]:
    """Return the notes that start with an identifier. Others may name any work."""
    return [note for note in notes if re.match(r"(?i)doi\b|arxiv:|10\.\d+/", note)]
