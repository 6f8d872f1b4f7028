"""Run the benchmarks, and print their medians as Markdown tables. Linux only."""

import argparse
import platform
import tempfile
from pathlib import Path

from benchmarks import batch, chart, opens, snapshots, streaming, texts
from citecore.runtime.workers import usable_cores

LOCAL = ("pipeline", "growth", "update", "much-cited", "start-up", "texts", "opens")
ON_KAFKA = ("services", "kafka-pipeline")


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).resolve()

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--snapshot", type=path, help="a .tar.gz of `items` files")
    parser.add_argument(
        "--works", type=int, default=200_000, help="to generate, with no --snapshot"
    )
    parser.add_argument("--larger", type=path, help="a second snapshot, to see how costs grow")
    parser.add_argument("--peer", type=path, help="a binary of crossref-citation-extraction")
    parser.add_argument("--broker", help="a Kafka address; `make broker` gives 127.0.0.1:9092")
    parser.add_argument("--only", nargs="+", choices=(*LOCAL, *ON_KAFKA))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--chart", type=path, help="write the pipeline's times to this SVG file")
    args = parser.parse_args()
    chosen = args.only or (*LOCAL, *(ON_KAFKA if args.broker else ()))
    if set(chosen) & set(ON_KAFKA) and not args.broker:
        parser.error("the Kafka benchmarks need --broker")
    with tempfile.TemporaryDirectory(prefix="citestream-bench-") as name:
        folder, runs = Path(name), args.runs
        snapshot = args.snapshot or snapshots.write_snapshot(
            folder / "generated.tar.gz", snapshots.generated(args.works)
        )
        print(f"{snapshot.name}, {usable_cores()} cores, Python {platform.python_version()}")
        if "pipeline" in chosen:
            results = batch.pipelines(snapshot, folder, runs, args.peer)
            if args.chart:
                chart.write(args.chart, results)
        if "growth" in chosen and args.larger:
            batch.growth(snapshot, args.larger, folder, runs)
        if "update" in chosen:
            batch.update(snapshot, folder, runs)
        if "much-cited" in chosen:
            batch.much_cited(folder, runs)
        if "start-up" in chosen:
            batch.start_up(folder, runs)
        if "texts" in chosen:
            texts.report()
        if "opens" in chosen:
            opens.report(folder)
        if "services" in chosen:
            streaming.services(snapshot, args.broker, folder, runs)
        if "kafka-pipeline" in chosen:
            streaming.pipelines(snapshot, args.broker, folder, runs)


main()
