#!/usr/bin/env python3
"""Run single-node Apache Kafka (KRaft) in the foreground, on loopback, without Docker.

Needs Java 17 and Maven. For development and tests: it has no replicas.
"""

import argparse
import base64
import fcntl
import os
import shutil
import socket
import subprocess
import sys
import uuid
from pathlib import Path

HERE = Path(__file__).resolve().parent
LOCAL = HERE / ".local"
JAVA = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]


def classpath() -> str:
    """The jars that pom.xml names. Maven fetches them the first time."""
    pom, listing = HERE / "pom.xml", LOCAL / "classpath"
    LOCAL.mkdir(exist_ok=True)
    with (LOCAL / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # another broker may be starting too
        fresh = listing.exists() and listing.stat().st_mtime >= pom.stat().st_mtime
        if not (fresh and all(Path(jar).exists() for jar in listing.read_text().split(os.pathsep))):
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath"
            command = ["mvn", "-q", "-B", "-f", str(pom), goal, f"-Dmdep.outputFile={listing}"]
            subprocess.run(command, check=True, stdout=sys.stderr)
            listing.touch()
        return listing.read_text()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def properties(port: int, data: Path) -> dict[str, str]:
    controller = free_port()
    return {
        "process.roles": "broker,controller",
        "node.id": "1",
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"CLIENT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
        "inter.broker.listener.name": "CLIENT",
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "log.dirs": str(data / "logs"),
        "auto.create.topics.enable": "false",
        "group.initial.rebalance.delay.ms": "0",
        "group.min.session.timeout.ms": "1000",
        "offsets.topic.num.partitions": "1",
        "offsets.topic.replication.factor": "1",
        "transaction.state.log.num.partitions": "1",
        "transaction.state.log.replication.factor": "1",
        "transaction.state.log.min.isr": "1",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument(
        "--data", type=Path, help="where topics are kept (default: beside this file)"
    )
    parser.add_argument("--set", action="append", default=[], metavar="PROPERTY=VALUE")
    parser.add_argument(
        "--plugins", type=Path, metavar="DIR", help="compiled classes that the properties name"
    )
    args = parser.parse_args()
    if missing := [tool for tool in ("java", "mvn") if not shutil.which(tool)]:
        sys.exit(f"not on PATH: {', '.join(missing)}. The local broker needs Java 17 and Maven.")
    os.environ["CLASSPATH"] = classpath() + (f"{os.pathsep}{args.plugins}" if args.plugins else "")
    data = (args.data or LOCAL / str(args.port)).resolve()
    data.mkdir(parents=True, exist_ok=True)
    config = data / "server.properties"
    lines = [f"{name}={value}" for name, value in properties(args.port, data).items()]
    config.write_text("\n".join([*lines, *args.set, ""]))
    if not (data / "logs" / "meta.properties").exists():
        cluster = "c" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        command = [*JAVA, "kafka.tools.StorageTool", "format", "-t", cluster, "-c", str(config)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    print(f"Starting Kafka on 127.0.0.1:{args.port}, with its data in {data}", flush=True)
    os.execvp("java", [*JAVA, "kafka.Kafka", str(config)])


if __name__ == "__main__":
    main()
