"""Real references, changed in ways that must keep their match, and in ways that must lose it."""

import gzip
import random
import re

import orjson
import pytest

from benchmarks.pairs import Holders
from citecore import records
from processors.match.rules import clues

_FIELDS = ("author", "year", "article-title", "journal-title", "volume", "first-page")
_STYLES = (
    "{0}, A. ({1}). {2}. {3}, {4}, {5}.",
    '{0}, A., "{2}," {3}, vol. {4}, p. {5}, {1}.',
    "{0} A. {2}. {3}. {1};{4}:{5}.",
)
_PAIRS = 300


@pytest.fixture(scope="module")
def pairs(samples):
    """Complete references to articles, each with its record, of which every field agrees."""
    with gzip.open(samples / "matching/real-references.jsonl.gz") as lines:
        rows = [row for row in map(orjson.loads, lines) if set(_FIELDS) <= row["reference"].keys()]
    cited = {row["doi"]: row["reference"] for row in rows}
    with gzip.open(samples / "matching/real-targets.jsonl.gz") as lines:
        works = [each for each in map(orjson.loads, lines) if each["DOI"] in cited]
    found = []
    for work in random.Random(1).sample(works, len(works)):
        family = (work.get("author") or [{}])[0].get("family", "").title()
        fields = {name: cited[work["DOI"]][name] for name in _FIELDS} | {"author": family}
        fields["article-title"] = fields["article-title"].strip('\u201c\u201d",. ')
        work["author"] = [{"family": family, "given": "A."}]
        choice = chosen(fields, work)
        if choice and len(choice.agreed) == len(_FIELDS) and len(fields["article-title"]) > 30:
            found.append((fields, work))
        if len(found) == _PAIRS:
            return found
    pytest.fail(f"only {len(found)} complete pairs")


def chosen(reference, work):
    holders = Holders([reference])
    holders.add(next(records.decode(orjson.dumps(work))))
    return holders.choices(reference)[0]


def written(fields, rng):
    return rng.choice(_STYLES).format(*(fields[name] for name in _FIELDS))


def with_line_breaks(text, rng):
    return re.sub(" ", lambda _: rng.choice([" "] * 5 + [" \n"]), text)


def as_acronym(fields, mark):
    words = [word for word in fields["journal-title"].split() if len(word) > 3]
    acronym = "".join(word[0].upper() + mark for word in words)
    is_spelt_out = len(words) > 2 and "." not in fields["journal-title"]
    return fields | {"journal-title": acronym} if is_spelt_out else fields


def in_pubmed(fields, title):
    author, year, _, journal, volume, page = (fields[name] for name in _FIELDS)
    trailer = f"Epub {int(year) - 1} Mar 4. PMID: 39990001; PMCID: PMC9990001."
    return f"{author} A. {title}{journal}. {year} May;{volume}:{page}. {trailer}"


def retitled(fields, change):
    return fields | {"article-title": change(fields["article-title"])}


KEEPING = {
    "as it is": written,
    "upper case": lambda fields, rng: written(fields, rng).upper(),
    "title case": lambda fields, rng: written(retitled(fields, str.title), rng),
    "a label": lambda fields, rng: f"[{rng.randrange(1, 200)}] {written(fields, rng)}",
    "line breaks": lambda fields, rng: with_line_breaks(written(fields, rng), rng),
    "an acronym": lambda fields, rng: written(as_acronym(fields, ""), rng),
    "a dotted acronym": lambda fields, rng: written(as_acronym(fields, "."), rng),
    "PubMed's style": lambda fields, _: in_pubmed(fields, fields["article-title"] + ". "),
    "a lead-in": lambda fields, rng: f"See also: {written(fields, rng)}",
    "links after it": lambda fields, rng: f"{written(fields, rng)} [CrossRef] [PubMed] 10.5555/a-1",
    "a wrong volume": lambda fields, rng: written(fields | {"volume": "999"}, rng),
}


@pytest.mark.parametrize("change", KEEPING.values(), ids=KEEPING)
def test_a_match_is_kept(pairs, change):
    rng = random.Random(2)
    texts = ((change(fields, rng), work) for fields, work in pairs)
    assert [text for text, work in texts if not chosen({"unstructured": text}, work)] == []


def test_pubmeds_trailers_do_not_matter_with_no_title_either(pairs):
    for fields, work in pairs:
        full = in_pubmed(fields, "")
        bare = full.partition(" Epub")[0].replace(" May;", ";")
        assert chosen({"unstructured": full}, work) == chosen({"unstructured": bare}, work)
        assert chosen({"unstructured": full}, work), full


def in_series(fields, work):
    named = {"container-title": [fields["journal-title"] + " B"], "short-container-title": []}
    return fields | {"journal-title": fields["journal-title"] + " A"}, work | named


LOSING = {
    "another title": lambda fields, work: (
        retitled(fields, lambda _: "Lichen dyes track nitrogen deposition near harbours"),
        work,
    ),
    "another title in title case": lambda fields, work: (
        retitled(fields, lambda _: "Lichen Dyes Track Nitrogen Deposition Near Harbours"),
        work,
    ),
    "another part": lambda fields, work: (
        retitled(fields, lambda _: work["title"][0] + ". Part B"),
        work | {"title": [work["title"][0] + ". Part A"], "subtitle": []},
    ),
    "another series": in_series,
    "another first author": lambda fields, work: (fields | {"author": "Quellmarsh"}, work),
}


@pytest.mark.parametrize("change", LOSING.values(), ids=LOSING)
def test_a_match_is_lost(pairs, change):
    rng = random.Random(3)
    changed = [change(fields, work) for fields, work in pairs]
    changed += [({"unstructured": written(fields, rng)}, work) for fields, work in changed]
    assert [reference for reference, work in changed if chosen(reference, work)] == []


def mangled(text, rng):
    cuts = sorted(rng.randrange(len(text) + 1) for _ in range(2))
    odd = rng.choice(["", "...", "|", '"', "(", "; ", " 1999 ", "ISBN ", "See ", "²", "0" * 30])
    start, middle, end = text[: cuts[0]], text[slice(*cuts)], text[cuts[1] :]
    return rng.choice(
        [start + odd + end, middle + odd, odd + end + start, start + odd + middle * 2]
    )


def test_no_mangled_reference_or_record_raises(pairs):
    rng, matched = random.Random(4), 0
    for fields, work in pairs * 2:
        name, own = rng.choice(_FIELDS), rng.choice(["title", "container-title", "volume", "page"])
        matched += bool(chosen(fields | {name: mangled(fields[name], rng)}, work))
        matched += bool(chosen({"unstructured": mangled(written(fields, rng), rng)}, work))
        matched += bool(chosen(fields, work | {own: mangled(str(work.get(own)), rng)}))
    assert len(pairs) < matched < 6 * len(pairs)


def test_the_signs_of_noise_miss_none(samples):
    with gzip.open(samples / "matching/standin-references.jsonl.gz") as lines:
        texts = [orjson.loads(line)["reference"].get("unstructured", "") for line in lines]
    changed = {text: clues._NOISE.sub(";", text) for text in texts if text.isascii()}
    assert sum(text != bare for text, bare in changed.items()) > 20
    assert {text: clues.without_noise(text) for text in changed} == changed
