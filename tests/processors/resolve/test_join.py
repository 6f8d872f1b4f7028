"""The stages, with every event delayed at random, come to what a naive model says."""

import random
from collections import defaultdict, deque

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from citecore import join, records
from citecore.aliases import Alias, Recall, Returned, final_prime
from citecore.citations import RANK
from citecore.keys import Holding, skeleton_holdings
from citecore.notifications import recipient
from citecore.registry import register
from citecore.storage.tables import Table
from citestream import DoiIndex, extract_matches
from processors.extract import citing, stage
from processors.extract.changes import ExtractOutput
from processors.resolve import stage as resolve
from tests.support.data import text, work

DOIS = [f"10.5555/{suffix}" for suffix in ("a.1.23", "a.12.3", "b.1", "b.1.004", "c1", "d1")]
WAYS = [
    lambda doi: {"DOI": doi, "doi-asserted-by": "publisher"},
    lambda doi: {"DOI": doi, "doi-asserted-by": "crossref"},
    lambda doi: text(f"doi:{doi}. 004"),
    lambda doi: text(f"doi:{doi.replace('.', '')}"),
]
SOME = st.sampled_from(DOIS)
LISTS = st.none() | st.lists(st.tuples(st.sampled_from(WAYS), SOME), max_size=4)
VERSIONS = st.lists(st.tuples(SOME, LISTS, st.sets(SOME, max_size=1)), min_size=1, max_size=9)


class Sink:
    """As `sinks.store.recalls`, in memory."""

    def __init__(self, send):
        self.entries, self._aliases, self._wanted, self._send = {}, set(), set(), send

    def take(self, event):
        match event:
            case Alias(doi=doi, prime=prime):
                (self._aliases.add if prime else self._aliases.discard)(doi)
                keys = [key for key in self.entries if key.startswith(f"{doi}\t")]
            case Recall(key=key):
                self._wanted.add(key)
                keys = [key]
            case (key, entry):
                keys = [key] if self.entries.get(key) != entry else []
                self.entries[key] = entry
        for key in filter(self.entries.get, keys):
            if (is_alias := key.partition("\t")[0] in self._aliases) or key in self._wanted:
                self._send(Returned(key=key, entry=self.entries[key], cites_alias=is_alias))


class Network:
    """Keeps the order only between one sender and one receiver. Two sinks each get everything."""

    def __init__(self, rng):
        self._rng, self._queues = rng, defaultdict(deque)
        self._works, self._index, self._keys = Table(), Table(), Table()
        self.sinks = [
            Sink(lambda notification, n=n: self._post(n, [notification])) for n in range(2)
        ]

    def run(self, versions):
        for number, version in enumerate(versions):
            self._queues[number].append((self._extract, version))
        while busy := [queue for queue in self._queues.values() if queue]:
            receiver, event = self._rng.choice(busy).popleft()
            receiver(event)

    def _post(self, sender, notifications):
        for notification in notifications:
            self._queues[sender, recipient(notification)].append((self._hear, notification))

    def _extract(self, version):
        batch = citing.extract(records.decode(orjson.dumps(version)), citing.Scope())
        stage.update(self._works, batch.works, changes := ExtractOutput(), now=1)
        changes.registrations += batch.registrations
        self._send(version["DOI"], changes)

    def _hear(self, notification):
        stage.hear(self._works, [notification], changes := ExtractOutput())
        self._send(recipient(notification), changes)

    def _send(self, doi, changes):
        self._post(doi, changes.claims)
        for event in changes.registrations:
            self._queues[doi, "registry"].append((self._register, event))
        for event in changes.holdings + changes.questions:
            self._queues[doi, "questions"].append((self._validate, event))
        for sink in self.sinks:
            self._queues[doi, "registry", sink] += ((sink.take, e) for e in changes.for_sinks)
            for each in changes.first + changes.revised:
                for key, entry in each.citations.items():
                    event = key.decode(), entry and entry.decode()
                    self._queues[doi, "citations", sink].append((sink.take, event))

    def _register(self, event):
        for new in register(self._index, [event]):
            self._validate(new.doi)
            self._queues[new.doi, "holdings"].append(
                (self._validate, *skeleton_holdings([new.doi]))
            )

    def _validate(self, event):
        stage = resolve.Validator(self._index, self._keys, self._keys)
        event = event.as_change() if isinstance(event, Holding) else event
        steps = {str: stage.announce, tuple: stage.hold, join.Retell: stage.retell}
        self._post("validate", steps.get(type(event), stage.ask)([event]))
        self._queues["validate", "later"] += ((self._validate, e) for e in stage.postponed())


def naive(versions):
    """{(cited, citing): provenance}. `versions` are oldest first."""
    index = DoiIndex(doi for v in versions for doi in (v["DOI"], *v["aliases"]))
    newest = {v["DOI"]: v for v in versions}
    primes = {}
    for prime, version in sorted(newest.items(), key=lambda item: item[1]["indexed"]["timestamp"]):
        for alias in version["aliases"]:
            own = newest.get(alias, {"aliases": []})
            if not (prime in own["aliases"] and versions.index(own) > versions.index(version)):
                primes[alias] = prime
    found = {}
    for doi, version in {v["DOI"]: v for v in versions if not v["reference-count"]}.items():
        for reference in (
            version.get("reference", ()) if final_prime(doi, primes.get) == doi else ()
        ):
            for match in extract_matches(reference, registered=index):
                if doi not in (match.id, cited := final_prime(match.id, primes.get)):
                    earlier = found.get((cited, doi), "mined")
                    found[cited, doi] = max(earlier, match.provenance, key=RANK.get)
    return found


@settings(max_examples=400)
@given(VERSIONS, st.integers(), st.sampled_from([1, 16]))
def test_any_order_of_records_and_events_gives_the_same_bytes(drawn, seed, most_holders):
    versions = [
        work(doi, *(way(to) | {"key": str(n)} for n, (way, to) in enumerate(listed or ())))
        | {"indexed": {"timestamp": time}, "aliases": sorted(aliases - {doi})}
        | {"reference-count": int(listed is None)}
        for time, (doi, listed, aliases) in enumerate(drawn, 1)
    ]
    rng, results = random.Random(seed), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(join, "SMALL", most_holders)
        patch.setattr(join, "ASKERS_A_COMMIT", 1)
        for _ in range(2):
            (network := Network(rng)).run(versions + rng.choices(versions, k=2))
            results += ({k: e for k, e in sink.entries.items() if e} for sink in network.sinks)
    assert all(result == results[0] for result in results)
    found = {
        tuple(k.split("\t")[::2]): orjson.loads(e)["provenance"] for k, e in results[0].items()
    }
    assert found == naive(versions)
