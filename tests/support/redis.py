"""A real redis-server on a free loopback port."""

import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import redis

from tests.support.cli import eventually
from tests.support.loopback import free_port
from tests.support.tools import require_tools

BR, RA = 10, 11


@contextmanager
def redis_server():
    """Yields a server with `url`, `database(number)`, `add(number, *ids)` and `stop()`."""
    require_tools("redis-server")
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]

    def database(number):
        return redis.Redis("127.0.0.1", port, number, retry=None)

    def add(number, *ids):
        """Make ids such as `doi:10.5555/a` known, as OpenCitations Meta does."""
        with database(number) as client:
            for id_ in ids:
                client.sadd(id_, "omid:br/0601" if id_.startswith("doi:") else "omid:ra/0601")

    def answers():
        assert process.poll() is None, "redis-server did not start"
        try:
            with database(0) as client:
                return client.ping()
        except redis.ConnectionError:
            return False

    def stop():
        process.kill()
        process.wait()

    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        eventually(answers)
        yield SimpleNamespace(
            url=f"redis://127.0.0.1:{port}", database=database, add=add, stop=stop
        )
    finally:
        stop()
