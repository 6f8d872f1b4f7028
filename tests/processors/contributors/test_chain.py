import sys

import pytest

from citecore.errors import InputError, ServiceError, SettingsError
from citecore.storage.tables import Table
from processors.contributors.chain import Identified, OrcidChain
from processors.contributors.people import Authorship, Person
from processors.contributors.settings import OrcidSettings
from tests.support.clock import FakeClock
from tests.support.loopback import Reply, free_port
from tests.support.orcid import X, Y, made_up_orcid, orcid_api, orcid_error, write_index
from tests.support.redis import BR, RA, redis_server

A = "10.5555/a"
PAGE = {"content-type": "text/html"}


def claiming(*orcids):
    return [Authorship(A, 1, [Person("Doe", "Jane", claims=(orcid,)) for orcid in orcids])]


@pytest.fixture
def api():
    with orcid_api(X) as server:
        yield server


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def chain(api, clock, tmp_path):
    with OrcidChain(OrcidSettings(api_url=api.url), tmp_path, clock) as opened:
        yield opened


def offline(directory, works, **settings):
    with OrcidChain(OrcidSettings(use_api=False, **settings), directory) as chain:
        return chain.identify(Table(), works)[0].orcids


def test_each_id_is_asked_about_once_whatever_the_verdict(api, chain):
    store = Table()
    for _ in range(2):
        assert chain.identify(store, claiming(X, Y) * 2) == [Identified([X, None])] * 2
    assert sorted(request.path for request in api.requests) == [f"/v3.0/{X}", f"/v3.0/{Y}"]


@pytest.mark.parametrize(
    "reply",
    [orcid_error(301, 9007, location=f"https://orcid.org/{X}"), orcid_error(409, 9044)],
    ids=["merged", "deactivated"],
)
def test_an_id_that_was_once_issued_is_valid(api, chain, reply):
    api.script.append(reply)
    assert chain.identify(Table(), claiming(Y)) == [Identified([Y])]


@pytest.mark.parametrize(
    "reply",
    [
        Reply(status=503),
        Reply(status=429),
        Reply(status=403),
        Reply({"orcid-identifier": {"path": X}}, cut=True),
        Reply(b"<h1>Log in</h1>", 200, PAGE),
        Reply(b"<h1>Not found</h1>", 404, PAGE),
        Reply(status=301, headers={"location": f"https://127.0.0.1/v3.0/{X}"}),
    ],
    ids=["burst", "quota", "refused", "cut", "portal", "wrong host", "redirect to https"],
)
def test_a_failure_stores_nothing_and_the_id_is_asked_about_again(api, chain, reply):
    store = Table()
    api.script += [reply] * 3
    assert chain.identify(store, claiming(X)) == [Identified([None], unverified=1)]
    assert store.changes == {}
    assert chain.identify(store, claiming(X)) == [Identified([X])]


def test_a_retry_waits_as_long_as_the_api_asks(api, chain, clock):
    api.script.append(Reply(status=429, headers={"retry-after": "40"}))
    assert chain.identify(Table(), claiming(X)) == [Identified([X])]
    assert sum(clock.sleeps) == pytest.approx(40, abs=0.1)


def test_an_api_that_is_down_is_left_alone_for_a_while(api, chain, clock):
    api.script += [Reply(status=500)] * 600
    (found,) = chain.identify(Table(), claiming(*map(made_up_orcid, range(1, 201))))
    assert found.unverified == 200
    assert len(api.requests) < 50
    api.script.clear()
    clock.sleep(300)
    assert chain.identify(Table(), claiming(X)) == [Identified([X])]


def test_an_id_stored_as_invalid_is_skipped_even_if_the_index_lists_it(chain, tmp_path):
    store = Table()
    chain.identify(store, claiming(Y))
    settings = OrcidSettings(write_index(tmp_path / "in", (A, "Doe, Jane", Y)), use_api=False)
    with OrcidChain(settings, tmp_path) as indexed:
        assert indexed.identify(store, claiming(Y)) == [Identified([None])]


def test_the_index_confirms_an_id_for_its_own_doi(tmp_path):
    index = write_index(tmp_path / "in", ("doi:10.5555/A", "N, N", X), ("10.5555/b", "N, N", Y))
    assert offline(tmp_path, claiming(X, Y), index=index) == [X, None]


def test_the_index_does_not_give_one_id_to_two_authors(tmp_path):
    work = Authorship(A, 1, [Person("Roe", "Jane", claims=(X,)), Person("Doe", "Jane")])
    index = write_index(tmp_path / "in", (A, "Doe, Jane", X))
    assert offline(tmp_path, [work], index=index) == [X, None]


def test_the_index_is_loaded_again_only_when_its_files_change(tmp_path, caplog):
    caplog.set_level("INFO")
    index = write_index(tmp_path / "in", (A, "N, N", X))
    for _ in range(2):
        assert offline(tmp_path, claiming(X, Y), index=index) == [X, None]
    assert caplog.text.count("Loading") == 1
    write_index(index / "more", (A, "N, N", Y))
    assert offline(tmp_path, claiming(X, Y), index=index) == [X, Y]
    (index / "0.csv").unlink()
    assert offline(tmp_path, claiming(X, Y), index=index) == [None, Y]


def test_bad_rows_of_the_index_are_named_and_counted(tmp_path, caplog):
    index = write_index(tmp_path / "in", ("a", "N, N", Y), (A, "N, N", "0"), (A, "N, N", X))
    assert offline(tmp_path, claiming(X), index=index) == [X]
    assert "0.csv, line 2: the row has no valid DOI" in caplog.text
    assert "0.csv, line 3: the row has no valid ORCID iD" in caplog.text
    assert "1 usable rows and 2 bad" in caplog.text


def test_a_folder_without_an_index_is_refused(tmp_path):
    (tmp_path / "other.csv").write_text("id,name,prefix\n1,Press,10.5555\n")
    with pytest.raises(InputError, match="is no DOI-to-ORCID index"):
        offline(tmp_path / "state", claiming(X), index=tmp_path)


def test_ids_are_looked_up_among_agents_whatever_database_the_address_names(tmp_path):
    with redis_server() as redis:
        redis.add(RA, f"orcid:{X}")
        redis.add(BR, f"orcid:{Y}")
        url = f"{redis.url}/{BR}"
        assert offline(tmp_path, claiming(X, Y), redis_url=url) == [X, None]
        assert offline(tmp_path, claiming(X, Y), redis_url=url, redis_ra_db=BR) == [None, Y]


def test_a_batch_that_redis_fails_stores_nothing(tmp_path):
    index, store = write_index(tmp_path / "in", (A, "N, N", X)), Table()
    with (
        redis_server() as redis,
        OrcidChain(OrcidSettings(index, redis.url, use_api=False), tmp_path) as chain,
    ):
        redis.stop()
        with pytest.raises(ServiceError, match="database 11"):
            chain.identify(store, claiming(X, Y))
    assert store.changes == {}


def test_unreachable_redis_is_reported_at_once_and_without_its_password(tmp_path):
    settings = OrcidSettings(redis_url=f"redis://:hidden@127.0.0.1:{free_port()}", use_api=False)
    with pytest.raises(ServiceError, match=r"Redis at 127\.0\.0\.1") as raised:
        OrcidChain(settings, tmp_path)
    assert "hidden" not in f"{raised.value} {settings}"


def test_redis_without_the_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "redis", None)
    with pytest.raises(SettingsError, match=r"pip install .\.\[redis\]"):
        offline(tmp_path, claiming(X), redis_url="redis://127.0.0.1:1")
