"""Records that an API shows long after their date, over runs of `--once` on a made-up clock."""

import json
import time
from itertools import pairwise

import pytest

from citecore.errors import ServiceError
from citecore.runtime.health import Health
from citecore.settings import Following
from citestream.runners.embedded.index import EmbeddedIndex
from citestream.runners.follow import follow
from citestream.runners.job import Job
from producers.follow.apis import Crossref, DataCite
from sinks.store.locate import locate
from sinks.store.view import View
from tests.support.apis import CrossrefApi, DataCiteApi, failure, iso, seconds
from tests.support.cli import run
from tests.support.clock import FakeClock
from tests.support.data import dataset, work
from tests.support.loopback import serving

pytestmark = pytest.mark.slow

HOUR, DAY = 3600, 86_400
START = int(seconds("2026-03-01T00:00"))


@pytest.fixture
def once(tmp_path):
    """Follows into one state at the time `now`. Returns the windows asked for, since `START`."""

    def catch_up(answer, now, api=Crossref, **settings):
        settings = Following(**{"start": START, "once": True} | settings)
        clock = FakeClock(START + now)
        job = Job(state=tmp_path / "state", clock=clock)
        with serving(answer) as server:
            catch_up.summary = follow(
                api(server.url), settings, job, None, refresher=None, health=Health(), clock=clock
            )
        filters = [r.query["filter"] for r in server.requests if r.query.get("cursor") == "*"]
        return [
            tuple(int(seconds(end.split(":", 1)[1])) - START for end in text.split(","))
            for text in filters
        ]

    return catch_up


def hours(windows):
    return [(round(start / HOUR, 1), round(end / HOUR, 1)) for start, end in windows]


@pytest.mark.parametrize("registry", ["crossref", "datacite"])
@pytest.mark.parametrize(
    ("delay", "found_at"), [(45 * 60, 4 * HOUR), (12 * HOUR, 25 * HOUR), (5 * DAY, 169 * HOUR)]
)
def test_a_record_that_shows_late_is_found(once, tmp_path, registry, delay, found_at):
    dated, crossref, datacite = 600, CrossrefApi(), DataCiteApi([])
    answer, api = (crossref, Crossref) if registry == "crossref" else (datacite, DataCite)
    once(answer, dated + delay - 1, api)
    crossref.index(work("10.5555/late", indexed=(START + dated) * 1000))
    datacite.records.append(dataset("10.5556/late", updated=iso(START + dated)))
    once(answer, dated + found_at, api)
    with View(locate([tmp_path / "state"])) as view:
        assert getattr(view.counts(), registry) == 1


def test_a_backlog_is_read_once_and_then_each_age_reads_each_hour_once(once):
    backlog = once(CrossrefApi(), 30 * DAY)
    assert backlog == [(n * DAY, (n + 1) * DAY) for n in range(30)]
    assert hours(once(CrossrefApi(), 720 * HOUR + 1800)) == [(719.5, 720.5)]
    swept = [once(CrossrefApi(), 720 * HOUR + n * 2 * HOUR)[1:] for n in (1, 2, 3)]
    assert hours(swept[0]) == [(552, 554), (696, 698), (717, 719)]
    for of_one_age in zip(*swept, strict=True):
        assert all(0 <= before[1] - after[0] < 10 for before, after in pairwise(of_one_age))


def test_a_sweep_that_fails_goes_on_from_its_last_whole_window(once):
    once(CrossrefApi(), 10 * DAY, sweeps=(7 * DAY,))
    api = CrossrefApi()
    refused = f"from-index-date:{iso(START + 4 * DAY)[:13]}"
    api.before = lambda r: failure(403, "blocked", "no") if refused in r.query["filter"] else None
    with pytest.raises(ServiceError):
        once(api, 13 * DAY, sweeps=(7 * DAY,))
    assert hours(once(CrossrefApi(), 13 * DAY, sweeps=(7 * DAY,))) == [
        (311.5, 312),
        (96, 120),
        (120, 144),
    ]


def test_a_watermark_without_sweeps_gets_them(once, tmp_path):
    with EmbeddedIndex(tmp_path / "state") as index:
        index.mark("watermark crossref", b'{"time": %d, "origin": null}' % (START + 240 * HOUR))
        index.commit()
    walked = once(CrossrefApi(), 242 * HOUR, start=None)
    assert hours(walked) == [(239.5, 242), (72, 74), (216, 218), (237, 239)]


def test_turning_sweeps_off_or_changing_an_age_leaves_no_stretch_out(once):
    once(CrossrefApi(), 10 * HOUR, sweeps=(3 * HOUR,))
    assert hours(once(CrossrefApi(), 20 * HOUR, sweeps=())) == [(9.5, 20)]
    assert hours(once(CrossrefApi(), 20 * HOUR, sweeps=(4 * HOUR,))) == [(19.5, 20), (7, 16)]


def test_sweeps_stay_between_from_and_until(once):
    once(CrossrefApi(), 2 * HOUR, until=START + HOUR)
    assert hours(once(CrossrefApi(), 9 * DAY, until=START + HOUR)) == [(0.5, 1), (0, 1)]
    assert hours(once(CrossrefApi(), 19 * DAY, until=START + HOUR)) == [(0.5, 1)]


def test_the_summary_counts_a_followed_dead_letter(once):
    api = CrossrefApi([work("n/a", indexed=(START + 60) * 1000)])
    once(api, HOUR)
    assert once.summary.dead_letters == 1


def test_the_ages_are_an_option(tmp_path):
    flags = ["--state", tmp_path / "state", "--once", "--from", iso(time.time() - 60)]
    with serving(CrossrefApi()) as server:
        command = ["follow", "crossref", "--api-url", server.url, *flags, "--sweep-hours"]
        for refused in ("soon", "3,-1", "inf", "nan", "3,,24"):
            assert "takes hours like" in run(*command, refused, status=2).stderr
        run(*command, "0.5, 48")
        run(*command, "none")
    with EmbeddedIndex(tmp_path / "state") as index:
        assert json.loads(index.bookmark("watermark crossref"))["swept"].keys() == {
            "1800",
            "172800",
        }
