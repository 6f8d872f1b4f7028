"""The deployment files, and the package as it is installed from a wheel."""

import json
import os
import re
import shutil
import site
import subprocess
import sys
import uuid
import venv
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from citestream.cli import main
from tests.support.apis import CrossrefApi, DataCiteApi
from tests.support.cli import Process, eventually
from tests.support.data import ROOT, read_jsonl
from tests.support.kafka import docker_answers
from tests.support.loopback import free_port, serving
from tests.support.outputs import citers, embedded

pytestmark = pytest.mark.slow

COMPOSE = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())
MANIFESTS = sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))
TOOLS = Path(sys.executable).parent
PACKAGED = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The `bin` of an environment with the wheel, built from just what the image's build sees."""
    folder = tmp_path_factory.mktemp("wheel")
    (folder / "source").mkdir()
    for name in PACKAGED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
            ROOT / name, folder / "source" / name
        )
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "-o",
        folder,
        folder / "source",
    ]
    subprocess.run(build, check=True, capture_output=True)
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*install, *folder.glob("*.whl")], check=True, capture_output=True)
    # Our dependencies come from this environment. Its editable citestream does not.
    (packages,) = folder.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    return python.parent


def test_the_wheel_runs_the_main_job_outside_the_checkout_under_both_names(installed, tmp_path):
    where = [installed / "python", "-c", "import sinks; print(sinks.__file__)"]
    assert str(installed.parent) in subprocess.check_output(where, cwd=tmp_path, text=True)
    for name in ("citestream", "crossref-citation-extraction"):
        flags = [
            "-i",
            ROOT / "examples/works.jsonl",
            "--source=crossref",
            f"--output-crossref={name}",
        ]
        subprocess.run([installed / name, "pipeline", *flags], cwd=tmp_path, check=True)
        assert len(citers(tmp_path / name)) == 6


def test_the_files_fit_their_schemas():
    compose = ["--builtin-schema", "vendor.compose-spec", ROOT / "deploy" / "compose.yaml"]
    assert subprocess.run([TOOLS / "check-jsonschema", *compose]).returncode == 0
    assert subprocess.run([TOOLS / "kubernetes-validate", "--strict", *MANIFESTS]).returncode == 0


def test_compose_publishes_only_on_loopback():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", ())]
    assert {port.rpartition(":")[0].rpartition(":")[0] for port in ports} == {"127.0.0.1"}


def test_every_kubernetes_container_has_a_command_line_that_parses(monkeypatch):
    documents = [d for path in MANIFESTS for d in yaml.safe_load_all(path.read_text())]
    for name, value in next(d["data"] for d in documents if d["kind"] == "ConfigMap").items():
        monkeypatch.setenv(name, value)
    pods = [d["spec"]["template"]["spec"] for d in documents if "template" in d.get("spec", ())]
    parsed = []
    for container in (container for pod in pods for container in pod["containers"]):
        command, arguments = main, list(container["args"])
        while hasattr(command, "commands"):
            command = command.commands[arguments.pop(0)]
        parsed.append(command.make_context(command.name, arguments).info_name)
    assert set(parsed) == {
        *("extract", "validate", "match", "sink", "serve"),
        *("crossref", "datacite", "replay"),
    }


def test_each_kubernetes_page_is_beside_a_sink_that_has_every_partition():
    sinks = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/sink.yaml").read_text()))
    sink, web = sinks["spec"]["template"]["spec"]["containers"]
    assert "--group=$(POD_NAME)" in sink["args"]
    assert sink["env"][0]["valueFrom"] == {"fieldRef": {"fieldPath": "metadata.name"}}
    assert web["readinessProbe"]["httpGet"]["path"] == "/readyz"


