"""The Kafka runner: each service alone, two extractors, recovery, delay, and the whole pipeline."""

import filecmp
import shutil
import subprocess
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from statistics import median, quantiles

import orjson
import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from benchmarks.batch import afresh, job
from benchmarks.measuring import CITESTREAM, Usage, disk_use, print_table, side_by_side
from citecore.errors import StateError
from citecore.kafka.layout import TOPICS
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from sinks.standing import read_standing
from sinks.store.counting import kept_census
from sinks.store.locate import locate
from sinks.store.view import View

_RATE, _SECONDS = 200, 15


class _Run(ExitStack):
    """Topics of its own, deleted at the end."""

    def __init__(self, broker: str, folder: Path, product: Sequence[str] = CITESTREAM) -> None:
        super().__init__()
        self._product = product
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
        command = [*self._product, *(["sink"] if stage == "sink" else ["process", stage]), *flags]
        command += [*self.flags, "--state", str(self.folder / name)]
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stderr if "has partitions" in line)
                yield process
            finally:
                process.terminate()

    def replay(self, snapshot: Path) -> None:
        command = [*self._product, "replay", str(snapshot), *self.flags, "--log-level=error"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    def settle(self, *groups: str) -> None:
        while not self.topics.lags({name.partition("-")[0]: name for name in groups})[1]:
            time.sleep(0.2)

    def wait_until_counted(self, state: Path) -> None:
        """A sink's last duty in a load. Releases with no kept counts have no standing either."""
        while read_standing(state):
            with suppress(StateError), View(locate([state])) as view:
                if kept_census(view):
                    return
            time.sleep(0.3)

    def _delete_topics(self) -> None:
        admin = AdminClient({"bootstrap.servers": self.kafka.broker})
        made = admin.list_topics().topics.keys() & map(self.kafka.name, TOPICS)
        for future in admin.delete_topics(list(made)).values():
            future.result()


def _cpu(process: psutil.Popen) -> float:
    return float(sum(process.cpu_times()[:2]))


def services(snapshot: Path, broker: str, folder: Path, runs: int, earlier: list[str]) -> None:
    """CPU time is the whole process's, from its start and with all its threads."""
    products = {"now": CITESTREAM} | ({"the earlier release": earlier} if earlier else {})
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(runs):
        for column, product in products.items():
            with _Run(broker, folder, product) as run:
                for name, figure in _each_service(run, snapshot).items():
                    figures[name][column].append(figure)
    print(f"\n| medians | {' | '.join(products)} |\n|---|{'--:|' * len(products)}")
    for name, columns in figures.items():
        print(f"| {name} | {' | '.join(f'{median(each):,.0f}' for each in columns.values())} |")


def _each_service(run: _Run, snapshot: Path) -> dict[str, float]:
    run.replay(snapshot)
    with run.service("extract") as extractor:
        run.settle("extract")
        seconds = {"extract": _cpu(extractor)}
    for group, flag in (("sink-bulk", "--no-feed"), ("sink-feed", "--feed")):
        with run.service(group, flag, "--group", group) as sink:
            run.settle(group)
            run.wait_until_counted(run.folder / group)
            seconds[group] = _cpu(sink)
    with View(locate([run.folder / "sink-bulk"])) as view:
        works, events = view.counts().crossref, view.counts().citations
    started = time.perf_counter()
    with run.service("extract-new"):
        recovery = time.perf_counter() - started
    return {
        "extractor, works a CPU-second": works / seconds["extract"],
        "sink --no-feed, events a CPU-second": events / seconds["sink-bulk"],
        "sink with the feed, events a CPU-second": events / seconds["sink-feed"],
        "recovery from the changelog, rows a second": works / recovery,
        "extractor's state, bytes a work": disk_use(run.folder / "extract") / works,
        "sink's state, bytes a work": disk_use(run.folder / "sink-bulk") / works,
    }


def scaling(snapshot: Path, broker: str, folder: Path, runs: int) -> None:
    shares = []
    for _ in range(runs):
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
            shares.append(max(used) / sum(used))
    print(f"\nThe busier of two extractors has {median(shares):.0%} of their CPU time.")


def delay(broker: str, folder: Path, runs: int, earlier: list[str]) -> None:
    products = {"now": CITESTREAM} | ({"the earlier release": earlier} if earlier else {})
    _delays(broker, folder, CITESTREAM)  # until it is compiled, the broker's Java takes a core
    rounds = [
        [_delays(broker, folder, product) for product in products.values()] for _ in range(runs)
    ]
    print(f"\nFrom a record to `tail`, at {_RATE} works a second:")
    for name, each in zip(products, zip(*rounds, strict=True), strict=True):
        middle = 1000 * median(map(median, each))
        tail = 1000 * median(quantiles(run, n=100)[98] for run in each)
        print(f"{name}: {middle:.0f} ms in the median, {tail:.0f} ms at the 99th percentile.")


def _delays(broker: str, folder: Path, product: Sequence[str]) -> list[float]:
    """Plain records from another client, in any partition; each until its 10th citation."""
    total, sent, seen = _RATE * _SECONDS, {}, {}
    with _Run(broker, folder, product) as run:
        for name in ("extract", "validate", "sink"):
            run.enter_context(run.service(name))
        command = [*product, "tail", "--from-start", "--state", str(run.folder / "sink")]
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
