"""A key's holders and askers are sets at any size, within a commit and across commits."""

import random

import pytest

from citecore import join
from citecore.join import KeyJoin, KeyRow
from citecore.storage.rocks import Database

KEYS = ["key", "key\ta", "ke"]


@pytest.fixture
def database(tmp_path):
    with Database(tmp_path) as opened:
        yield opened


@pytest.mark.parametrize("seed", range(5))
def test_holders_are_a_set_at_any_size_and_leave_no_row_behind(database, seed):
    rng, model = random.Random(seed), {key: {} for key in KEYS}
    keys = KeyJoin(database.meta)
    for share_of_puts in [0.9] * 15 + [0.5] * 40 + [0] * 40:
        changes = [
            (rng.choice(KEYS), str(rng.randrange(24)), value)
            for _ in range(rng.randrange(40))
            for value in [rng.choice([b"", b"v"]) if rng.random() < share_of_puts else None]
        ]
        keys.hold(changes)
        for key, member, value in changes:
            model[key].pop(member, None) if value is None else model[key].update({member: value})
        if rng.random() < 0.5:
            database.commit(sync=False)
        rows = keys.read(KEYS)
        for key, members in model.items():
            row = rows.get(key, KeyRow())
            assert sorted(keys.members(key, row, "holders")) == sorted(members)
            assert row.few_holders == (members if len(members) <= join.SMALL else None)
        pairs = [(key, str(n)) for key in KEYS for n in range(24)]
        values = {(key, member): value for key in KEYS for member, value in model[key].items()}
        assert keys.values_of(rows, "holders", pairs) == values
    database.commit()
    assert not any(model.values()) and list(database.scan("default")) == []


def test_only_a_change_that_askers_can_see_is_reported(database):
    keys = KeyJoin(database.meta)
    keys.ask([("asked", "a", b"")])
    assert [c.key for c in keys.hold([("asked", "0", b""), ("unasked", "0", b"")])] == ["asked"]
    assert keys.hold([("asked", "0", b"")]) == []
    (crowded,) = keys.hold([("asked", str(n), b"") for n in range(20)])
    assert (crowded.before, crowded.row.few_holders) == ({"0": b""}, None)
    assert keys.hold([("asked", "more", b"")]) == []


def test_many_askers_are_told_over_several_commits_and_each_once(database, monkeypatch):
    monkeypatch.setattr(join, "ASKERS_A_COMMIT", 30)
    askers = [f"10.5555/{n}" for n in range(100)]
    rows = KeyJoin(database.meta).ask([(key, asker, b"") for key in KEYS for asker in askers])
    due, told = [join.Retell(key=key, start="", stop=join.LAST) for key in KEYS], []
    while due:
        database.commit()
        keys = KeyJoin(database.meta)
        now = [(e.key, a) for e in due for a in keys.askers(e.key, rows[e.key], e.start, e.stop)]
        assert len(now) == 30
        due, told = keys.postponed, told + now
    assert sorted(told) == sorted((key, asker) for key in KEYS for asker in askers)


def test_a_key_that_an_earlier_release_found_crowded_stays_so(database):
    database.meta.changes.update({b"crowded": b"*", b"twins": b"10.5555/a\n10.5555/b"})
    keys = KeyJoin(database.meta)
    keys.hold([("crowded", "10.5555/c", None), ("twins", "10.5555/a", None)])
    holders = {key: row.few_holders for key, row in keys.read(["crowded", "twins"]).items()}
    assert holders == {"crowded": None, "twins": {"10.5555/b": b""}}
