"""A loopback relay in front of a broker, whose connections can be cut or stalled."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from sapwood_fleet.local.processes import free_port
from sapwood_fleet.local.stack import LocalStack


class Relay(socketserver.ThreadingTCPServer):
    """Bytes pass while `is_flowing` is set."""

    daemon_threads, request_queue_size = True, 128

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), None)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.is_flowing, self._target, self._open = threading.Event(), target_port, set()
        self.is_flowing.set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, outer, _):
        self._open.add(outer)
        with suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as inner:
            for each in (outer, inner):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select([outer, inner], [], [])[0][0]).recv(1 << 20):
                self.is_flowing.wait()
                (inner if source is outer else outer).sendall(data)
        self._open.discard(outer)

    def cut(self):
        for each in list(self._open):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


@contextmanager
def relayed_stack(folder, properties=None):
    """One broker, which can also be reached through `stack.relay`."""
    hidden = free_port()
    with Relay(hidden) as relay:
        direct = "CLIENTS://127.0.0.1:{port}"
        listeners = {
            "listeners": f"{direct},RELAYED://127.0.0.1:{hidden},CONTROLLER://127.0.0.1:{{controller_port}}",
            "advertised.listeners": f"{direct},RELAYED://{relay.address}",
            "listener.security.protocol.map": ",".join(
                f"{name}:PLAINTEXT" for name in ("CLIENTS", "RELAYED", "CONTROLLER")
            ),
        }
        with LocalStack(folder, properties=listeners | (properties or {})) as stack:
            stack.relay = relay
            yield stack
            stack.stop(0)
        relay.shutdown()
