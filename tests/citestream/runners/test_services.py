import json
import os
import subprocess
import time

import httpx
import jsonschema
import pytest
from confluent_kafka import Producer

from citecore.ids.doi import partition
from citecore.kafka.reading import read
from tests.support import corpus
from tests.support.cli import eventually, run, start
from tests.support.data import ROOT, read_jsonl, text, work, write_jsonl
from tests.support.kafka import PASSWORD, USER
from tests.support.loopback import free_port, serving
from tests.support.outputs import citers, differing, embedded, output_flags
from tests.support.resolver import agency_api, asked_about
from tests.support.tools import require_tools

pytestmark = pytest.mark.slow

A, B, C = (f"10.5555/{letter}1" for letter in "abc")


def send(deployment, topic, value, **more):
    producer = Producer({"bootstrap.servers": deployment.kafka.broker})
    producer.produce(deployment.kafka.name(topic), value, **{"partition": 0} | more)
    assert producer.flush(30) == 0


def values(deployment, topic):
    messages = [m for number in range(4) for m in read(deployment.kafka, topic, number, 0)]
    return [json.loads(line) for message in messages for line in message.value().splitlines()]


def test_a_plain_record_from_kcat_in_the_wrong_partition_shows_up_in_tail(deployment, tmp_path):
    require_tools("kcat")
    deployment.start_all()
    deployment.replay([work(A)])
    deployment.settle()
    (tmp_path / "record").write_text(json.dumps(work(B, A), indent=2))
    with start(
        "tail", "--state", tmp_path / "sink", "--from-start", stdout=subprocess.PIPE
    ) as tail:
        topic, wrong = deployment.kafka.name("works"), str((partition(B, 4) + 1) % 4)
        kcat = ["kcat", "-P", "-b", deployment.kafka.broker, "-t", topic, "-p", wrong]
        subprocess.run([*kcat, tmp_path / "record"], check=True)
        change = json.loads(tail.stdout.readline())
    assert (change["op"], change["cited"], change["citing"], change["registry"]) == (
        "add",
        A,
        B,
        "crossref",
    )
    deployment.replay([work(B, indexed=2)])
    assert citers(deployment.export() / "crossref.jsonl") == {}


def test_events_fit_the_published_schemas_and_only_needed_fields_are_sent(deployment):
    deployment.start("extract")
    deployment.replay(
        [work(B, f"{A}.", text("arXiv:2101.00007"), abstract="T"), work(B, indexed=2)]
    )
    deployment.settle()
    for topic, name in [("citations", "citation"), ("registry", "registry")]:
        schema = json.loads((ROOT / "schemas" / f"{name}-event.schema.json").read_text())
        for event in values(deployment, topic):
            jsonschema.validate(event, schema)
    events = [(e["op"], e["version"]["indexed"]) for e in values(deployment, "citations")]
    assert sorted(events) == [("add", 1), ("add", 1), ("retract", 2), ("retract", 2)]
    assert not any("abstract" in record for record in values(deployment, "works"))
    deployment.replay([work(C, abstract="T")], "--full")
    assert work(C, abstract="T") in values(deployment, "works")


def test_bad_messages_become_dead_letters_and_stall_nothing(deployment, tmp_path):
    deployment.start_all()
    for topic in ("works", "citations", "registry", "questions"):
        send(deployment, topic, b'{"DOI": "10.5555/a1",}', key="k")
    send(deployment, "works", None)
    send(deployment, "works", b"\xff\x00")
    deployment.replay([work(f"10.5555/n{n}", A) for n in range(20)])
    assert len(citers(deployment.export() / "crossref_failed.jsonl")[A]) == 20
    listed = run("dead-letters", "list", *deployment.flags).stdout
    assert deployment.status()["dead_letters"] == len(listed.splitlines()) == 6
    assert all("offset" in line for line in listed.splitlines())
    (tmp_path / "mended").write_text(listed.replace(',}"', '}"'))
    assert (
        "Sent 1 again; 5 remain"
        in run("dead-letters", "resend", tmp_path / "mended", *deployment.flags).stdout
    )
    assert len(citers(deployment.export() / "crossref.jsonl")[A]) == 20


