"""A processor that has lost a partition gets nothing more into effect."""

import re
import shutil
import signal
import threading

from tests.support.cli import eventually
from tests.support.data import work
from tests.support.loopback import Reply, serving
from tests.support.outputs import differing, embedded


def version(number):
    """3,000 works, each of whose versions cites ten other DOIs."""
    return [
        work(f"10.5555/w{n}", *(f"10.5555/v{number}.{n}.{k}" for k in range(10)), indexed=number)
        for n in range(3000)
    ]


def has_rejoined(deployment, name):
    return re.search(r"has partitions \[\d, \d\]", deployment.log(name))


def test_an_extractor_that_wakes_in_mid_batch_leaves_no_citation_and_no_row(deployment, tmp_path):
    deployment.replay(version(1))
    deployment.start("extract")
    while not any(deployment.topics.ends("citations").values()):
        assert deployment.running["extract"].poll() is None
    paused = deployment.running["extract"]
    paused.send_signal(signal.SIGSTOP)
    deployment.start("extract-2")
    deployment.replay(version(2))
    deployment.settle()
    paused.send_signal(signal.SIGCONT)
    eventually(lambda: has_rejoined(deployment, "extract"))
    deployment.settle()
    for name in ("extract", "extract-2"):  # what follows rests on the changelog alone
        deployment.stop(name)
        shutil.rmtree(tmp_path / name)
    deployment.replay(version(3))
    deployment.start("extract")
    deployment.start("sink")
    assert differing(deployment.export(), embedded(tmp_path / "expected", version(3))) == []


def test_a_batch_that_blocks_past_a_rebalance_has_no_effect(deployment, tmp_path):
    """The first processor waits for ORCID until the second has dealt with a newer version."""
    orcid = "0000-0002-1825-0097"
    author = {"author": [{"family": "Example", "ORCID": f"https://orcid.org/{orcid}"}]}
    (tmp_path / "orcids.csv").write_text(f'id,value\n10.5555/a1,"Example, A [{orcid}]"\n')
    release = threading.Event()

    def slowly(_):
        release.wait(200)
        return Reply({"orcid-identifier": {"path": orcid}})

    first = work("10.5555/b1", "10.5555/a1", **author)
    later = [work("10.5555/a1", **author), work("10.5555/b1", "10.5555/a1", indexed=2)]
    offline = ["--no-orcid-api", "--orcid-index", tmp_path / "orcids.csv"]
    with (tmp_path / "kafka.properties").open("a") as properties:
        properties.write("max.poll.interval.ms=8000\n")
    with serving(slowly) as server:
        deployment.replay([first])
        deployment.start("contributors", "--orcid-api-url", server.url, "--orcid-api-timeout", 200)
        eventually(lambda: server.requests)
        deployment.replay(later)
        for name, flags in (("contributors-2", offline), ("extract", []), ("sink", [])):
            deployment.start(name, *flags)
        deployment.settle()
        release.set()
        eventually(lambda: has_rejoined(deployment, "contributors"))
    expected = embedded(tmp_path / "expected", later, "--contributors", *offline)
    assert differing(deployment.export(), expected) == []
