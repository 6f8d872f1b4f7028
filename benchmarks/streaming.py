"""The Kafka runner: each service alone, two extractors, recovery, delay, and the whole pipeline."""

import filecmp
import shutil
import subprocess
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from statistics import median, quantiles

import orjson
import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from benchmarks.batch import afresh, job
from benchmarks.measuring import CITESTREAM, Usage, disk_use, print_table, side_by_side
from citecore.kafka.layout import TOPICS
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from sinks.store.locate import locate
from sinks.store.view import View

_RATE, _SECONDS = 200, 15


class _Run(ExitStack):
    """Topics of its own, deleted at the end."""

    def __init__(self, broker: str, folder: Path) -> None:
        super().__init__()
        self.kafka = Kafka(broker, f"bench-{uuid.uuid4().hex[:8]}")
        self.topics, self.folder = Topics(self.kafka), folder / self.kafka.prefix
        self.flags = ["--broker", broker, "--topic-prefix", self.kafka.prefix]
        self.folder.mkdir()
        self.callback(shutil.rmtree, self.folder)
        self.callback(self._delete_topics)

    @contextmanager
    def service(self, name: str, *flags: str) -> Iterator[psutil.Popen]:
        """Runs from when it has its partitions, recovered, to the end of the block."""
        stage = name.partition("-")[0]
        command = [*CITESTREAM, *(["sink"] if stage == "sink" else ["process", stage]), *flags]
        command += [*self.flags, "--state", str(self.folder / name)]
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stderr if "has partitions" in line)
                yield process
            finally:
                process.terminate()

    def replay(self, snapshot: Path) -> None:
        command = [*CITESTREAM, "replay", str(snapshot), *self.flags, "--log-level=error"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    def settle(self, *groups: str) -> None:
        while not self.topics.lags({name.partition("-")[0]: name for name in groups})[1]:
            time.sleep(0.2)

    def count(self, topic: str) -> int:
        return sum(self.topics.ends(topic).values())

    def _delete_topics(self) -> None:
        admin = AdminClient({"bootstrap.servers": self.kafka.broker})
        for future in admin.delete_topics([*map(self.kafka.name, TOPICS)]).values():
            future.result()


def _cpu(process: psutil.Popen) -> float:
    return float(sum(process.cpu_times()[:2]))


def services(snapshot: Path, broker: str, folder: Path, runs: int) -> None:
    """CPU time is the whole process's, from its start and with all its threads."""
    figures: dict[str, list[float]] = defaultdict(list)
    for _ in range(runs):
        with _Run(broker, folder) as run:
            run.replay(snapshot)
            with run.service("extract") as extractor:
                run.settle("extract")
                extractor_cpu = _cpu(extractor)
            for group, flag in (("sink-bulk", "--no-feed"), ("sink-feed", "--feed")):
                with run.service(group, flag, "--group", group) as sink:
                    run.settle(group)
                    figures[f"sink {flag}, events a CPU-second"].append(
                        run.count("citations") / _cpu(sink)
                    )
            with View(locate([run.folder / "sink-bulk"])) as view:
                works = view.counts().crossref
            figures["extractor, works a CPU-second"].append(works / extractor_cpu)
            for name in ("extract", "sink-bulk"):
                figures[f"{name} state, bytes a work"].append(disk_use(run.folder / name) / works)
            started = time.perf_counter()
            with run.service("extract-new"):
                rate = run.count("extract-changelog") / (time.perf_counter() - started)
            figures["recovery from the changelog, rows a second"].append(rate)
        with (
            _Run(broker, folder) as run,
            run.service("extract") as one,
            run.service("extract-2") as two,
        ):
            time.sleep(3)
            before = _cpu(one), _cpu(two)
            run.replay(snapshot)
            run.settle("extract")
            used = _cpu(one) - before[0], _cpu(two) - before[1]
            figures["the busier of two extractors, % of their CPU time"].append(
                100 * max(used) / sum(used)
            )
        delays = _delays(broker, folder)
        figures[f"record to tail at {_RATE} works a second, median ms"].append(
            1000 * median(delays)
        )
        figures["the same, 99th percentile ms"].append(1000 * quantiles(delays, n=100)[98])
    print("\n| | median |\n|---|--:|")
    for name, values in figures.items():
        print(f"| {name} | {median(values):,.0f} |")


def _delays(broker: str, folder: Path) -> list[float]:
    """Plain records from another client, in any partition; each until its 10th citation."""
    total, sent, seen = _RATE * _SECONDS, {}, {}
    with _Run(broker, folder) as run:
        for name in ("extract", "validate", "sink"):
            run.enter_context(run.service(name))
        command = [*CITESTREAM, "tail", "--from-start", "--state", str(run.folder / "sink")]
        tail = run.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        run.callback(tail.terminate)

        def produce() -> None:
            producer, started = Producer({"bootstrap.servers": broker}), time.perf_counter() + 1
            for number in range(total):
                time.sleep(max(started + number / _RATE - time.perf_counter(), 0))
                listed = [{"DOI": f"10.5555/t{number}.{n}", "key": "x" * 200} for n in range(10)]
                record = {"DOI": f"10.5555/w{number}", "reference": listed}
                sent[record["DOI"]] = time.perf_counter()
                producer.produce(run.kafka.name("works"), orjson.dumps(record))
            producer.flush()

        threading.Thread(target=produce, daemon=True).start()
        for line in islice(tail.stdout or (), total * 10):
            seen[orjson.loads(line)["citing"]] = time.perf_counter()
    return [seen[doi] - moment for doi, moment in sent.items()]


def pipelines(snapshot: Path, broker: str, folder: Path, runs: int) -> None:
    """The broker's own CPU time, memory and disk are not in the table."""

    def through_kafka() -> Usage:
        with _Run(broker, folder) as run:
            return afresh([*CITESTREAM, *job(snapshot), *run.flags], folder / "kafka")

    contenders = {
        "pipeline": lambda: afresh([*CITESTREAM, *job(snapshot)], folder / "ours"),
        "pipeline --broker": through_kafka,
    }
    results = side_by_side(contenders, runs)
    print_table(results)
    embedded, streamed = (usage.seconds for usage in results.values())
    same = all(
        filecmp.cmp(path, folder / "kafka" / path.name, shallow=False)
        for path in (folder / "ours").glob("*.jsonl")
    )
    print(f"\nKafka takes {streamed / embedded:.1f} times as long. The same bytes: {same}.")