def test_an_event_of_a_newer_format_stops_its_readers_without_being_skipped(deployment):
    send(deployment, "registry", b'{"type": "something-new", "format": 2}')
    send(deployment, "works", b"{}", headers={"citestream": "records/2"})
    deployment.start_all()
    for name, process in deployment.running.items():
        assert process.wait(60) == 1
        assert "upgrade citestream" in deployment.log(name)
    assert all(deployment.status()["lag"].values())


def test_services_report_keep_files_fresh_and_drain_on_sigterm(deployment, tmp_path):
    ports = {name: free_port() for name in ("extract", "sink")}
    deployment.start("extract", "--metrics-port", ports["extract"])
    flags = ["--source", "crossref", "--output-crossref", tmp_path / "fresh", "--export-every", 1]
    deployment.start("sink", "--metrics-port", ports["sink"], *flags)
    deployment.replay([work(A), work(B, A, text(C))])
    eventually(lambda: (tmp_path / "fresh").exists() and citers(tmp_path / "fresh"))
    deployment.settle()
    for port in ports.values():
        for probe in ("healthz", "readyz"):
            assert httpx.get(f"http://127.0.0.1:{port}/{probe}").status_code == 200
        metrics = httpx.get(f"http://127.0.0.1:{port}/metrics").text
        assert 'citestream_citation_events_total{op="add",provenance="mined"} 1.0' in metrics
        assert "citestream_lag_messages{" in metrics
    assert json.loads(run("lookup", A, "--state", tmp_path / "sink").stdout)["citation_count"] == 1
    deployment.replay([work(C, A)])
    deployment.settle()
    for name in ports:
        deployment.stop(name)
        assert "ERROR" not in deployment.log(name)
    assert citers(tmp_path / "fresh") == {A: {B: "publisher", C: "publisher"}, C: {B: "mined"}}


def test_the_resolver_is_asked_only_once_a_replay_is_complete(deployment, tmp_path):
    records = [work(B, A, f"{A}.", "10.5555/new1", "10.5555/none1"), work(A)]
    whole = write_jsonl(tmp_path / "whole", records).read_bytes()
    with serving(agency_api({"10.5555/new1": "Crossref"})) as server:
        fallback = ["--http-fallback", "crossref", "--resolver-url", server.url]
        deployment.start("extract")
        deployment.start("sink")
        deployment.start("validate", *fallback, "--http-after", 0)
        with start(
            "replay", "-", *deployment.flags, "--workers", 1, stdin=subprocess.PIPE
        ) as replay:
            replay.stdin.write(
                whole.splitlines(keepends=True)[0] * 2 + b" " * (9 << 20) + b"\n" * (5 << 20)
            )
            replay.stdin.flush()
            eventually(lambda: any(deployment.topics.ends("citations").values()))
            deployment.settle()
            time.sleep(2)
            assert server.requests == []
            replay.communicate(whole)
        eventually(
            lambda: (
                len(server.requests) >= 3
                and "10.5555/new1" in citers(deployment.export() / "crossref.jsonl")
            )
        )
        assert {*map(asked_about, server.requests)} == {"10.5555", "10.5555/new1", "10.5555/none1"}
        eventually(
            lambda: (
                b"not-registered" in (deployment.export() / "crossref_failed.jsonl").read_bytes()
            )
        )
        assert (
            differing(tmp_path / "out", embedded(tmp_path / "embedded", records, *fallback)) == []
        )


