"""`verify` on an embedded state, which has the works and the citations in one store."""

from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from citecore.settings import FeedSettings
from citecore.storage.state import read_manifest
from citestream.operations.verify.comparison import Comparison
from citestream.operations.verify.findings import Findings
from citestream.runners.embedded.index import EmbeddedIndex
from producers.replay import BOOKMARK_OF_INPUT
from sinks.feed.write import current_file
from sinks.store.locate import locate
from sinks.store.view import View


def verify(state: Path, findings: Findings, *, repair: bool) -> None:
    """Without `repair` it only reads, and may run beside a writer."""
    with ExitStack() as stack:
        index = None
        if repair:
            feed = FeedSettings() if current_file(state).exists() else None
            index = EmbeddedIndex(state, repair=read_manifest(state)["repair"], feed=feed)
            stack.enter_context(index)
        with View(locate([state])) as view:
            Comparison(view.database(0), view, findings).run()
        if index and findings.counts:
            corrections = findings.corrections()
            while some := list(islice(corrections, 100)):
                index.correct(some)
            if findings.counts["incomplete"]:
                index.forget_bookmarks(BOOKMARK_OF_INPUT)
            index.flush()
