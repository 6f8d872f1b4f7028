"""The programs that some tests need beside Python: servers, clients and a browser."""

import os
import shutil

import pytest


def leave_out_if_quick():
    if os.environ.get("CITESTREAM_TEST_QUICK"):
        pytest.skip("`make quick` leaves this out")


def require_tools(*tools):
    """Skip the test, or fail it in CI, unless these programs are on the PATH."""
    leave_out_if_quick()
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        is_ci = os.environ.get("CI") == "true"
        (pytest.fail if is_ci else pytest.skip)(f"not installed: {', '.join(missing)}")


def chromium():
    """Its path."""
    path = shutil.which("chromium") or shutil.which("chromium-browser") or "chromium"
    require_tools(path)
    return path
