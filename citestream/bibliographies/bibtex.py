"""BibTeX and BibLaTeX databases."""

import logging
import re
from collections.abc import Iterator, Mapping

from bibtexparser import model
from bibtexparser.entrypoint import parse_string
from bibtexparser.middlewares.names import (
    InvalidNameError,
    parse_single_name_into_parts,
    split_multiple_persons_names,
)

from citecore.descriptions import MAX_AUTHORS
from citestream.bibliographies.items import (
    Item,
    ItemFields,
    LineCounter,
    broken,
    line_end_of,
    with_line_feeds,
)
from citestream.bibliographies.latex import group_end, plain_text, verbatim

logging.getLogger("bibtexparser").setLevel(logging.CRITICAL)  # `formats` names a broken entry

_COMMENT_LINE = re.compile(r"^[ \t]*%(?![0-9A-F]{2})[^\r\n]*", re.MULTILINE)
_KEY = re.compile(r"@\w+\s*[{(]\s*([^\s,{}=]+(?: [^\s,{}=]+)*)\s*,")
_QUOTED = re.compile(r'"((?:\\.|[^"{}\\]|\{(?:[^{}]|\{[^{}]*\})*\})*)"', re.DOTALL)
_WORD = re.compile(r'[^\s#{}"=%]+')
_JOINER = re.compile(r"\s*(?:#\s*|(?:%.*)?\Z)")
_ET_AL = re.compile(r",?\s+(?:and\s+)?et[ ~]al\.?\s*\Z")
_NAME_PART = re.compile(r"(\w+)=([^,]*)")
_END_OF_PATH = re.compile(r"(?m)(^[^\n{}]*\{[^\n{}]*)\\(?=\},?\r?$)")
"""BibTeX takes no backslash for an escape of a brace, but the parser does."""
_BOOKS = ("book", "mvbook", "booklet", "collection", "proceedings", "manual")
_NO_REFERENCES = ("xdata", "set", "control", "ieeetranbstctl")


def read(text: str) -> Iterator[Item]:
    """Yield each entry, also one whose key is used twice."""
    text = _parsable(text)
    blocks = parse_string(text, parse_stack=[]).blocks
    entries = {block.key.lower(): block for block in blocks if isinstance(block, model.Entry)}
    strings: dict[str, str] = {}
    lines, end = LineCounter(text), 0
    for block in blocks:
        raw = block.raw or ""
        start = text.index(raw, end)
        end, line = start + len(raw), lines.at(start)
        key = found[1] if (found := _KEY.match(raw)) else None
        try:
            match _unwrapped(block):
                case model.String() as string:
                    strings[string.key.lower()] = _value(string.key, string.value, strings)
                case model.Entry() as entry if entry.fields or key:
                    if entry.entry_type.lower() not in _NO_REFERENCES:
                        values = _inherited(_values(entry, strings), entries, strings)
                        yield fields_of(entry.entry_type, values).item(line, key, (start, end))
                case model.ParsingFailedBlock() as failed:
                    raise ValueError(getattr(failed.error, "abort_reason", failed.error))
                case model.ImplicitComment() if lost := re.search(r"(?im)^\s*title\s*=", raw):
                    line = lines.at(start + lost.end())
                    raise ValueError("these fields are in no entry: is an @ or a brace missing?")
        except ValueError as error:
            yield broken(line, key, raw, " ".join(str(error).split()))


def with_doi(written: str, doi: str) -> str:
    """Return an entry with this DOI in its `doi` field, which is added last if it has none."""
    parsable = _parsable(written)
    entry = _unwrapped(parse_string(parsable, parse_stack=[]).blocks[0])
    assert isinstance(entry, model.Entry)
    end, indent = 0, " "
    for field in entry.fields:
        pattern = rf"(\s*){re.escape(field.key)}\s*=\s*({re.escape(field.value)})"
        found = re.compile(pattern).search(parsable, end)
        assert found
        if _name(field) == "doi":
            return f"{written[: found.start(2)]}{{{doi}}}{written[found.end(2) :]}"
        if "\n" in found[1]:
            indent = line_end_of(written) + found[1].rpartition("\n")[2]
        end = found.start(2) + len(re.sub(r'(?<=[}"\d])\s*%[^{}"]*\Z', "", field.value))
    return f"{written[:end]},{indent}doi = {{{doi}}}{written[end:]}"


