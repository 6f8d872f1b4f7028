"""Running the `citestream` command of some checkout."""

import os
import subprocess

from tests.support.cli import COMMAND, Process

PARTITIONS = 4
SESSION_SECONDS = 3.5
_READER_WAIT_SECONDS = 2
_HUNG_SECONDS = 150


def last_line(text):
    return text.strip().rpartition("\n")[2][:300]


class Product:
    """A checkout, with the topics and the directories that one seed gives it."""

    def __init__(self, checkout, address, prefix, folder, report):
        self.address, self.prefix, self.folder, self._report = address, prefix, folder, report
        self.has_relations = (checkout / "citecore/relations.py").exists()
        """An earlier release has not."""
        self.sinks = folder / "sinks"
        """The parent of the sinks' slots."""
        properties = folder / "kafka.properties"
        properties.write_text(f"session.timeout.ms={SESSION_SECONDS * 1000:.0f}\n")
        self.kafka_flags = ["--broker", address, "--topic-prefix", prefix]
        self.kafka_flags += ["--partitions", PARTITIONS, "--kafka-config", properties]
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("CITESTREAM_")}
        self._environment = inherited | {"PYTHONPATH": str(checkout), "PYTHONFAULTHANDLER": "1"}

    def start(self, *arguments, variables=None, **options):
        command, environment = [*COMMAND, *map(str, arguments)], self._environment
        return Process(command, cwd=self.folder, env=environment | (variables or {}), **options)

    def run(self, *arguments, wait_seconds=_READER_WAIT_SECONDS, piped=b""):
        """Run to the end, with only warnings and errors on stderr. A crash or hang is reported."""
        variables = {"CITESTREAM_WAIT": str(wait_seconds), "CITESTREAM_LOG_LEVEL": "warn"}
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with self.start(*arguments, variables=variables, **pipes) as process:
            try:
                stdout, stderr = map(bytes.decode, process.communicate(piped, _HUNG_SECONDS))
            except subprocess.TimeoutExpired:
                process.kill()
                stdout, stderr = "", f"no end after {_HUNG_SECONDS} s"
        if process.returncode < 0 or "Traceback" in stderr:
            with (self.folder / f"{arguments[0]}-crashes.log").open("a") as log:
                log.write(stderr)
            detail = f"exit {process.returncode}: {last_line(stderr)}"
            self._report.fail(f"{arguments[0]} crashed", detail)
        return subprocess.CompletedProcess(arguments, process.returncode, stdout, stderr)
