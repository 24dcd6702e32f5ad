"""What every worker has: a clean stop, health that reflects progress, and a metrics port."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, TypeVar

import prometheus_client

from sapwood.errors import InputError, SapwoodError
from sapwood_fleet import metrics
from sapwood_fleet.logs import redact

Outcome = TypeVar("Outcome")
log = logging.getLogger(__name__)

UNREADY_AFTER = 15.0  # seconds without progress
UNHEALTHY_AFTER = 45.0
PROBES = ("/metrics", "/healthz", "/readyz")


class Stopped(SapwoodError):
    """Work was given up because the worker is stopping, or no longer wants the result."""


def now() -> int:
    return time.time_ns() // 1000


def in_thread(work: Callable[[], Outcome]) -> Future[Outcome]:
    """Unlike a pool's, the thread does not keep the process from ending."""
    outcome: Future[Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: stop.set())
    return stop


class Every:
    """A timer that comes round each `seconds`, the first time at once."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._next = seconds, 0.0

    def tick(self) -> bool:
        """Whether it has come round. If so, the next round starts."""
        if time.monotonic() < self._next:
            return False
        self._next = time.monotonic() + self.seconds
        return True


class Health:
    """A worker calls `progress` when it has done a round of work with Kafka answering."""

    def __init__(self, worker: str) -> None:
        self.waiting_for = "starting"
        self.problems: dict[str, str] = {}  # by what has each; they last until they are cleared
        self.failure: BaseException | None = None
        self._progressed = time.monotonic()
        metrics.HEALTHY.labels(worker).set_function(lambda: self.probe("/healthz")[0] == 200)

    def progress(self, waiting_for: str = "") -> None:
        self._progressed, self.waiting_for = time.monotonic(), waiting_for

    def probe(self, path: str) -> tuple[int, str, bytes]:
        """The status, content type and body for one of PROBES."""
        if path == "/metrics":
            return 200, prometheus_client.CONTENT_TYPE_LATEST, prometheus_client.generate_latest()
        idle = time.monotonic() - self._progressed
        problem = (
            (self.waiting_for or "; ".join(filter(None, list(self.problems.values()))))
            if path == "/readyz"
            else ""
        )
        if idle > (UNREADY_AFTER if path == "/readyz" else UNHEALTHY_AFTER):
            problem = f"no progress for {idle:.0f} s; is Kafka reachable?"
        return (
            503 if problem else 200,
            "text/plain; charset=utf-8",
            redact(f"{problem or 'ok'}\n").encode(),
        )

    def background(
        self, name: str, work: Callable[[], None], stop: threading.Event
    ) -> threading.Thread:
        """Run `work` in a thread. If it fails the worker stops, and `check` raises the cause."""

        def run() -> None:
            try:
                work()
            except Stopped:
                pass
            except BaseException as error:
                self.failure = error
                stop.set()

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        return thread

    def check(self) -> None:
        if self.failure:
            raise self.failure


def serve(health: Health, host: str, port: int) -> None:
    """Serve PROBES until the process ends. Port 0 serves nothing."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, content_type, body = (
                health.probe(path) if path in PROBES else (404, "text/plain", b"not found\n")
            )
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Probes come too often to log."""

    if port:
        try:
            server = ThreadingHTTPServer((host, port), Handler)
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port}: {error.strerror}; choose another --port"
            ) from None
        threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
        log.info("Metrics and health are at http://%s:%d/metrics", host, port)
