"""Client properties as hosted brokers hand them out."""

import os

import pytest

from citecore.errors import SettingsError
from citecore.kafka.settings import read_properties
from tests.support.cli import run
from tests.support.data import work, write_jsonl
from tests.support.kafka import PASSWORD, USER
from tests.support.outputs import citers

MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule required"
FOR_JAVA = f"""\
# Connection
bootstrap.servers=127.0.0.1:1
security.protocol=SASL_SSL
sasl.jaas.config={MODULE} username='{USER}' password='{PASSWORD}';
sasl.mechanism=PLAIN
client.dns.lookup=use_all_dns_ips
session.timeout.ms=45000
acks=all

# Schema registry
schema.registry.url=https://127.0.0.1:1
basic.auth.credentials.source=USER_INFO
basic.auth.user.info=key:secret
"""


def read(tmp_path, text, **environment):
    (tmp_path / "properties").write_text(text)
    return read_properties(tmp_path / "properties", environment)


@pytest.mark.parametrize(
    ("options", "password"),
    [
        ("username='me' password='a+b/c=';", "a+b/c="),
        ("username=me password=a+b/c=;", "a+b/c="),
        ("\\\n  password = secret \\\n  username = me", "secret"),
        ("password=\"username='you'; \\\"\" username='me';", "username='you'; \""),
        ("username=\"me\" password='it\\'s';", "it's"),
    ],
)
def test_a_jaas_login_is_read_in_any_quotes(tmp_path, options, password):
    found = read(tmp_path, f"sasl.jaas.config={MODULE} {options}\n")
    assert found == {"sasl.username": "me", "sasl.password": password}


@pytest.mark.parametrize(
    "options", ['clientSecret="hidden";', "username='me' password='hidden;", "password=hidden;"]
)
def test_a_jaas_line_without_a_login_is_refused_and_not_shown(tmp_path, options):
    with pytest.raises(SettingsError, match=r"sasl\.jaas\.config gives no") as refused:
        read(tmp_path, f"sasl.jaas.config={MODULE} {options}\n")
    assert "hidden" not in str(refused.value)


def test_the_environment_completes_or_replaces_the_files_login(tmp_path):
    login = {"sasl.username": "me", "sasl.password": "new"}
    jaas = f"{MODULE} username='me'"
    assert (
        read(tmp_path, f"sasl.jaas.config={jaas};", CITESTREAM_KAFKA_SASL_PASSWORD="new") == login
    )
    whole = f"{jaas} password='new';"
    assert read(tmp_path, "sasl.password=old", CITESTREAM_KAFKA_SASL_JAAS_CONFIG=whole) == login


def test_a_file_for_the_java_client_runs_every_service(local_broker, tmp_path):
    (tmp_path / "properties").write_text(FOR_JAVA)
    works = write_jsonl(tmp_path / "in", [work("10.5555/a1"), work("10.5555/b1", "10.5555/a1")])
    flags = ["--broker", local_broker.tls_address, "--kafka-config", tmp_path / "properties"]
    flags += ["--topic-prefix", "java", "--partitions", 1, "--source", "crossref"]
    env = os.environ | {"CITESTREAM_KAFKA_SSL_CA_LOCATION": str(local_broker.certificate)}
    run("pipeline", "-i", works, *flags, "--output-crossref", tmp_path / "out", env=env)
    assert citers(tmp_path / "out") == {"10.5555/a1": {"10.5555/b1": "publisher"}}