def test_pipeline_waits_for_the_resolver_and_for_contributors(deployment, tmp_path):
    author = {"author": [{"family": "Example", "ORCID": "https://orcid.org/0000-0002-1825-0097"}]}
    (tmp_path / "orcids").mkdir()
    (tmp_path / "orcids" / "0.csv").write_text(
        f'id,value\n{A},"Example, A [0000-0002-1825-0097]"\n'
    )
    (tmp_path / "orcids" / "notes.docx").write_text("notes")
    works = [work(A, **author), work(B, A, "10.5555/new1", **author), work(C, A)]
    with serving(agency_api({"10.5555/new1": "DataCite"})) as server:
        flags = ["-i", write_jsonl(tmp_path / "w", works), "--http-fallback", "crossref,datacite"]
        flags += ["--resolver-url", server.url, "--contributors", "--no-orcid-api"]
        flags += ["--orcid-index", tmp_path / "orcids"]
        run("pipeline", *flags, *output_flags(tmp_path / "embedded"))
        done = run("pipeline", *flags, *output_flags(tmp_path / "kafka"), *deployment.flags)
    assert "Files passed over: 1" in done.stdout + done.stderr
    assert differing(tmp_path / "kafka", tmp_path / "embedded") == []
    assert list(citers(tmp_path / "kafka" / "datacite.jsonl")) == ["10.5555/new1"]
    entries = read_jsonl(tmp_path / "kafka" / "crossref.jsonl")[0]["cited_by"]
    assert [entry.get("author_self_citation") for entry in entries] == [True, None]


def test_another_partition_count_repair_setting_or_set_of_topics_is_refused(deployment, tmp_path):
    path = deployment.saved([work(A)])
    assert (
        "has 4 partitions, not 6"
        in run("replay", path, *deployment.flags, "--partitions", 6, status=1).stderr
    )
    deployment.start("extract")
    deployment.replay([work(A)])
    deployment.settle()
    deployment.stop("extract")
    extract = ["process", "extract", "--state", tmp_path / "extract", *deployment.flags]
    assert "without --no-repair" in run(*extract, "--no-repair", status=2).stderr
    other = f"{deployment.kafka.prefix}-other"
    assert "was made with topics=" in run(*extract, "--topic-prefix", other, status=1).stderr


def test_a_replay_that_sent_nothing_is_not_waited_for(deployment):
    run("replay", deployment.saved([]), *deployment.flags, status=1)
    assert deployment.status()["unfinished"] == []


def test_an_unreachable_broker_is_a_clear_error(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    failed = run("process", "extract", "--broker", address, "--state", tmp_path, status=1)
    assert f"cannot reach Kafka at {address}" in failed.stderr


@pytest.mark.parametrize("protocol", ["SASL_PLAINTEXT", "SASL_SSL"])
def test_a_broker_that_demands_a_login(local_broker, tmp_path, protocol):
    address = local_broker.tls_address if protocol == "SASL_SSL" else local_broker.sasl_address
    properties = tmp_path / "kafka.properties"
    properties.write_text(
        f"security.protocol={protocol}\nsasl.mechanism=PLAIN\n"
        f'sasl.jaas.config=a.LoginModule required username="{USER}" password="wrong-secret";\n'
        + (f"ssl.ca.location={local_broker.certificate}\n" if protocol == "SASL_SSL" else "")
    )
    works, datasets = corpus.works(100), corpus.datasets()
    command = [
        "pipeline",
        "-i",
        write_jsonl(tmp_path / "w", works),
        *output_flags(tmp_path / "out"),
    ]
    command += ["--datacite-records", write_jsonl(tmp_path / "d", datasets), "-l", "debug"]
    command += ["--broker", address, "--topic-prefix", protocol, "--kafka-config", properties]
    command += ["--partitions", 1]
    refused = run(*command, status=1).stderr
    assert "Authentication failed" in refused
    accepted = run(*command, env=os.environ | {"CITESTREAM_KAFKA_SASL_PASSWORD": PASSWORD}).stderr
    assert "wrong-secret" not in refused and PASSWORD not in accepted
    assert differing(tmp_path / "out", embedded(tmp_path / "embedded", works + datasets)) == []
