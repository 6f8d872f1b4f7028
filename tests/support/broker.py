"""Apache Kafka as a child process on loopback, which a test may configure, kill and restart."""

import os
import re
import socket
import subprocess
import sys
from contextlib import closing

from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from tests.support.cli import eventually
from tests.support.data import ROOT
from tests.support.loopback import free_port

SCRIPT = ROOT / "deploy/broker/broker.py"
_QUICK_START = {"JDK_JAVA_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:-UsePerfData"}


def self_signed(folder, name, *flags):
    """The paths of a new certificate for `CN=name` at 127.0.0.1, and of its key."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    request += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request, *flags], check=True, capture_output=True)
    return certificate, key


def results(futures):
    """Wait for an admin client's call, and raise the first refusal."""
    return {name: future.result() for name, future in futures.items()}


def delete_topics(address, prefix):
    """Delete a deployment's topics, each of which costs the broker CPU time while it exists."""
    admin = AdminClient({"bootstrap.servers": address, "log_level": 0})
    topics = admin.list_topics(timeout=60).topics
    if names := [name for name in topics if name.startswith(f"{prefix}.")]:
        results(admin.delete_topics(names))


class LocalBroker:
    """What `make broker` runs. It runs for the length of a `with` block; configure it before."""

    def __init__(self, folder):
        self.folder, self._listeners, self._process = folder, {}, None
        self.address = self.listen("CLIENT", "PLAINTEXT")
        self.flags = []
        """More arguments for deploy/broker/broker.py."""
        self.settings = {
            "controller.quorum.voters": f"1@{self.listen('CONTROLLER', 'PLAINTEXT')}",
            "log.cleaner.backoff.ms": 300,
            "log.cleaner.dedupe.buffer.size": 16 << 20,
            # An idle broker then costs less: it writes nothing, and fewer threads wake up.
            "metadata.max.idle.interval.ms": 0,
            "num.network.threads": 2,
            "num.io.threads": 4,
        }

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def listen(self, name, protocol):
        """Add a listener, and return its address."""
        address = f"127.0.0.1:{free_port()}"
        self._listeners[name] = address, protocol
        return address

    def use_tls(self):
        """Give the TLS listeners a key, and return the certificate that clients must trust."""
        certificate, key = self_signed(self.folder, "broker")
        keystore = self.folder / "keystore.pem"
        keystore.write_text(key.read_text() + certificate.read_text())
        self.settings |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": keystore}
        return certificate

    def admin(self):
        """A new client with every right. Keep a reference to it until its calls have ended."""
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0})

    def start(self):
        """Block until it serves consumer groups. Topics of an earlier start are kept."""
        listeners = self._listeners.items()
        protocols = {"CONTROLLER": "PLAINTEXT"} | {name: kind for name, (_, kind) in listeners}
        settings = self.settings | {
            "listeners": ",".join(f"{name}://{address}" for name, (address, _) in listeners),
            "listener.security.protocol.map": ",".join(f"{n}:{p}" for n, p in protocols.items()),
        }
        command = [sys.executable, SCRIPT, f"--port={self._port}", f"--data={self.folder}"]
        command += [*self.flags, *(f"--set={name}={value}" for name, value in settings.items())]
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                command, stdout=log, stderr=log, env=_QUICK_START | os.environ
            )
        eventually(self._serves, 240)

    def second_broker(self, folder):
        """Another broker of this cluster, which runs for the length of a `with` block."""
        other = LocalBroker(folder)
        del other._listeners["CONTROLLER"]
        other.settings = self.settings | {"process.roles": "broker", "node.id": 2}
        identity = (self.folder / "logs" / "meta.properties").read_text()
        cluster = re.search(r"^cluster\.id=.*", identity, re.MULTILINE)[0]
        (folder / "logs").mkdir(parents=True)
        (folder / "logs" / "meta.properties").write_text(f"version=1\nnode.id=2\n{cluster}\n")
        return other

    def detach(self):
        """Return the id of its process, which the caller must end. `kill` then does nothing."""
        process, self._process = self._process, None
        process.returncode = 0  # or `Popen` warns that it still runs
        return process.pid

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @property
    def _port(self):
        return int(self.address.partition(":")[2])

    def _serves(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", self._port)):
                return False
        settings = {"bootstrap.servers": self.address, "group.id": "ready", "log_level": 0}
        with closing(Consumer(settings)) as consumer:
            try:
                consumer.committed([TopicPartition("ready", 0)], 2)
            except KafkaException:
                return False
        return True
