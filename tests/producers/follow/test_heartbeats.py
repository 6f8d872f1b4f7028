"""Long work keeps the liveness probe answered."""

from itertools import pairwise

import pytest

from citecore.errors import InputError, ServiceError
from citecore.runtime.health import Health
from citecore.settings import Following, HttpFallback
from citestream.runners import replay as destinations
from citestream.runners.follow import follow
from citestream.runners.job import Job
from citestream.runners.sources import Sources
from processors.contributors import index as orcid_index
from processors.contributors.settings import OrcidSettings
from producers.files import chunks, index_files
from producers.follow.apis import Crossref
from sinks.export import refresh
from sinks.store.locate import locate
from tests.support.cli import eventually, run
from tests.support.clock import FakeClock
from tests.support.data import work, write_jsonl
from tests.support.loopback import Reply, serving
from tests.support.orcid import credited, made_up_orcid, orcid_api, write_index
from tests.support.outputs import every_output
from tests.support.resolver import agency_api

pytestmark = pytest.mark.slow


class Watched(Health):
    """Keeps the time of each beat."""

    def __init__(self):
        self.clock, self.beats = FakeClock(), []
        super().__init__()

    def beat(self):
        self.beats.append(self.clock.now())


def beats_of_replay(tmp_path, sources, **job):
    health = Watched()
    job = Job(state=tmp_path / "state", workers=1, **job)
    destinations.replay(job, None, sources, health, full=False)
    return len(health.beats)


def test_a_resumed_replay_beats_for_each_chunk_that_it_skips(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 200)
    path = write_jsonl(tmp_path / "in", [work(f"10.5555/w{n}", "10.5555/a1") for n in range(100)])
    good, decoded = chunks.decode, []

    def fail_late(chunk):
        decoded.append(chunk)
        if len(decoded) == 50:
            raise InputError("interrupted")
        return good(chunk)

    monkeypatch.setattr(chunks, "decode", fail_late)
    with pytest.raises(InputError, match="interrupted"):
        beats_of_replay(tmp_path, Sources(either=path))
    beats = beats_of_replay(tmp_path, Sources(either=path))
    assert beats - (len(decoded) - 50) >= 48


def test_the_last_export_of_a_service_beats_until_it_is_done(tmp_path, monkeypatch):
    path = write_jsonl(tmp_path / "in", [work("10.5555/w1", "10.5555/a1")])
    run("replay", path, "--state", tmp_path / "state")
    health = Watched()
    monkeypatch.setattr(refresh, "export", lambda *_: eventually(lambda: len(health.beats) > 2, 20))
    refresher = refresh.Refresher(every_output(tmp_path / "out"), 1, None, FakeClock())
    refresher.finish(locate([tmp_path / "state"]), health.beat)
    assert len(health.beats) > 2


def test_loading_an_index_file_beats_for_each_batch(tmp_path, monkeypatch):
    path = write_jsonl(tmp_path / "in", [work(f"10.5555/w{n}") for n in range(30)])
    run("replay", path, "--state", tmp_path / "first")
    run("export", "--state", tmp_path / "first", "--save-crossref-index", tmp_path / "index")
    monkeypatch.setattr(index_files, "_BATCH_ROWS", 1)
    assert beats_of_replay(tmp_path, Sources(crossref_index=tmp_path / "index")) >= 30


def test_loading_the_orcid_index_and_asking_orcid_beat(tmp_path, monkeypatch):
    monkeypatch.setattr(orcid_index, "_ROWS_A_COMMIT", 1)
    rows = [(f"10.5555/w{n}", "Family, Given", made_up_orcid(n)) for n in range(1, 21)]
    authors = [(f"Family{n}, Given", made_up_orcid(100 + n)) for n in range(20)]
    path = write_jsonl(tmp_path / "in", [credited("crossref", "10.5555/a1", *authors)])
    with orcid_api() as api:
        index = write_index(tmp_path / "index", *rows)
        settings = OrcidSettings(index=index, api_url=api.url, api_rate=1000)
        assert beats_of_replay(tmp_path, Sources(either=path), contributors=settings) >= 40


def test_a_round_at_doi_org_beats_for_each_request(tmp_path):
    path = write_jsonl(tmp_path / "in", [work("10.5555/a1", *(f"10.5555/t{n}" for n in range(30)))])
    with serving(agency_api({})) as resolver:
        fallback = HttpFallback(frozenset({"crossref"}), resolver.url, rate=1000)
        beats = beats_of_replay(tmp_path, Sources(either=path), http_fallback=fallback)
    assert beats >= len(resolver.requests) == 30


@pytest.mark.parametrize(
    "headers", [{"retry-after": "300"}, {"x-rate-limit-limit": "1", "x-rate-limit-interval": "1h"}]
)
def test_a_follower_beats_through_its_retries_and_waits(tmp_path, headers):
    health = Watched()
    clock, began = health.clock, health.clock.now()
    settings = Following(start=int(began) - 60, once=True)
    job = Job(state=tmp_path / "state")
    with serving(lambda _: Reply(b"", 503, headers)) as server, pytest.raises(ServiceError):
        follow(
            Crossref(server.url), settings, job, None, refresher=None, health=health, clock=clock
        )
    assert clock.now() - began >= 8 * 300
    assert max(b - a for a, b in pairwise([*health.beats, clock.now()])) <= 60
