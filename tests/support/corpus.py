"""A small made-up corpus with everything in it: versions, repairs, aliases, arXiv ids."""

import random

from tests.support.data import dataset, text, work


def doi(number):
    return f"10.5555/w.{number}"


def reference(rng, size):
    target = doi(int(size * 1.1 * rng.random() ** 2))
    arxiv_id = f"2101.{rng.randrange(1, 30):05}"
    asserted = {"DOI": target, "doi-asserted-by": rng.choice(["publisher", "crossref"])}
    return rng.choice(
        [
            *[asserted] * 8,
            {"DOI": f"{target}.", "doi-asserted-by": "publisher"},
            {"DOI": f"10.5556/d.{rng.randrange(40)}"},
            text(f"A title. doi:{target}."),
            text(f"A title. {target}v2"),
            text(f"A title. doi:{target.replace('.', '')}"),
            text(f"A title. {target}. {rng.randrange(10):03}"),
            text(f"A preprint. arXiv:{arxiv_id}"),
            text("A book, 1999."),
        ]
    )


def works(size, *, seed=1, indexed=1000, share=1.0):
    """A version, indexed about then, of `share` of the `size` works."""
    rng = random.Random(seed)
    return [
        work(
            doi(number) + (".003" if number % 7 == 0 else ""),
            *(reference(rng, size) for _ in range(rng.randrange(12))),
            indexed=indexed + rng.randrange(1000),
            **({"aliases": [doi(rng.randrange(size))]} if rng.random() < 0.03 else {}),
        )
        for number in range(size)
        if rng.random() < share
    ]


def datasets():
    preprints = [dataset(f"10.48550/arXiv.2101.{number:05}") for number in range(1, 20)]
    return [dataset(f"10.5556/d.{number}") for number in range(30)] + preprints