def fields_of(entry_type: str, values: Mapping[str, str]) -> ItemFields:
    """Return what an entry says, given the LaTeX of its fields by their lower-case names."""

    def first(*names: str) -> str:
        return plain_text(next(filter(None, map(values.get, names)), ""))

    is_book = entry_type.lower() in _BOOKS
    people = _ET_AL.sub("", values.get("author") or values.get("editor", ""))
    names = split_multiple_persons_names(people.replace("; ", " and "))
    title = ": ".join(filter(None, (first("title"), first("subtitle"))))
    venue = "" if is_book else first("journal", "journaltitle", "booktitle", "shortjournal")
    if not venue and len(first("chapter").split()) > 2:  # in an `@inbook`, `title` is the book's
        title, venue = first("chapter"), title
    archive = first("archiveprefix", "eprinttype").lower() or "arxiv"
    eprint = verbatim(values.get("eprint", ""))
    is_arxiv = archive == "arxiv" and re.match(r"\d{4}\.\d|[a-zA-Z.-]+/\d{7}", eprint)
    notes = (first("howpublished"), first("note"), f"arXiv:{eprint}" if is_arxiv else eprint)
    return ItemFields(
        authors=[_person(name) for name in names[: MAX_AUTHORS + 1] if name != "others"],
        title=title,
        venue=venue,
        is_book=is_book,
        date=first("year", "date"),
        volume=first("volume"),
        issue=first("number", "issue"),
        pages=first("pages", "eid", "articleno", "article-number"),
        edition=first("edition"),
        publisher=first("publisher", "school", "institution", "organization"),
        isbn=first("isbn"),
        doi=verbatim(values.get("doi", "")),
        url=verbatim(values.get("url", "")),
        note=" ".join(filter(None, notes)),
    )


def _parsable(text: str) -> str:
    """Return `text` with its comment lines blanked, and all offsets as they were."""
    text = _END_OF_PATH.sub(r"\1/", with_line_feeds(text))
    return _COMMENT_LINE.sub(lambda found: " " * len(found[0]), text)


def _unwrapped(block: model.Block) -> model.Block:
    """Return the entry in a block that failed only for a repeated key or field."""
    while isinstance(block, model.ParsingFailedBlock) and block.ignore_error_block is not None:
        block = block.ignore_error_block
    return block


def _name(field: model.Field) -> str:
    """Return a field's name without any comment that precedes it."""
    return field.key.rpartition("\n")[2].strip().lower()


def _values(entry: model.Entry, strings: Mapping[str, str]) -> dict[str, str]:
    """Return the LaTeX of each field. Of a repeated one, the first counts."""
    if not entry.fields:
        raise ValueError("the entry has no fields")
    return {_name(f): _value(_name(f), f.value, strings) for f in reversed(entry.fields)}


def _value(name: str, written: str, strings: Mapping[str, str]) -> str:
    """Return a value with its abbreviations expanded and its parts joined."""
    parts, at = [], 0
    while at < len(written):
        if written[at] == "{" and (end := group_end(written, at)):
            parts.append(written[at + 1 : end - 1])
        elif found := _QUOTED.match(written, at) or _WORD.match(written, at):
            end = found.end()
            parts.append(found[1] if found.lastindex else strings.get(found[0].lower(), found[0]))
        else:
            end = None
        if not (end and (joiner := _JOINER.match(written, end))):
            raise ValueError(f"a comma, a brace or a quotation mark is missing at `{name}`")
        at = joiner.end()
    return "".join(parts)


def _inherited(
    values: dict[str, str], entries: Mapping[str, model.Entry], strings: Mapping[str, str]
) -> dict[str, str]:
    """Return `values` with the book and the date of the entry that its `crossref` names."""
    if (parent := entries.get(values.get("crossref", "").lower())) is None:
        return values
    of_parent = _values(parent, strings)
    shared = {name: of_parent.get(name, "") for name in ("year", "date", "volume", "journal")}
    return shared | {"booktitle": of_parent.get("booktitle") or of_parent.get("title", "")} | values


def _person(name: str) -> str:
    """Return a name as `Family, Given`."""
    if "family" in (named := dict(_NAME_PART.findall(name))):  # BibLaTeX's extended form
        name = f"{named.get('prefix', '')} {named['family']}, {named.get('given', '')}"
    try:
        parts = parse_single_name_into_parts(name, strict=False)
    except InvalidNameError:
        return plain_text(name)
    family, given = " ".join(parts.von + parts.last), " ".join(parts.first)
    return plain_text(f"{family}, {given}" if given else family)
