"""Mining time on the worst texts that we know, at two lengths."""

import time

from citestream import extract_matches

_UNITS = (
    ",",
    "(",
    ")",
    "10.5555/",
    "10.5555/a1 ",
    "10.5555/a1.",
    " 1",
    "%25",
    "&amp;",
    "arXiv:",
    "2101.00007 ",
)


def report() -> None:
    print("\n| a DOI, then repeats of | 100 kB, ms | 1 MB, ms |\n|---|--:|--:|")
    for unit in _UNITS:
        times = []
        for length in (100_000, 1_000_000):
            text = "arXiv 10.5555/a1" + unit * (length // len(unit))
            started = time.perf_counter()
            extract_matches({"unstructured": text})
            times.append(f"{(time.perf_counter() - started) * 1000:,.0f}")
        print(f"| `{unit}` | {' | '.join(times)} |")
