import os

import pytest
from hypothesis import settings

from tests.support.data import SAMPLES
from tests.support.tools import leave_out_if_quick

pytest_plugins = ["tests.support.kafka", "tests.support.pipeline"]

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def isolated_environment(monkeypatch, tmp_path_factory):
    """No test takes settings from the developer's shell, or reaches an address beyond loopback."""
    for name in list(os.environ):
        if name.startswith("CITESTREAM_") and not name.startswith("CITESTREAM_TEST_"):
            monkeypatch.delenv(name)
    for name in ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, "http://127.0.0.1:1")
        monkeypatch.setenv(name.lower(), "http://127.0.0.1:1")
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "127.0.0.1,localhost")
    folder = str(tmp_path_factory.mktemp("tmp"))
    monkeypatch.setenv("TMPDIR", folder)
    # No public authority is needed, and httpx would read them all again for each of the proxies.
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", folder)


@pytest.fixture(scope="session")
def samples():
    """The folder of real records. Tests that need it are skipped without it."""
    leave_out_if_quick()
    if not SAMPLES.is_dir():
        pytest.skip("the real sample records are not here: set CITESTREAM_TEST_DATA")
    return SAMPLES


def pytest_make_parametrize_id(val, argname):
    """Keep binary files out of test ids: an archive has the time in it, so workers would differ."""
    return argname if isinstance(val, bytes) and (b"\0" in val or not val.isascii()) else None
