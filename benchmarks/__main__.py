"""Run the benchmarks, and print their medians as Markdown tables. Linux only."""

import argparse
import platform
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import (
    accuracy,
    aliases,
    batch,
    cores,
    feed,
    matching,
    opens,
    recurring,
    relations,
    snapshots,
    streaming,
    texts,
)
from benchmarks.measuring import NOW, Bench, earlier_release
from citecore.runtime.machine import usable_cores

Benchmarks = dict[str, Callable[[Bench, argparse.Namespace], None]]

LOCAL: Benchmarks = {
    "pipeline": lambda b, args: batch.pipelines(b, args.datacite, args.peer, args.chart),
    "workers": lambda b, _: cores.pipelines(b),
    "workers-feed": lambda b, _: cores.load(b, "--feed"),
    "workers-match": lambda b, _: cores.load(b, "--match"),
    "workers-export": lambda b, _: cores.exports(b),
    "workers-verify": lambda b, _: cores.verifying(b),
    "recurring": lambda b, _: recurring.report(b),
    "growth": lambda b, args: batch.growth(b, args.larger) if args.larger else None,
    "update": lambda b, _: batch.update(b),
    "feed-load": lambda b, _: batch.feed_load(b),
    "feed-size": lambda b, _: feed.report(b),
    "much-cited": lambda b, _: batch.much_cited(b),
    "aliases": lambda b, args: aliases.moves(b, args.alias_sizes),
    "relations": lambda b, _: relations.loads(b, (10_000, 100_000)),
    "start-up": lambda b, _: batch.start_up(b),
    "texts": lambda _, __: texts.report(),
    "opens": lambda b, _: opens.report(b.folder),
    "matching": lambda b, args: matching.report(b, args.targets),
    "match-load": lambda b, args: matching.load(b, args.real_works),
    "accuracy": lambda b, args: accuracy.report(b.snapshot) if args.snapshot else None,
    "much-asked": lambda b, args: matching.much_asked(b, args.askers),
}
ON_KAFKA: Benchmarks = {
    "services": lambda b, args: streaming.services(b, args.broker),
    "kafka-match": lambda b, args: streaming.with_matching(b, args.broker),
    "scaling": lambda b, args: streaming.scaling(b, args.broker),
    "delay": lambda b, args: streaming.delay(b, args.broker),
    "kafka-pipeline": lambda b, args: streaming.pipelines(b, args.broker),
}


def _arguments() -> argparse.Namespace:
    def path(text: str) -> Path:
        return Path(text).resolve()

    def existing(text: str) -> Path:
        if not path(text).exists():
            raise argparse.ArgumentTypeError(f"{text} does not exist")
        return path(text)

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--snapshot", type=existing, help="a .tar.gz of `items` files")
    add("--works", type=int, default=200_000, help="to generate, with no --snapshot")
    add("--datacite", type=existing, help="the DataCite records that it cites")
    add("--real-works", type=existing, help="any input of `replay`, for match-load")
    add("--against", metavar="REVISION", help="also run this earlier commit")
    add("--larger", type=existing, help="a second snapshot, to see how costs grow")
    add("--targets", type=int, nargs="+", default=[200_000], help="how many to match against")
    add(
        "--alias-sizes",
        type=int,
        nargs="+",
        default=[5000, 20_000, 500_000],
        help="citers, and references, of an alias",
    )
    add("--askers", type=int, default=100_000, help="references to the work of much-asked")
    add("--peer", type=existing, help="a binary of crossref-citation-extraction")
    add("--broker", help="a Kafka address; `make broker` gives 127.0.0.1:9092")
    add("--only", nargs="+", choices=[*LOCAL, *ON_KAFKA])
    add("--runs", type=int, default=3)
    add("--chart", type=path, help="write the pipeline's times to this SVG file")
    args = parser.parse_args()
    if ON_KAFKA.keys() & (args.only or ()) and not args.broker:
        parser.error("the Kafka benchmarks need --broker")
    if "growth" in (args.only or ()) and not args.larger:
        parser.error("growth needs --larger")
    if "accuracy" in (args.only or ()) and not args.snapshot:
        parser.error("accuracy needs --snapshot, with real references")
    return args


def main() -> None:
    args = _arguments()
    available = LOCAL | (ON_KAFKA if args.broker else {})
    with tempfile.TemporaryDirectory(prefix="citestream-bench-") as name:
        folder = Path(name)
        releases = [NOW, earlier_release(args.against, folder)] if args.against else [NOW]
        snapshot = args.snapshot or snapshots.write_snapshot(
            folder / "generated.tar.gz", snapshots.generated(args.works)
        )
        print(f"{snapshot.name}, {usable_cores()} cores, Python {platform.python_version()}")
        for chosen in args.only or available:
            with tempfile.TemporaryDirectory(dir=folder) as own:
                available[chosen](Bench(snapshot, Path(own), args.runs, releases), args)
            sys.stdout.flush()


main()
