"""What is known of a DOI that the input mentions and does not describe."""

from collections.abc import Collection
from contextlib import ExitStack, closing

from citecore.events import Verdict
from citecore.ids import doi as dois
from citecore.runtime.clock import Clock
from citecore.runtime.closing import Closable
from citecore.settings import HttpFallback
from processors.contributors.settings import OrcidSettings
from processors.contributors.snapshot import Snapshot

NEW, IN_META = "new", "in-meta"
USABLE = (NEW, IN_META)


class CitedDois(Closable):
    """Asks the snapshot's database of bibliographic resources and then, if given, the resolver."""

    def __init__(self, redis: OrcidSettings, resolver: HttpFallback | None, clock: Clock) -> None:
        self._snapshot = self._resolver = None
        with ExitStack() as stack:
            if redis.redis_url:
                snapshot = Snapshot(redis.redis_url, redis.redis_br_db, "doi")
                self._snapshot = stack.enter_context(closing(snapshot))
            if resolver:
                from processors.resolve.doi_org import Resolver

                self._resolver = stack.enter_context(Resolver(resolver, clock))
            self._resources = stack.pop_all()

    def in_meta(self, asked: Collection[str]) -> set[str]:
        return self._snapshot.known(asked) if self._snapshot else set()

    def statuses(self, asked: Collection[str]) -> dict[str, str]:
        """For each DOI one of `USABLE`, or the resolver's reason to reject it."""
        in_meta = self.in_meta(asked)
        statuses = dict.fromkeys(asked, NEW) | dict.fromkeys(in_meta, IN_META)
        if self._resolver:
            unknown = [doi for doi in asked if doi not in in_meta]
            for event in self._resolver.check(unknown, set(map(dois.prefix, unknown))):
                if isinstance(event, Verdict) and event.outcome in ("not-registered", "unverified"):
                    statuses[event.doi] = event.outcome
        return statuses

    def close(self) -> None:
        self._resources.close()
