"""Child processes that log to a file and do not outlive their parent."""

import ctypes
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sapwood.errors import SapwoodError

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_given: set[int] = set()
# The system gives none of these to outgoing connections, which could take a port before its server.
_QUIET_PORTS = range(12_000, 32_000)


def free_port(wanted: int = 0) -> int:
    """A loopback port that is free: `wanted` if it is, and otherwise one not given out before."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", wanted or secrets.choice(_QUIET_PORTS)))
            port: int = probe.getsockname()[1]
            if wanted or port not in _given:
                _given.add(port)
                return port
        wanted = 0


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _end_with_parent() -> None:
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Child:
    """In a session of its own, so that Ctrl-C reaches only the parent, which stops it in order."""

    def __init__(
        self, name: str, command: Sequence[object], log: Path, environment: Mapping[str, str] = {}
    ) -> None:
        self.name, self.log = name, log
        self._command = list(map(str, command))
        self._environment = dict(environment)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    @property
    def exit_code(self) -> int | None:
        return self._process.poll() if self._process else None

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> "Child":
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith("SAPWOOD_")
        }
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=inherited | self._environment,
                start_new_session=True,
                preexec_fn=_end_with_parent,
            )
        return self

    def check(self) -> None:
        if not self.is_running:
            lines = [
                line
                for line in self.log.read_text(errors="replace").splitlines()
                if line[:1].strip()
            ]
            raise SapwoodError(
                f"{self.name} has stopped: {lines[-1][:300] if lines else 'no output'} (see "
                f"{self.log})"
            )

    def wait_until(self, is_ready: Callable[[], bool], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not is_ready():
            self.check()
            if time.monotonic() > deadline:
                raise SapwoodError(f"{self.name} was not ready in {seconds:g} s; see {self.log}")
            time.sleep(0.1)

    def send(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def wait(self, seconds: float) -> None:
        """Wait for the end, and bring it about after `seconds`."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)
            self._process.kill()
            self._process.wait()


def stop_all(children: Iterable[Child], seconds: float = 15) -> None:
    children, deadline = list(children), time.monotonic() + seconds
    for child in children:
        child.send(signal.SIGCONT)
        child.send(signal.SIGTERM)
    for child in children:
        child.wait(max(0.0, deadline - time.monotonic()))
