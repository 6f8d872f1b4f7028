"""The main job on the embedded runner: snapshot in, output files out."""

import logging
from dataclasses import replace
from pathlib import Path

from citecore.runtime.workers import Pool
from citecore.settings import FeedSettings, HttpFallback
from citestream.reader.references import count_cited
from citestream.runners.embedded.asking import ask_about_cited
from citestream.runners.job import KINDS, Job
from citestream.runners.sources import Name, Names, Sources
from citestream.summary import Summary, with_export, with_matching
from processors.contributors.settings import OrcidSettings
from sinks.export.files import export
from sinks.export.outputs import Outputs
from sinks.readiness import require_first_load
from sinks.store.view import View

log = logging.getLogger(__name__)


def run_pipeline(
    inputs: Names,
    outputs: Outputs,
    *,
    datacite_records: Names = (),
    crossref_index: Name | None = None,
    datacite_index: Name | None = None,
    state: Name | None = None,
    feed: bool = True,
    repair: bool = True,
    http_fallback: HttpFallback | None = None,
    contributors: OrcidSettings | None = None,
    strict: bool = False,
    dead_letters: Name | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    temp_dir: Name | None = None,
    count_failed: bool = True,
    match: bool = False,
    relations: bool = False,
) -> Summary:
    """Extract the citations in Crossref `inputs`, validate them, and write `outputs`.

    The arguments are the options of `citestream pipeline`; `crossref_index` and `datacite_index`
    are its `--load-*-index`. Raises `SettingsError` before any work starts, and `InputError` with
    earlier outputs untouched. After an interruption, the same call resumes.

    Without `count_failed`, the summary may lack the group `failed`. With the source `datacite`,
    that lets the run drop nearly all citations as it reads them, as the command does.
    """
    sources = Sources(
        works=inputs,
        datacite_records=datacite_records,
        crossref_index=crossref_index,
        datacite_index=datacite_index,
    )
    job = Job(
        state=Path(state) if state else None,
        feed=FeedSettings() if feed else None,
        repair=repair,
        match=match,
        relations=relations,
        http_fallback=http_fallback,
        contributors=contributors,
        strict=strict,
        dead_letters=Path(dead_letters) if dead_letters else None,
        workers=workers,
        batch_size=batch_size,
        temp_dir=Path(temp_dir) if temp_dir else None,
        count_failed=count_failed,
    )
    job.check(sources, outputs)
    return run(job, sources, outputs)


def run(job: Job, sources: Sources, outputs: Outputs) -> Summary:
    """Load and export. What no output can hold is dropped as it is read, where that is safe."""
    may_drop = _may_drop(job, sources, outputs)
    job.warn_of_disk(sources, outputs, keeps_all=not may_drop)
    summary = _attempt(job, sources, outputs, may_drop) or _attempt(job, sources, outputs, False)
    assert summary
    return summary


def _may_drop(job: Job, sources: Sources, outputs: Outputs) -> bool:
    """Whether nothing will ever ask about citations outside the prefixes of the source."""
    if job.state or job.keep_intermediates or job.match or job.relations or outputs.works:
        return False
    if outputs.source != "datacite":
        return outputs.source == "arxiv"
    wants_failed = outputs.datacite_failed or outputs.edges or job.count_failed
    can_read_again = sources.fingerprint() is not None
    return can_read_again and not (wants_failed or job.http_fallback)


def _attempt(job: Job, sources: Sources, outputs: Outputs, drops: bool) -> Summary | None:
    """Load and export. Returns None if citations were dropped that turn out to be needed."""
    is_arxiv = outputs.source == "arxiv"
    with (
        Pool(job.workers) as pool,
        job.directory(sources, outputs, "dropping" if drops else "") as directory,
        job.open(directory, describe=bool(outputs.tables())) as index,
    ):

        def before_works() -> None:
            if drops and not is_arxiv:
                index.keep_only(index.datacite_prefixes())

        if not job.state:
            index.compact_rarely()
        if drops and is_arxiv:
            index.keep_only_arxiv(
                whole_index=bool(outputs.crossref_index or outputs.datacite_index)
            )
        with index.loading(pool, sources.gzipped_bytes):
            tally = sources.load(index, pool, job.strict, before_works=before_works)
        if index.kept_prefixes is not None and index.kept_prefixes != index.datacite_prefixes():
            log.warning(
                "The works came with DataCite records: starting again, to keep all citations"
            )
            return None
        if job.http_fallback:
            ask_about_cited(index, pool, job.http_fallback, KINDS[outputs.source])
        if job.state:
            index.finish_counts(pool)
        index.flush()
        summary = job.summarise(tally, index.dead_letters(), outputs)
        summary = with_matching(summary, index.match_counts())
        if not job.state:  # it is read once, which a compaction would only delay
            index.stop_writing()
        log.info("Writing the outputs")
        with View(index.partitions) as view:
            require_first_load(view, outputs)
            for caveat in view.caveats():
                log.warning("%s", caveat)
            overview = export(view, outputs, pool, job.temp_dir, count_cited)
    if drops and not is_arxiv:
        del overview.works["failed"]
        summary = replace(summary, counts_failed=False)
    return with_export(summary, overview, outputs)
