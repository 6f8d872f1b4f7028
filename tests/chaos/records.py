"""Made-up records, designed so that any answer about them can be judged.

- *Bedrock* works cite the hubs, and never change. Nothing else cites a hub, and no other
  reference is asserted by Crossref, so even totals can be checked.
- *Ghost* targets are cited by first versions, by DOI and by description, and retracted before the
  faults begin.
- *Changing* works get new versions all the time. Each keeps one reference, and draws the others
  anew. Their `key` names the version, so an entry shows which version it is from.
- *Late* targets are registered during the run. Some are a better reading of a doubtful match.
- *Articles* are cited with no identifier. Some get a twin, and some move to other pages and back.
  One is *rewritten* before the faults begin, and references describe the version that lost.
- *Lapsing* works describe articles that are not there, and drop those references before they come.
"""

import random
from typing import NamedTuple

from tests.support import articles
from tests.support.data import dataset, text, work

HUBS = [f"10.5555/hub.{number}" for number in range(12)]
GHOSTS = [f"10.5555/ghost.{number}" for number in range(12)]
BEDROCK_WORKS, HUBS_A_WORK = 120, 3
CHANGING_WORKS = 800

_TARGETS = [f"10.5555/t.{number}" for number in range(100, 400)]
_DATASETS = [f"10.5556/d.{number}" for number in range(30)]
_ARTICLES = 40
_REWRITTEN, _FIRST_GHOST, _FIRST_UNPUBLISHED, _LAPSING_WORKS = 50, 100, 200, 24
"""The first three are numbers of made-up articles."""
_PREPRINTS = [f"2101.{number:05}" for number in range(1, 30)]
_ARXIV_PREFIX = "10.48550/arxiv."


class Reference(NamedTuple):
    fields: dict
    readings: tuple[str, ...]
    """The DOIs, or the arXiv id, that it may count for."""
    is_sure: bool = True
    """Whether it must count, if it has only one reading."""

    @property
    def provenance(self):
        return self.fields.get("doi-asserted-by", "mined")


class Stated(NamedTuple):
    """A citation that a record states as a relation of this type."""

    cited: str
    citing: str
    relation: str


class Record(NamedTuple):
    doi: str
    json: dict
    registers: tuple[str, ...]
    """The DOI, and the arXiv id, that it makes valid."""
    version: int = 0
    references: tuple[Reference, ...] = ()
    stated: tuple[Stated, ...] = ()


def asserted(doi, key, by="publisher"):
    return Reference({"DOI": doi, "doi-asserted-by": by, "key": key}, (doi,))


def citing(doi, version=1, references=()):
    """Each version takes back the statements of the last, which `verify` checks at the end."""
    listed = (reference.fields for reference in references)
    notice = {"DOI": f"10.5555/noticed.{version % 3}", "type": "retraction"}
    stated = {"ISSN": [f"0000-000{1 + version % 3}"], "update-to": [notice]}
    fields = work(doi, *listed, indexed=version, **stated)
    return Record(doi, fields, (doi,), version, tuple(references))


def article(number, version=1, suffix=""):
    """In its even versions, it is not on the page that references give."""
    doi, page = f"10.5555/article.{number}{suffix}", 100 + number + 500 * (version % 2 == 0)
    return Record(doi, articles.article(doi, number, page=page, indexed=version), (doi,), version)


def described(number, key, *readings):
    """Return a reference with no identifier to the article of this number."""
    return Reference(text(articles.in_text(number)) | {"key": key}, readings, is_sure=False)


def lapsing_works(version):
    """Only their first versions cite the `unpublished_articles`."""
    return [
        citing(f"10.5555/lapsing.{number}", version, [reference] * (version == 1))
        for number, record in enumerate(unpublished_articles(), _FIRST_UNPUBLISHED)
        for reference in [described(number, "l", record.doi)]
    ]


def unpublished_articles():
    return [article(_FIRST_UNPUBLISHED + number) for number in range(_LAPSING_WORKS)]


def _published_as(doi, number, version=1):
    return Record(doi, articles.article(doi, number, indexed=version), (doi,), version)