class ComposeAsProcesses(ExitStack):
    """Runs a service's own command and environment. Only addresses and mounts are replaced."""

    def __init__(self, installed, folder, addresses):
        super().__init__()
        self._installed, self._folder, self._addresses = installed, folder, addresses

    def up(self, name, **more):
        service = COMPOSE["services"][name]
        mounts = {}
        for volume in map(self._defaults, service.get("volumes", ())):
            source, target = volume.split(":")[:2]
            mounts[target] = ROOT / "deploy" / source if "/" in source else self._folder / source
            mounts[target].mkdir(exist_ok=True)
        command = [
            re.sub(r"/(?:state|input|output|scratch)\b", lambda mount: str(mounts[mount[0]]), word)
            for word in map(self._defaults, service["command"])
        ]
        port = str(free_port())
        local = self._addresses | {"0.0.0.0": "127.0.0.1", "9100": port, "8080": port}
        settings = {k: local.get(v, self._defaults(v)) for k, v in service["environment"].items()}
        environment = os.environ | settings | more | {"PATH": str(self._installed)}
        process = self.enter_context(
            Process(["citestream", *command], env=environment, cwd=self._folder)
        )
        check = service["healthcheck"]["test"][1:]
        process.is_healthy = lambda: (
            not subprocess.run(check, env=environment, capture_output=True).returncode
        )
        process.url = f"http://127.0.0.1:{port}"
        return process

    @staticmethod
    def _defaults(text):
        return re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text).replace("--every=60", "--every=1")


def test_the_compose_services_work_together_also_when_scaled(
    installed, broker, tmp_path, monkeypatch
):
    records = [r for path in sorted((ROOT / "examples").glob("*.jsonl")) for r in read_jsonl(path)]
    expected = embedded(tmp_path / "expected", records, "--match") / "crossref.jsonl"
    monkeypatch.setenv("CITESTREAM_TOPIC_PREFIX", f"compose-{uuid.uuid4().hex[:8]}")
    with (
        serving(CrossrefApi()) as crossref,
        serving(DataCiteApi([])) as datacite,
        ComposeAsProcesses(installed, tmp_path, {"kafka:19092": broker}) as compose,
    ):
        assert compose.up("replay").wait(60) == 0
        services = [compose.up(name) for name in ("extract", "extract", "validate", "sink", "sink")]
        services += [
            compose.up("contributors", CITESTREAM_NO_ORCID_API="true"),
            compose.up("follow-crossref", CITESTREAM_API_URL=crossref.url),
            compose.up("follow-datacite", CITESTREAM_API_URL=datacite.url),
            compose.up("match"),
        ]
        eventually(lambda: len(list(tmp_path.glob("sink/*/state.json"))) == 2)
        services.append(compose.up("export"))
        web = compose.up("web")
        for service in (*services, web):
            eventually(service.is_healthy)
        exported = tmp_path / "output" / "crossref.jsonl"
        eventually(
            lambda: exported.exists() and exported.read_bytes() == expected.read_bytes(), 120
        )
        found = httpx.get(f"{web.url}/api/citers", params={"id": "10.5555/tides.2019.001"}).json()
        assert len(found["cited_by"]) == 3
        assert "<title>citestream" in httpx.get(web.url).text
        assert "citestream_watermark_age_seconds{" in httpx.get(f"{services[6].url}/metrics").text
        for service in services:
            service.stop()


@pytest.mark.timeout(900)
def test_the_image_runs_as_a_user_without_privileges():
    if not docker_answers():
        pytest.skip("no Docker engine answers")
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.image import DockerImage

    with DockerImage(path=ROOT, dockerfile_path="deploy/Dockerfile") as image:
        container = DockerContainer(str(image), entrypoint=["sleep", "300"], command="")
        with container.with_volume_mapping(str(ROOT / "examples"), "/input"):
            assert container.exec(["id", "-u"]).output.strip() == b"10001"
            assert container.exec("citestream replay /input --state /state").exit_code == 0
            found = container.exec("citestream lookup 10.5555/tides.2019.001 --state /state")
            assert json.loads(found.output)["citation_count"] == 3
