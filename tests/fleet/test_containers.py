"""The container fixture, against a stand-in for the Docker engine's API on loopback."""

import re
import struct
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import orjson

LOG = b"Kafka Server started\nReady to accept connections\n"
USE_THE_FIXTURE = """
import json
from tests.support.containers import servers
with servers() as environment:
    print(json.dumps(environment))
"""


class Engine(BaseHTTPRequestHandler):
    def answer(self):
        path = re.sub(r"^/v[\d.]+", "", urlsplit(self.path).path)
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        self.server.requests.append((self.command, path))
        if path == "/containers/create":
            self.server.created.append(orjson.loads(body))
            reply = orjson.dumps({"Id": f"c{len(self.server.created)}"})
        elif path.endswith("/logs"):
            reply = struct.pack(">BxxxL", 1, len(LOG)) + LOG
        elif path == "/version":
            reply = orjson.dumps({"ApiVersion": "1.47"})
        else:
            about = {"State": {"Status": "running"}, "Config": {"Tty": False}}
            reply = orjson.dumps(about | {"Id": [*path.split("/"), ""][2]})
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST = do_DELETE = answer


def test_it_starts_both_servers_on_loopback_and_removes_them(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Engine) as engine:
        engine.requests, engine.created = [], []
        threading.Thread(target=engine.serve_forever, daemon=True).start()
        environment = {
            "DOCKER_HOST": f"tcp://127.0.0.1:{engine.server_port}",
            "TESTCONTAINERS_RYUK_DISABLED": "true",  # The reaper would need a real container.
            "HOME": str(tmp_path),
        }
        done = subprocess.run(
            [sys.executable, "-c", USE_THE_FIXTURE],
            env=environment, cwd=Path(__file__).parents[2], capture_output=True, text=True,
        )  # fmt: skip
        engine.shutdown()
    assert done.returncode == 0, done.stderr
    servers, (kafka, redis) = orjson.loads(done.stdout), engine.created
    for container, inner, name in ((kafka, "9092/tcp", "KAFKA"), (redis, "6379/tcp", "REDIS")):
        port = servers[f"SAPWOOD_{name}"].rpartition(":")[2]
        assert container["HostConfig"]["PortBindings"] == {
            inner: [{"HostIp": "127.0.0.1", "HostPort": port}]
        }
    assert kafka["Image"].startswith("apache/kafka:") and redis["Image"].startswith("valkey/")
    settings = dict(each.split("=", 1) for each in kafka["Env"])
    assert f"CLIENTS://{servers['SAPWOOD_KAFKA']}," in settings["KAFKA_ADVERTISED_LISTENERS"]
    assert settings["KAFKA_TRANSACTION_STATE_LOG_MIN_ISR"] == "1"
    for name in ("c1", "c2"):
        assert {("POST", f"/containers/{name}/start"), ("DELETE", f"/containers/{name}")} <= set(
            engine.requests
        )
