"""`validate`: sorting the lines of an existing output file into valid and failed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import groupby, product
from pathlib import Path

import msgspec

from citecore.citations import RANK, Group, Provenance, Source
from citecore.errors import InputError, SettingsError
from citecore.ids import arxiv
from citecore.ids import doi as dois
from citecore.reading.kinds import PARQUET
from citecore.runtime.workers import Pool
from citecore.storage.files import scratch
from citecore.storage.rocks import Database
from citestream.runners.embedded.asking import ask_about
from citestream.runners.job import Job
from citestream.runners.sources import Sources
from citestream.summary import Summary, with_export
from producers.files.inputs import Input
from sinks.export import lines
from sinks.export.outputs import Outputs, is_parquet
from sinks.export.spill import VIEW_BITS, Spill
from sinks.export.writing import write_files
from sinks.store.groups import classify
from sinks.store.overview import Overview
from sinks.store.view import View


class _Line(msgspec.Struct):
    """A line of ours or of the Rust tool's, in either layout."""

    cited_by: list[msgspec.Raw]
    doi: str | None = None
    arxiv_doi: str | None = None
    arxiv_id: str | None = None
    reference_count: int | None = None
    citation_count: int | None = None


class _Match(msgspec.Struct):
    provenance: Provenance = "mined"


class _Entry(msgspec.Struct):
    provenance: Provenance | None = None
    matches: list[_Match] = []

    def best_provenance(self) -> Provenance:
        ranked = (match.provenance for match in self.matches)
        return self.provenance or max(ranked, key=RANK.__getitem__, default="mined")


_decode_line = msgspec.json.Decoder(_Line).decode
_decode_entry = msgspec.json.Decoder(_Entry).decode


def validate_file(
    citations: Input, indexes: Sources, source: Source, valid: Path, failed: Path, job: Job
) -> Summary:
    """Entries are copied as they are, in either layout. Raises `InputError` at a malformed line."""
    outputs = Outputs(crossref=valid, crossref_failed=failed)
    outputs.check()
    if {file.resolve() for file in citations.files} & {path.resolve() for path in outputs.paths()}:
        raise SettingsError(f"{citations.name} is both an input and an output")
    checks: list[Callable[[msgspec.Raw], object]] = [_decode_entry]
    if as_parquet := is_parquet(valid) or is_parquet(failed):
        from sinks.export import nested

        checks.append(nested.decode_entry)
    with (
        scratch(job.temp_dir) as folder,
        Database(folder / "lines", ["lines"]) as by_doi,
        Pool(job.workers) as pool,
    ):
        _sort(citations, by_doi, source, checks)
        with job.open(folder / "state") as index:
            with index.loading(pool, 0):
                tally = indexes.load(index, pool, job.strict)
            if job.http_fallback:
                cited = (key.decode().partition("\t")[0] for key, _ in by_doi.scan("lines"))
                ask_about(index, job.http_fallback, (doi for doi, _ in groupby(cited)))
            index.flush()
            summary = job.summarise(tally, index.dead_letters(), outputs)
            with View(index.partitions) as view:
                spill = Spill(folder / "spill")
                overview = _split(by_doi, view, source, spill)
        stated = as_parquet and any(b'"stated":' in line for _, line in by_doi.scan("lines"))
        with ExitStack() as drafts:
            files = outputs.citation_files()
            write_files(files, [spill.close()], pool, drafts, has_relations=stated)
    return with_export(summary, overview, outputs)


def _sort(
    citations: Input,
    by_doi: Database,
    source: Source,
    checks: list[Callable[[msgspec.Raw], object]],
) -> None:
    """Store each line under `cited TAB kind TAB number`, if its entries pass the `checks`."""
    table, held = by_doi.table("lines"), 0
    for count, (position, text) in enumerate(_lines(citations)):
        try:
            line = _decode_line(text)
            for entry, check in product(line.cited_by, checks):
                check(entry)
        except (ValueError, RecursionError) as error:
            cause = "this is Parquet, not JSON Lines" if text.startswith(PARQUET) else error
            raise InputError(f"{position}: not a line of a citations file: {cause}") from None
        written = line.doi or line.arxiv_doi or (line.arxiv_id and arxiv.DOI_PREFIX + line.arxiv_id)
        if not written or "\t" in written:
            raise InputError(f"{position}: the line has no usable doi or arxiv_doi")
        cited = dois.fold(written)
        is_arxiv = not line.doi or (source == "arxiv" and cited.startswith(arxiv.DOI_PREFIX))
        table.put(f"{cited}\t{'arxiv' if is_arxiv else 'doi'}\t{count:012}".encode(), text)
        if (held := held + len(text) + 100) > 32 << 20:
            by_doi.commit(sync=False)
            held = 0
    by_doi.commit(sync=False)


def _lines(citations: Input) -> Iterator[tuple[str, bytes]]:
    """A line may be as long as the most cited work makes it, so there is no size limit here."""
    for member in citations.members():
        number, pending = 0, bytearray()
        while block := member.text.read(1 << 20) or (pending and b"\n"):
            *ends, rest = block.split(b"\n")
            for end in ends:
                number += 1
                if text := bytes(pending + end).strip():
                    yield f"{member.text.name}, line {number}", text
                pending.clear()
            pending += rest


def _split(by_doi: Database, view: View, source: Source, spill: Spill) -> Overview:
    overview, index = Overview(), view.database(0).table("index")
    for key, text in by_doi.scan("lines"):
        cited, kind, _ = key.decode().split("\t")
        is_arxiv, row = kind == "arxiv", index.get(cited.encode())
        wanted: Source = "datacite" if source == "arxiv" else source
        placed = classify(
            "arxiv" if is_arxiv else "doi",
            row,
            "all" if is_arxiv else wanted,
            prefix_is_known=dois.prefix(cited) in view.prefixes,
        )
        assert placed
        group, reason = placed
        line = _decode_line(text)
        views: tuple[list[tuple[bytes, int]], ...] = ([], [], [])
        for raw in line.cited_by:
            entry = _decode_entry(raw)
            provenance = entry.best_provenance()
            overview.citations[group, provenance] += 1
            for entries in (views[0], views[1 + (provenance == "mined")]):
                entries.append((bytes(raw), len(entry.matches) or 1))
        whole, *parts = map(_share, VIEW_BITS, views)
        # The main file keeps its counts: a flat entry no longer shows how many matches it had.
        stated = whole._replace(
            citations=line.citation_count or whole.citations,
            matches=line.reference_count or whole.matches,
        )
        shares = [stated, *(part for part in parts if part.citations)]
        output: Group = "failed" if reason else "crossref"
        lines.spill_work(spill, output, lines.line_head(cited, group, reason), shares)
        overview.works[group] += 1
    return overview


def _share(views: int, entries: list[tuple[bytes, int]]) -> lines.Share:
    body = b",".join(raw for raw, _ in entries)
    return lines.Share(views, len(entries), sum(matches for _, matches in entries), body)
