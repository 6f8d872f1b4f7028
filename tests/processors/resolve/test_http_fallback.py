import collections
import itertools

import pytest

from citestream import HttpFallback
from processors.resolve.doi_org import Resolver
from tests.support.clock import FakeClock
from tests.support.data import text, work
from tests.support.loopback import Reply, free_port, serving
from tests.support.outputs import citers, reasons
from tests.support.resolver import agency_api, asked_about

pytestmark = pytest.mark.slow

C = "10.5555/c1"
ODD = "10.5555/a,b#c<1>%/../é1"
AGENCIES = {
    "10.5555/new1": "Crossref",
    ODD: "Crossref",
    "10.5557/d1": "DataCite",
    "10.5558/m1": "mEDRA",
}
BOTH = frozenset({"crossref", "datacite"})


def fallback(server, registries=BOTH, **more):
    return HttpFallback(registries, server.url, **{"rate": 1000} | more)


def test_a_doi_in_no_index_lands_in_its_agencys_file(pipeline):
    cited = [*AGENCIES, "10.5555/none1", "10.5599/x1", "10.5599/x2", "10.5555/known1"]
    with serving(agency_api(AGENCIES)) as server:
        out = pipeline([work(C, *cited), work("10.5555/known1")], http_fallback=fallback(server))
    assert citers(out / "crossref.jsonl").keys() == {"10.5555/new1", ODD, "10.5555/known1"}
    assert citers(out / "datacite.jsonl").keys() == {"10.5557/d1"}
    assert reasons(out / "crossref_failed.jsonl") == {
        "10.5558/m1": "other-agency",
        "10.5555/none1": "not-registered",
        "10.5599/x1": "unknown-prefix",
        "10.5599/x2": "unknown-prefix",
    }
    asked = sorted(map(asked_about, server.requests))
    assert asked == sorted([*AGENCIES, "10.5555/none1", "10.5557", "10.5558", "10.5599"])


def test_only_the_listed_sources_are_accepted_until_the_others_are_listed_too(pipeline, tmp_path):
    works, state = [work(C, "10.5555/new1", "10.5557/d1")], tmp_path / "state"
    with serving(agency_api(AGENCIES)) as server:
        out = pipeline(works, state=state, http_fallback=fallback(server, frozenset({"datacite"})))
        assert reasons(out / "crossref_failed.jsonl") == {"10.5555/new1": "not-in-index"}
        out = pipeline(works, state=state, http_fallback=fallback(server))
        assert reasons(out / "crossref_failed.jsonl") == {}


def test_verdicts_are_stored_and_negative_ones_expire(pipeline, tmp_path):
    works, state = [work(C, "10.5555/new1", "10.5555/none1")], tmp_path / "state"
    with serving(agency_api(AGENCIES)) as server:
        for _ in range(2):
            pipeline(works, state=state, http_fallback=fallback(server))
        assert len(server.requests) == 2
    with serving(agency_api({"10.5555/none1": "Crossref"})) as server:
        out = pipeline(works, state=state, http_fallback=fallback(server, negative_days=0))
    assert list(map(asked_about, server.requests)) == ["10.5555/none1"]
    assert reasons(out / "crossref_failed.jsonl") == {}


def test_a_resolver_that_times_out_throttles_and_lies_costs_no_citation(pipeline):
    agencies = {f"10.5555/n{n}": "Crossref" for n in range(12)}
    honest, tries = agency_api(agencies), collections.defaultdict(itertools.count)
    faults = [
        Reply(b"[]", delay=1),
        Reply(b"<h1>Slow down</h1>", 429, {"content-type": "text/html"}),
        Reply(b"<html>Maintenance</html>"),
        Reply([{"DOI": "x", "status": "Unknown"}]),
        Reply(b"x" * 100, cut=True),
        Reply({"responseCode": 2}, 500),
    ]

    def answer(request):
        number = int(asked_about(request).removeprefix("10.5555/n"))
        if (attempt := next(tries[number])) < 2:
            return faults[(number + attempt) % len(faults)]
        return Reply(honest(request).body, headers={"content-type": "text/html"})

    with serving(answer) as server:
        out = pipeline([work(C, *agencies)], http_fallback=fallback(server, timeout=0.5))
    assert citers(out / "crossref.jsonl").keys() == agencies.keys()


def test_a_failure_is_unverified_and_the_next_run_tries_again(pipeline, tmp_path):
    works, state = [work(C, text("10.5555/new1"))], tmp_path / "state"
    with serving(agency_api(AGENCIES)) as elsewhere:
        with serving(lambda _: Reply(status=302, headers={"location": elsewhere.url})) as server:
            out = pipeline(works, state=state, http_fallback=fallback(server))
        assert reasons(out / "crossref_failed.jsonl") == {"10.5555/new1": "unverified"}
        assert elsewhere.requests == []
        out = pipeline(works, state=state, http_fallback=fallback(elsewhere))
    assert citers(out / "crossref_mined.jsonl") == {"10.5555/new1": {C: "mined"}}


def test_requests_keep_to_the_rate_and_to_retry_after():
    clock, replies = FakeClock(), iter([Reply(status=429, headers={"retry-after": "40"})])
    with (
        serving(lambda request: next(replies, None) or agency_api({})(request)) as server,
        Resolver(fallback(server, rate=2, concurrency=1), clock) as resolver,
    ):
        started = clock.now()
        resolver.check([f"10.5555/n{n}" for n in range(11)], {"10.5555"})
    assert clock.now() - started == pytest.approx(40 + 5, abs=0.01)


def test_a_resolver_that_is_down_is_not_asked_about_every_doi():
    clock, settings = FakeClock(), HttpFallback(BOTH, f"http://127.0.0.1:{free_port()}", 1)
    with Resolver(settings, clock) as resolver:
        verdicts = resolver.check([f"10.5555/n{n}" for n in range(2000)], {"10.5555"})
    assert [verdict.outcome for verdict in verdicts] == ["unverified"] * 2000
    assert len(clock.sleeps) < 500
