"""Every metric, named and explained. A service reports those that it has a part in."""

from collections.abc import Mapping

from prometheus_client import Counter, Gauge

from citecore.citations import Provenance

RECORDS = Counter(
    "citestream_records", "Records read from files, an API or the works topic.", ["schema"]
)
CITATION_EVENTS = Counter(
    "citestream_citation_events",
    "Citation events sent by an extractor, or taken in by a sink. Retractions have no provenance.",
    ["op", "provenance"],
)
DEAD_LETTERS = Counter("citestream_dead_letters", "Records and messages that could not be used.")
LOST_VERSIONS = Counter(
    "citestream_lost_versions",
    "Versions of works that lost to a stored one, by whether they have a readable date.",
    ["dated"],
)
HTTP_VERDICTS = Counter(
    "citestream_http_verdicts", "Cited DOIs asked about at doi.org, by outcome.", ["outcome"]
)
LAG = Gauge(
    "citestream_lag_messages",
    "Messages not yet processed, in this service's partitions.",
    ["topic"],
)
WATERMARK_AGE = Gauge(
    "citestream_watermark_age_seconds", "How far a follower is behind its API.", ["registry"]
)


def count_lost_versions(total: int, undated: int) -> None:
    LOST_VERSIONS.labels("yes").inc(total - undated)
    LOST_VERSIONS.labels("no").inc(undated)


def count_citation_events(added: Mapping[Provenance, int], retracted: int) -> None:
    for provenance, count in added.items():
        CITATION_EVENTS.labels("add", provenance).inc(count)
    CITATION_EVENTS.labels("retract", "").inc(retracted)
