"""Asking doi.org about the cited DOIs that an embedded state does not know."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain, groupby, islice

from citecore.citations import Kind, cited_of
from citecore.events import Outcome
from citecore.runtime.workers import Pool
from citecore.settings import HttpFallback
from citestream.runners.embedded.index import EmbeddedIndex
from sinks.store import kept
from sinks.store.pages import kind_of
from sinks.store.view import View

log = logging.getLogger(__name__)

_DOIS_A_ROUND = 1000
_COMPACT_AFTER = 10_000


def ask_about_cited(
    index: EmbeddedIndex, pool: Pool, fallback: HttpFallback, kinds: Sequence[Kind]
) -> int:
    """Ask about each cited DOI that has neither a registry nor a current verdict.

    It costs what is due, and not what is stored. Returns how many were asked about.
    """
    index.finish_counts(pool)
    now = index.clock.now()
    expired = now - fallback.negative_days * 86400
    due: dict[Outcome | None, float] = {None: now, "unverified": now}
    due |= {"not-registered": expired, "unknown-prefix": expired}
    due |= {agency: now for agency in ("crossref", "datacite") if agency in fallback.registries}
    with View(index.partitions) as view:
        lists = (kept.unregistered(view.database(0), *each) for each in due.items())
        heads = (head for head in chain.from_iterable(lists) if kind_of(head) in kinds)
        asked = ask_about(index, fallback, (doi.decode() for doi, _ in groupby(heads, cited_of)))
    if asked > _COMPACT_AFTER:
        index.store.database.compact(kept.TABLE)
    return asked


def ask_about(index: EmbeddedIndex, fallback: HttpFallback, dois: Iterator[str]) -> int:
    """Ask about those of `dois` that lack a current verdict, and commit the replies.

    Returns how many were asked about.
    """
    from processors.resolve.doi_org import Resolver, is_due

    store, now, asked = index.store, index.clock.now(), 0
    due = (doi for doi in dois if is_due(doi, store.index.get(doi.encode()), fallback, now))
    if not (batch := list(islice(due, _DOIS_A_ROUND))):
        return 0
    prefixes = {key.decode() for key, _ in store.database.scan("prefixes")}
    with Resolver(fallback, index.clock, index.heartbeat) as resolver:
        while batch and not index.clock.stopped:
            index.register(resolver.check(batch, prefixes))
            index.commit()
            asked += len(batch)
            log.info("Asked the resolver about %d DOIs", asked)
            batch = list(islice(due, _DOIS_A_ROUND))
    return asked
