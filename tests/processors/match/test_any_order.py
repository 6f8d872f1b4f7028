"""The join, with every event delayed at random, comes to what comparing all pairs gives."""

import random
from collections import defaultdict, deque

import msgspec
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from citecore import join, records
from citecore.events import RULES, Registration
from citecore.registry import register
from citecore.storage.tables import Table
from processors.match.join.counts import read_counts
from processors.match.join.events import home_of
from processors.match.join.stage import Matcher
from processors.match.join.subjects import subjects_of
from processors.match.rules import decision, keys
from processors.match.rules.clues import clues_of
from tests.support import articles
from tests.support.data import text, work

ISSN = "0028-0836"
NUMBER = st.integers(0, 1)
TARGET = st.builds(
    lambda name, number, page, issns: (
        articles.article(f"10.5555/t{name}", number, page=page) | {"ISSN": issns}
    ),
    st.integers(0, 3), NUMBER, st.sampled_from([None, None, 900]), st.sampled_from([[], [ISSN]]),
)  # fmt: skip
REFERENCE = st.one_of(
    NUMBER.map(articles.in_fields),
    NUMBER.map(lambda number: articles.in_fields(number) | {"ISSN": ISSN, "journal-title": "Zz"}),
    NUMBER.map(lambda number: text(articles.address(number))),
    NUMBER.map(lambda number: articles.in_fields(number) | {"DOI": "10.5555/t3"}),
)
CITER = st.builds(
    lambda name, listed: work(f"10.5555/c{name}", *listed),
    st.integers(0, 2), st.lists(REFERENCE, max_size=2),
)  # fmt: skip


def subjects(*versions):
    return subjects_of((r for v in versions for r in records.decode(orjson.dumps(v))), True)


def joined(versions, rng):
    """Keeps the order only between one sender and one receiver."""
    table, queues, found = Table(), defaultdict(deque), {}
    for number, version in enumerate(versions):
        queues[number].append((version["DOI"], {"subjects": subjects(version)}))
        queues[number, "registry"].append((version["DOI"], None))
    while busy := [queue for queue in queues.values() if queue]:
        home, batch = rng.choice(busy).popleft()
        if batch is None:
            news = register(table, [Registration(home, "crossref")])
            batch = {"registered": [new.doi for new in news]}
        out = Matcher(table, table).take(**batch)
        for event in out.events + out.postponed:
            queues[home, home_of(event)].append((home_of(event), {"events": [event]}))
        found |= {(each.citing, each.reference_id): each.finding for each in out.matched}
    matches = {asker: finding.doi for asker, finding in found.items() if finding}
    assert read_counts(table).matched == len(matches)
    return matches


def joined_in_one_table(versions, batch_size, table, at_once=100):
    """As the embedded runner: a commit takes all its subjects first, and then runs dry."""
    index, found, postponed = Table(), {}, []
    batches = [versions[at : at + batch_size] for at in range(0, len(versions), batch_size)]
    while batches or postponed:
        batch = batches.pop(0) if batches else []
        news = register(index, [Registration(each["DOI"], "crossref") for each in batch])
        matcher, queue, postponed = Matcher(table, index, has_all_partitions=True), postponed, []
        out = matcher.take(subjects=subjects(*batch), registered=[new.doi for new in news])
        while True:
            queue, postponed = queue + out.events, postponed + out.postponed
            found |= {(each.citing, each.reference_id): each.finding for each in out.matched}
            if not queue:
                break
            out, queue = matcher.take(events=queue[:at_once]), queue[at_once:]
    return {asker: finding.doi for asker, finding in found.items() if finding}


def naive(versions):
    newest = {version["DOI"]: subjects(version) for version in versions}
    holders = [holder for each in newest.values() for holder in each.holders]
    found = {}
    for citer in (citer for each in newest.values() for citer in each.citers):
        for id_, question in citer.questions.items():
            clues, offered = clues_of(orjson.loads(question.reference), question.part), {}
            for key in keys.asked_by(clues) if newest.keys().isdisjoint(question.dois) else ():
                met = {holder.doi: holder.target for holder in holders if key in holder.keys}
                offered[key] = met if len(met) <= join.SMALL else {}
            scorer = decision.CandidateScorer(clues, citer.doi, citer.year)
            if choice := decision.choose(scorer.contenders(offered)):
                found[citer.doi, id_] = choice.doi
    return found


@settings(max_examples=150)
@given(
    st.lists(TARGET | CITER, min_size=3, max_size=12), st.integers(), st.sampled_from([1, 2, 16])
)
def test_any_order_of_versions_and_events_gives_the_same_matches(drawn, seed, small):
    versions = [record | {"indexed": {"timestamp": time}} for time, record in enumerate(drawn, 1)]
    rng = random.Random(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(join, "SMALL", small)
        patch.setattr(join, "ASKERS_A_COMMIT", 1)
        assert joined(versions + rng.choices(versions, k=2), rng) == naive(versions)


@settings(max_examples=150)
@given(st.lists(TARGET | CITER, min_size=3, max_size=12), st.integers(), st.integers(1, 5))
def test_one_table_gives_the_same_matches_however_its_events_are_cut(drawn, seed, at_once):
    versions = [record | {"indexed": {"timestamp": time}} for time, record in enumerate(drawn, 1)]
    rng = random.Random(seed)
    shuffled = rng.sample(versions, len(versions))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(join, "SMALL", rng.choice([1, 2, 16]))
        patch.setattr(join, "ASKERS_A_COMMIT", 1)
        assert joined_in_one_table(shuffled, rng.randint(1, 4), Table(), at_once) == naive(versions)


def test_one_table_stores_a_target_once():
    article, citing = articles.article("10.5555/t", 1), work("10.5555/c", articles.in_fields(1))
    assert joined_in_one_table([article, citing], 1, table := Table())
    (holder,) = subjects(article).holders
    assert len(holder.keys) > 1
    assert sum(row.count(holder.target) for row in table.changes.values() if row) == 1


@pytest.mark.parametrize("small", [1, 16])
def test_a_replay_under_rules_with_other_keys_leaves_the_rows_of_a_fresh_load(monkeypatch, small):
    monkeypatch.setattr(join, "SMALL", small)
    listed = [articles.in_fields(1), articles.in_fields(2) | {"DOI": "10.5555/unknown"}]
    citers = [work(f"10.5555/c{number}", *listed) for number in range(3)]
    versions = [articles.article("10.5555/t", 1), *citers]

    def rows(table):
        stored = ((key, row) for key, row in table.changes.items() if row and key[:1] in b"+KRW")
        return {key: row if key[:1] == b"+" else msgspec.msgpack.decode(row) for key, row in stored}

    with monkeypatch.context() as earlier:
        earlier.setattr("processors.match.join.subjects.RULES", RULES - 1)
        earlier.setattr("processors.match.join.asker.keys_of", lambda *_: ("xearlier",))
        assert not joined_in_one_table(versions, 9, replayed := Table())
    assert any(b"xearlier" in key for key, row in replayed.changes.items() if row)
    assert len(joined_in_one_table(versions, 9, replayed)) == len(citers)
    joined_in_one_table(versions, 9, fresh := Table())
    assert read_counts(replayed) == read_counts(fresh)
    assert rows(replayed) == rows(fresh)
