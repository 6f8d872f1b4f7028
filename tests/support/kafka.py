"""Fixtures that give a test real Apache Kafka, and deployments of citestream on it."""

import itertools
import json
import os
import shutil
import subprocess
import time
import uuid
from contextlib import ExitStack, suppress

import pytest

from citecore.errors import StateError
from citecore.kafka.settings import Kafka
from citecore.kafka.topics import Topics
from sinks.store.locate import locate
from sinks.store.view import View
from tests.support.broker import LocalBroker, delete_topics
from tests.support.cli import eventually, run, start
from tests.support.data import write_jsonl
from tests.support.outputs import output_flags
from tests.support.sharing import shared
from tests.support.tools import leave_out_if_quick, require_tools

USER, PASSWORD = "citestream", "not-for-the-logs"


def docker_answers():
    return (
        shutil.which("docker")
        and not subprocess.run(["docker", "info"], capture_output=True).returncode
    )


class LoginBroker(LocalBroker):
    """With two more listeners that demand a PLAIN login, one of them over TLS."""

    def __init__(self, folder):
        super().__init__(folder)
        self.sasl_address = self.listen("LOGIN", "SASL_PLAINTEXT")
        self.tls_address = self.listen("SECURE", "SASL_SSL")
        self.certificate = self.use_tls()
        module = "org.apache.kafka.common.security.plain.PlainLoginModule"
        login = f'{module} required user_{USER}="{PASSWORD}";'
        self.settings |= {
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.login.plain.sasl.jaas.config": login,
            "listener.name.secure.plain.sasl.jaas.config": login,
        }


@pytest.fixture(scope="session")
def local_broker(tmp_path_factory):
    """For tests that log in, or need a quick log cleaner. Other workers use it too."""
    require_tools("java", "mvn", "openssl")
    with shared(LoginBroker, tmp_path_factory) as broker:
        yield broker


@pytest.fixture(scope="session")
def broker(request):
    """An address: from the environment, else a container's, else the local broker's."""
    leave_out_if_quick()
    if address := os.environ.get("CITESTREAM_TEST_BROKER"):
        yield address
    elif docker_answers():
        from testcontainers.kafka import KafkaContainer

        with KafkaContainer().with_kraft() as container:
            yield container.get_bootstrap_server()
    else:
        yield request.getfixturevalue("local_broker").address


class Deployment(ExitStack):
    """Services on topics of their own. A service is named by its state directory: `sink-2`."""

    def __init__(self, address, folder, session_ms=6000):
        super().__init__()
        self.folder, self.running, self._inputs = folder, {}, itertools.count()
        self.kafka = Kafka(address, f"test-{uuid.uuid4().hex[:8]}", 4)
        (folder / "kafka.properties").write_text(f"session.timeout.ms={session_ms}\n")
        self.flags = ["--broker", address, "--topic-prefix", self.kafka.prefix, "--partitions", 4]
        self.flags += ["--kafka-config", folder / "kafka.properties"]
        self.topics = Topics(self.kafka)
        self.callback(delete_topics, address, self.kafka.prefix)

    def start(self, name, *flags):
        stage = name.partition("-")[0]
        command = ["sink"] if stage == "sink" else ["process", stage]
        with (self.folder / f"{name}.log").open("ab") as log:
            process = start(
                *command, *self.flags, "--state", self.folder / name, *flags, stderr=log
            )
        self.running[name] = self.enter_context(process)

    def start_all(self):
        for name in ("extract", "validate", "sink"):
            self.start(name)

    def stop(self, name):
        self.running.pop(name).stop()

    def kill(self, name):
        process = self.running.pop(name)
        process.kill()
        process.wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def saved(self, records):
        return write_jsonl(self.folder / f"input-{next(self._inputs)}", records)

    def replay(self, records, *flags):
        run("replay", self.saved(records), *self.flags, "--workers", 1, *flags)

    def settle(self):
        """Wait until the running stages have read everything, and the sinks have stored it."""
        stages = {name.partition("-")[0] for name in self.running}

        def settled():
            time.sleep(0.1)
            for name, process in self.running.items():
                assert process.poll() is None, self.log(name)
            ends = self.topics.lags({stage: stage for stage in stages})[1]
            return ends and ("sink" not in stages or self._is_stored(ends))

        eventually(settled, 120)

    def export(self):
        self.settle()
        states = [f"--state={state}" for state in self._sink_states()]
        run("export", *states, *output_flags(self.folder / "out"), "--workers", 1)
        return self.folder / "out"

    def status(self):
        return json.loads(run("status", *self.flags, "--json").stdout)

    def _sink_states(self):
        return [manifest.parent for manifest in self.folder.glob("sink*/state.json")]

    def _is_stored(self, ends):
        if not (states := self._sink_states()):
            return False
        with suppress(StateError), View(locate(states)) as view:
            view.partitions.require()
            return view.is_at(ends)
        return False


@pytest.fixture
def deployment(broker, tmp_path):
    with Deployment(broker, tmp_path) as deployed:
        yield deployed
