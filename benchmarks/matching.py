"""`--match`: a load, its speed as the targets grow, its state, and a much-asked work."""

import random
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from benchmarks import snapshots
from benchmarks.aliases import require_citers
from benchmarks.batch import replay
from benchmarks.measuring import (
    CITESTREAM,
    NOW,
    Bench,
    Jobs,
    Release,
    afresh,
    disk_use,
    on_copy_of,
    print_table,
    side_by_side,
)
from benchmarks.snapshots import Work
from citecore.storage.rocks import Database

_SHARING_A_KEY = 100_000
_REFERENCES_A_LIST = 20
_SYLLABLES = [consonant + vowel for consonant in "bdfghklmnprstvz" for vowel in "aeiou"]


def _word(rng: random.Random, vocabulary: int) -> str:
    """Some words are far more common than others."""
    number, word = 75 + int(vocabulary * rng.random() ** 2), ""
    while number:
        number, syllable = divmod(number, len(_SYLLABLES))
        word += _SYLLABLES[syllable]
    return word


def _article(number: int) -> Work:
    """The same for the same number. The first `_SHARING_A_KEY` have titles that start alike."""
    rng = random.Random(number)
    title = " ".join(_word(rng, 30_000) for _ in range(rng.randrange(6, 14)))
    start = "Annual report of the standing committee on " * (number < _SHARING_A_KEY)
    page = rng.randrange(1, 3000)
    return {
        "DOI": snapshots.doi_of(number),
        "type": "journal-article",
        "title": [(start + title).capitalize()],
        "author": [{"family": _word(rng, 300_000).title(), "given": "A."} for _ in range(3)],
        "container-title": [f"Journal of {_word(rng, 300).title()} {_word(rng, 50).title()}"],
        "volume": str(rng.randrange(1, 120)),
        "page": f"{page}-{page + 9}",
        "issued": {"date-parts": [[rng.randrange(1970, 2026)]]},
        "resource": {"primary": {"URL": f"https://journal.example/article/{number}"}},
    }


def _reference(number: int, as_text: bool) -> Work:
    work = _article(number)
    (title,), (journal,), ((year,),) = (
        work["title"],
        work["container-title"],
        work["issued"]["date-parts"],
    )
    names = [author["family"] for author in work["author"]]
    if as_text:
        imprint = f"{journal} {work['volume']}:{work['page']}"
        return {"unstructured": f"{' A, '.join(names)} A ({year}) {title}. {imprint}"}
    fields = {"author": names[0], "article-title": title, "journal-title": journal}
    page = work["page"].partition("-")[0]
    return fields | {"volume": work["volume"], "first-page": page, "year": str(year)}


def _citers(references: int, targets: range) -> Iterator[Work]:
    """Half of the references are free text. Their works are drawn from `targets`."""
    rng = random.Random(1)
    for number in range(references // _REFERENCES_A_LIST):
        listed = [_reference(rng.choice(targets), n % 2 == 0) for n in range(_REFERENCES_A_LIST)]
        yield {"DOI": f"10.4999/citing.{number}", "reference": listed}


def _mixed(targets: int) -> Iterator[Work]:
    """As many references as targets, in turns. Half of them have no target."""
    citers = _citers(targets, range(2 * targets))
    for start in range(0, targets, _REFERENCES_A_LIST):
        yield from chain(map(_article, range(start, start + _REFERENCES_A_LIST)), [next(citers)])


def load(bench: Bench, works: Path | None) -> None:
    """A first load of `works`, or else of the snapshot. A state's size is without its feed."""

    def jobs_of(release: Release, folder: Path) -> Jobs:
        command = replay(release, "--match", works or bench.snapshot)
        return {flag: partial(afresh, [*command, flag], folder) for flag in ("--feed", "--no-feed")}

    title = f"`replay --match` of {(works or bench.snapshot).name}"
    bench.compare(title, jobs_of, ("CPU seconds", "state, MB", "peak memory, MB"))


def much_asked(bench: Bench, askers: int) -> None:
    """A new version of a work that many references with no identifier match."""
    work, folder = _article(number := _SHARING_A_KEY), bench.folder
    citers = (
        {"DOI": f"10.4999/citing.{n}", "reference": [_reference(number, n % 2 == 0)]}
        for n in range(askers)
    )
    first = snapshots.write_snapshot(folder / "first.tar.gz", chain([work], citers))
    newer = work | {"indexed": {"timestamp": 1000}}
    versions = {"nothing else is new": newer, "an ISSN is added": newer | {"ISSN": ["0378-5955"]}}
    inputs = {
        name: snapshots.write_snapshot(folder / f"{n}.tar.gz", [version])
        for n, (name, version) in enumerate(versions.items())
    }

    def jobs_of(release: Release, own: Path) -> Jobs:
        state = release.load(first, own / "loaded", "--match")
        require_citers(state, work["DOI"], askers)
        return {
            name: partial(on_copy_of, state, replay(release, "--match", path), own / "run")
            for name, path in inputs.items()
        }

    title = f"a new version of a work that {askers:,} references match"
    bench.compare(title, jobs_of, ("CPU seconds", "peak memory, MB"))


def report(bench: Bench, sizes: list[int]) -> None:
    _speed(sizes, bench.folder, bench.runs)
    _state_sizes(min(*sizes, 50_000), bench.folder)


def _speed(sizes: list[int], folder: Path, runs: int) -> None:
    """All CPU time of `pipeline` counts: that for the targets and for the export too."""
    flags = ["--match", "--source=crossref", "--output-crossref=cites.jsonl", "--log-level=error"]
    contenders = {}
    for size in sizes:
        snapshot = snapshots.write_snapshot(folder / f"match-{size}.tar.gz", _mixed(size))
        command = [*CITESTREAM, "pipeline", "--input", snapshot, *flags]
        contenders[f"{size:,} targets"] = partial(afresh, command, folder / "match")
    print_table(results := side_by_side(contenders, runs))
    for size, (name, usage) in zip(sizes, results.items(), strict=True):
        print(f"{name}: {size / usage.cpu_seconds:,.0f} references and targets a CPU-second.")


def _state_sizes(count: int, folder: Path) -> None:
    """Of the match table, compacted."""
    inputs = {
        "a work": map(_article, range(_SHARING_A_KEY, _SHARING_A_KEY + count)),
        "a waiting reference": _citers(count, range(10**7)),
    }
    for name, works in inputs.items():
        snapshot = snapshots.write_snapshot(folder / "sized.tar.gz", works)
        sizes = []
        for flags in ([], ["--match"]):
            state = NOW.load(snapshot, folder / f"sized-{name}-{len(flags)}", *flags)
            with Database(state / "partitions" / "0", scanned="citations") as database:
                database.compact("match")
            sizes.append(disk_use(state))
        print(f"Matching adds {(sizes[1] - sizes[0]) / count:,.0f} bytes of state for {name}.")