class Author:
    """Writes the records of one seed. Not for two threads at once."""

    def __init__(self, seed):
        self._rng = random.Random(f"records {seed}")
        self._versions = [0] * CHANGING_WORKS
        self._superseded, self._article_versions = [], [1] * _ARTICLES
        targets = [citing(doi) for doi in _TARGETS + [f"{doi}.003" for doi in _TARGETS[::3]]]
        targets += [Record(doi, dataset(doi), (doi,)) for doi in _DATASETS]
        for name in _PREPRINTS:
            doi = _ARXIV_PREFIX + name
            targets.append(Record(doi, dataset(doi), (doi, name)))
        targets += map(article, range(_ARTICLES))
        targets += (article(number, suffix=".twin") for number in range(0, _ARTICLES, 5))
        self._rng.shuffle(targets)
        self._early, self._late = targets[: len(targets) // 2], targets[len(targets) // 2 :]

    def foundation(self):
        """All that is settled before the faults: bedrock, ghosts, and a version of each work."""
        records = [citing(doi) for doi in HUBS] + self._early + lapsing_works(1)
        records += (_published_as(doi, number) for number, doi in enumerate(GHOSTS, _FIRST_GHOST))
        records += (_published_as("10.5555/rewritten.1", _REWRITTEN + n, 1 + n) for n in (0, 1))
        for number in range(BEDROCK_WORKS):
            hubs = [asserted(hub, "b", "crossref") for hub in self._rng.sample(HUBS, HUBS_A_WORK)]
            one, other = number % len(GHOSTS), (number + 1) % len(GHOSTS)
            ghosts = asserted(GHOSTS[one], "g"), described(_FIRST_GHOST + other, "h", GHOSTS[other])
            doi = f"10.5555/bedrock.{number}"
            records += [citing(doi, 1, [*hubs, *ghosts]), citing(doi, 2, hubs)]
        return records + self.burst()

    def burst(self):
        """A new version of every changing work."""
        return [self._next_version(number) for number in range(CHANGING_WORKS)]

    def trickle(self):
        """A few new versions; at times a late target, or an old version that must lose."""
        rng = self._rng
        records = [self._next_version(rng.randrange(CHANGING_WORKS)) for _ in range(4)]
        if self._late and rng.random() < 0.7:
            records.append(self._late.pop())
        if rng.random() < 0.3:
            number = rng.randrange(_ARTICLES)
            self._article_versions[number] += 1
            records.append(article(number, self._article_versions[number]))
        if self._superseded and rng.random() < 0.3:
            records.append(rng.choice(self._superseded))
        self._superseded.append(records[0])
        return records

    def _next_version(self, number):
        rng = self._rng
        version = self._versions[number] = self._versions[number] + 1
        kept, key = _TARGETS[number % len(_TARGETS)], f"v{version}"
        others = [doi for doi in rng.sample(_TARGETS, 5) if doi != kept]
        references = [asserted(kept, "kept"), *(self._reference(doi, key) for doi in others)]
        if rng.random() < 0.2:
            references.append(asserted(rng.choice(_DATASETS), key))
        if rng.random() < 0.2:
            name = rng.choice(_PREPRINTS)
            references.append(Reference(text(f"A preprint. arXiv:{name}") | {"key": key}, (name,)))
        if rng.random() < 0.3:
            doi = article(cited := rng.randrange(_ARTICLES)).doi
            references.append(described(cited, key, doi, f"{doi}.twin"))
        if version > 1 and rng.random() < 0.03:
            references.append(described(_REWRITTEN, key))
        return citing(f"10.5555/w.{number}", version, references)

    def _reference(self, doi, key):
        if self._rng.random() < 0.8:
            return asserted(doi, key)
        fields, other_readings = self._rng.choice(
            [
                ({"DOI": f"{doi}.", "doi-asserted-by": "publisher"}, [f"{doi}."]),
                (text(f"A title. {doi}v2"), [f"{doi}v2"]),
                (text(f"A title. {doi}. 003"), [f"{doi}.003", f"{doi}."]),
            ]
        )
        return Reference(fields | {"key": key}, (doi, *other_readings))


def some_targets(rng, count):
    """What a reader asks about: `count` each of hubs, ghosts, and three kinds of other target."""
    kinds = HUBS, GHOSTS, _TARGETS, _DATASETS, _PREPRINTS
    return [name for kind in kinds for name in rng.sample(kind, count)]


def is_crossref(name):
    return name.startswith("10.5555/")
