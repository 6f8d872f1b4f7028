"""The Kafka runner: each service alone, two extractors, recovery, delay, and the whole pipeline."""

import shutil
import subprocess
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, product
from pathlib import Path
from statistics import median, quantiles

import orjson
import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from benchmarks.batch import have_same_outputs, job
from benchmarks.cores import MANY, verify
from benchmarks.measuring import (
    CITESTREAM,
    NOW,
    QUIET,
    Bench,
    Release,
    Usage,
    afresh,
    disk_use,
    measure,
    print_rows,
    print_table,
    side_by_side,
)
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

    def __init__(self, broker: str, folder: Path, release: Release = NOW) -> None:
        super().__init__()
        self.release = release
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
        command = [*self.release.command, *(["sink"] if stage == "sink" else ["process", stage])]
        command += [*flags, *self.flags, "--state", str(self.folder / name)]
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stderr if "has partitions" in line)
                yield process
            finally:
                process.terminate()

    def replay(self, snapshot: Path, *flags: str) -> None:
        command = [*self.release.command, "replay", str(snapshot), *flags, *self.flags, QUIET]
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


def services(bench: Bench, broker: str) -> None:
    """Each service alone. CPU time is the whole process's, from its start and with all threads."""
    _compare_figures(bench, broker, "each service alone", _each_service)


def with_matching(bench: Bench, broker: str) -> None:
    """All services together with `--match`, and then `verify` with many workers."""
    _compare_figures(bench, broker, "all services, with `--match`", _all_services)


def _compare_figures(
    bench: Bench, broker: str, title: str, take: Callable[[_Run, Path], dict[str, float]]
) -> None:
    """Print the medians of the figures that `take` returns, for each release."""
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _, release in product(range(bench.runs), bench.releases):
        with _Run(broker, bench.folder, release) as run:
            for name, figure in take(run, bench.snapshot).items():
                figures[name][release.name].append(figure)
    rows = ([name, *(f"{median(x):,.1f}" for x in by.values())] for name, by in figures.items())
    print_rows([title, *(release.name for release in bench.releases)], rows)


def _all_services(run: _Run, snapshot: Path) -> dict[str, float]:
    run.replay(snapshot, "--match")
    names = ("extract", "validate", "match", "sink")
    processes = {name: run.enter_context(run.service(name)) for name in names}
    run.settle(*names)
    run.wait_until_counted(run.folder / "sink")
    figures = {f"{name}, CPU seconds": _cpu(process) for name, process in processes.items()}
    usage = measure([*verify(run.release, run.folder / "sink"), *run.flags], run.folder / "verify")
    return figures | {
        "verify, CPU seconds": usage.cpu_seconds,
        f"verify {MANY}, busiest thread, %": 100 * usage.busiest_thread,
    }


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
        "extractor, CPU seconds": seconds["extract"],
        "sink --no-feed, CPU seconds": seconds["sink-bulk"],
        "sink with the feed, CPU seconds": seconds["sink-feed"],
        "extractor, works a CPU-second": works / seconds["extract"],
        "sink --no-feed, events a CPU-second": events / seconds["sink-bulk"],
        "sink with the feed, events a CPU-second": events / seconds["sink-feed"],
        "recovery from the changelog, rows a second": works / recovery,
        "extractor's state, bytes a work": disk_use(run.folder / "extract") / works,
        "sink's state, bytes a work": disk_use(run.folder / "sink-bulk") / works,
    }


def scaling(bench: Bench, broker: str) -> None:
    (snapshot, folder, runs, _), shares = bench, []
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


def delay(bench: Bench, broker: str) -> None:
    _delays(broker, bench.folder, NOW)  # until it is compiled, the broker's Java takes a core
    rounds = [
        [_delays(broker, bench.folder, release) for release in bench.releases]
        for _ in range(bench.runs)
    ]
    print(f"\nFrom a record to `tail`, at {_RATE} works a second:")
    for (name, _), each in zip(bench.releases, zip(*rounds, strict=True), strict=True):
        middle = 1000 * median(map(median, each))
        tail = 1000 * median(quantiles(run, n=100)[98] for run in each)
        print(f"{name}: {middle:.0f} ms in the median, {tail:.0f} ms at the 99th percentile.")


def _delays(broker: str, folder: Path, release: Release) -> list[float]:
    """Plain records from another client, in any partition; each until its 10th citation."""
    total, sent, seen = _RATE * _SECONDS, {}, {}
    with _Run(broker, folder, release) as run:
        for name in ("extract", "validate", "sink"):
            run.enter_context(run.service(name))
        command = [*release.command, "tail", "--from-start", "--state", str(run.folder / "sink")]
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


def pipelines(bench: Bench, broker: str) -> None:
    """The broker's own CPU time, memory and disk are not in the table."""
    snapshot, folder, runs, _ = bench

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
    same = have_same_outputs(folder / "ours", folder / "kafka")
    print(f"\nKafka takes {streamed / embedded:.1f} times as long. The same bytes: {same}.")
