"""A small made-up corpus with everything in it: versions, repairs, aliases, arXiv ids."""

import random

from tests.support import articles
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


def to_match(size, *, seed=1, indexed=1000):
    """Articles, some with a twin or an alias, and works that cite them in every way."""
    rng, count = random.Random(seed), size // 4

    def cite(number):
        fields = articles.in_fields(number)
        return rng.choice(
            [
                fields,
                text(articles.in_text(number)),
                text(f"See {articles.address(number)}."),
                fields | {"DOI": f"10.5555/a.{number}", "doi-asserted-by": "publisher"},
                fields | {"DOI": f"10.5555/wrong.{rng.randrange(40)}"},
            ]
        )

    def article(name, number):
        page, time = 100 + number + (rng.random() < 0.1) * 500, indexed + rng.randrange(1000)
        aliases = [f"10.5555/twin.{number}"] if name == "a" and rng.random() < 0.1 else []
        doi = f"10.5555/{name}.{number}"
        return articles.article(doi, number, page=page, indexed=time, aliases=aliases)

    records = [article("a", number) for number in range(count) if rng.random() < 0.8]
    records += [article("twin", number) for number in range(count) if rng.random() < 0.2]
    records += [work(f"10.5555/wrong.{rng.randrange(40)}") for _ in range(8)]
    for number in range(size):
        listed = (cite(int(count * rng.random() ** 2)) for _ in range(rng.randrange(5)))
        records.append(work(f"10.5555/c.{number}", *listed, indexed=indexed + rng.randrange(1000)))
    rng.shuffle(records)
    return records
