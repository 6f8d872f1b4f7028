import os
import subprocess
import sys

LOGGING = """
import logging, os
from citecore.runtime import logs
logs.configure("info", False)
logging.getLogger("citecore").info("nobody reads this")
os._exit(0)
"""


def test_a_log_that_nobody_reads_any_more_fails_nothing():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as closed:
        assert subprocess.run([sys.executable, "-c", LOGGING], stderr=closed).returncode == 0
