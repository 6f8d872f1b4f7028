"""Run seeded random faults against citestream on a Kafka of its own. Exits 1 if a check fails."""

import argparse
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from tests.chaos import schedule
from tests.chaos.run import run_seed
from tests.support.broker import LocalBroker
from tests.support.data import ROOT


def seeds(text):
    """`3`, `1-20` or `1,4-6`."""
    ranges = [part.split("-") for part in text.split(",")]
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    add = parser.add_argument
    add("--seeds", type=seeds, default="1-3", help="such as 7, 1-20 or 1,4-6 (default: 1-3)")
    add("--seconds", type=float, default=35, help="of faults in a seed, roughly (default: 35)")
    add("--product", type=Path, default=ROOT, metavar="DIR", help="a checkout (default: this)")
    add("--faults", nargs="+", choices=schedule.KINDS, default=schedule.KINDS, help="only these")
    add("--keep", action="store_true", help="keep the logs and states of clean seeds too")
    add("-v", "--verbose", action="store_true", help="print events as they happen")
    arguments = parser.parse_args()
    if not arguments.seeds:
        parser.error("--seeds names no seed")
    if not (arguments.product / "citestream" / "__main__.py").exists():
        parser.error(f"{arguments.product} is not a checkout of citestream")
    return arguments


def main():
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the children are ended
    root, failed = Path(tempfile.mkdtemp(prefix="citestream-chaos-")), []
    (root / "broker").mkdir()
    print(f"Logs and states are in {root}", flush=True)
    stages = schedule.stages_of(arguments.product)
    with LocalBroker(root / "broker") as broker:
        for seed in arguments.seeds:
            folder = root / f"seed-{seed}"
            steps = schedule.draw(seed, arguments.seconds, arguments.faults, stages)
            report = run_seed(
                seed, steps, broker, arguments.product.resolve(), folder, arguments.verbose
            )
            print(f"\nseed {seed}: {report.summary()}", flush=True)
            if report.failures:
                failed.append(seed)
            elif not arguments.keep:
                shutil.rmtree(folder)
    print(f"\n{len(arguments.seeds) - len(failed)} of {len(arguments.seeds)} seeds are clean.")
    if failed:
        sys.exit(f"Failed: {','.join(map(str, failed))}. See {root}")
    if not arguments.keep:
        shutil.rmtree(root)


if __name__ == "__main__":
    main()
