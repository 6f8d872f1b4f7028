"""Work that comes again and again, and must not cost what is stored."""

import json
import subprocess
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import median

import httpx

from benchmarks import snapshots
from benchmarks.measuring import CITESTREAM, NOW, Bench, measure, print_table, side_by_side

_PORT = 18_080


class _NothingNew(BaseHTTPRequestHandler):
    """A Crossref with no changes, and a doi.org that knows no prefix."""

    def do_GET(self) -> None:
        is_works = self.path.startswith("/works")
        reply = {"message": {"items": []}} if is_works else [{"status": "DOI does not exist"}]
        self.send_response(200)
        self.send_header("x-rate-limit-limit", "1000")
        self.send_header("x-rate-limit-interval", "1s")
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_: object) -> None:
        """Requests are not news."""


def report(bench: Bench) -> None:
    _first_answers(bench.snapshot, bench.folder, bench.runs)
    _idle_rounds(bench.folder, bench.runs)


def _first_answers(snapshot: Path, folder: Path, runs: int) -> None:
    """Each is the first request that a new `serve` gets, after its probe."""
    star = snapshots.write_snapshot(folder / "star.tar.gz", snapshots.all_citing_one(500_000))
    asked = {
        "/api/overview": NOW.load(snapshot, folder / "served"),
        f"/api/citers?id={snapshots.doi_of(0)}": NOW.load(star, folder / "star"),
    }
    for route, state in asked.items():
        seconds = median(_first_answer(state, route) for _ in range(runs))
        print(f"\nThe first answer of {route} takes {seconds:.3f} s.")


def _first_answer(state: Path, route: str) -> float:
    command = [*CITESTREAM, "serve", "--state", state, f"--port={_PORT}", "--log-level=error"]
    with subprocess.Popen(command) as server, httpx.Client(trust_env=False) as client:
        try:
            while server.poll() is None:
                with suppress(httpx.TransportError):
                    client.get(f"http://127.0.0.1:{_PORT}/healthz")
                    break
            started = time.perf_counter()
            client.get(f"http://127.0.0.1:{_PORT}{route}").raise_for_status()
            return time.perf_counter() - started
        finally:
            server.terminate()


def _idle_rounds(folder: Path, runs: int) -> None:
    """`follow --once --http-fallback` with nothing new, start-up included."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _NothingNew) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, now = f"http://127.0.0.1:{server.server_port}", datetime.now(UTC).isoformat()
        follow = [*CITESTREAM, "follow", "crossref", "--once", "--from", now, "--api-url", url]
        follow += [
            "--http-fallback=crossref",
            "--resolver-url",
            url,
            "--http-rate=1000",
            "-l",
            "error",
        ]
        rounds = {}
        for works in (20_000, 200_000):
            made = snapshots.generated(works, missing_prefix="10.4000")
            state = NOW.load(
                snapshots.write_snapshot(folder / "idle.tar.gz", made), folder / f"idle-{works}"
            )
            rounds[f"an idle round on {works:,} works"] = partial(
                measure, [*follow, "--state", state], folder / "idle"
            )
        side_by_side(rounds, 1)  # asks about all that is unregistered
        print_table(side_by_side(rounds, runs))
        server.shutdown()
