"""TLS, SCRAM and the documented ACLs on a real broker; a password and TLS for Redis."""

import dataclasses
import re
import select
import socket
import socketserver
import ssl
import threading
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from sapwood import Feedback
from sapwood.sensors.registry import Names
from sapwood_fleet.evolver import missed
from sapwood_fleet.local.stack import LocalStack
from sapwood_fleet.stores.sensor_index import REPORTING, Place
from tests.support.certificates import self_signed
from tests.support.rig import PATIENCE, Rig, closed_port, wait_for
from tests.support.series import noisy

PASSWORD = "s3cret-of-the-test"
WORKERS = ("scorer", "evolver", "console", "notifier")


def tls_front(pem, port):
    """The packaged Valkey has no TLS, so TLS ends in front of it, as with stunnel."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", port)) as inner,
            ):
                while ready := select.select([outer, inner], [], [], 30)[0]:
                    if not (data := ready[0].recv(1 << 20)):
                        break
                    (inner if ready[0] is outer else outer).sendall(data)

    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def documented_acls():
    """The table in docs/security.md: a row for each worker, and a column for each right."""
    rights = [
        (ResourceType.TOPIC, AclOperation.READ),
        (ResourceType.TOPIC, AclOperation.WRITE),
        (ResourceType.GROUP, AclOperation.READ),
        (ResourceType.TRANSACTIONAL_ID, AclOperation.WRITE),
    ]
    for line in (Path(__file__).parents[2] / "docs" / "security.md").read_text().splitlines():
        worker, *cells = line.strip("| ").split("|")
        for (kind, operation), cell in zip(
            rights, cells if worker.strip() in WORKERS else [], strict=False
        ):
            for name in re.findall("`(.*?)`", cell):
                pattern = (
                    ResourcePatternType.PREFIXED
                    if name.endswith("*")
                    else ResourcePatternType.LITERAL
                )
                yield AclBinding(
                    kind,
                    f"safe.{name.rstrip('*')}",
                    pattern,
                    f"User:{worker.strip()}",
                    "*",
                    operation,
                    AclPermissionType.ALLOW,
                )


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    pem, certificate = self_signed(folder / "server.pem")
    (folder / "password").write_text(PASSWORD)
    properties = {
        "listener.security.protocol.map": "CLIENTS:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "sasl.mechanism.inter.broker.protocol": "SCRAM-SHA-512",
        "listener.name.clients.scram-sha-512.sasl.jaas.config": (
            'org.apache.kafka.common.security.scram.ScramLoginModule required username="admin" '
            f'password="{PASSWORD}";'
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pem,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",
    }
    users = [
        f"--add-scram=SCRAM-SHA-512=[name={name},password={PASSWORD}]"
        for name in ("admin", *WORKERS)
    ]
    with LocalStack(folder / "stack", 1, properties, users, ["--requirepass", PASSWORD]) as stack:
        front = tls_front(pem, int(stack.environment["SAPWOOD_REDIS"].rpartition(":")[2]))
        login = {
            "kafka_security_protocol": "SASL_SSL",
            "kafka_sasl_mechanism": "SCRAM-SHA-512",
            "kafka_ssl_ca_location": certificate,
            "kafka_sasl_username": "admin",
            "kafka_sasl_password_file": folder / "password",
            "redis_password_file": folder / "password",
            "redis": f"rediss://127.0.0.1:{front.server_address[1]}?ssl_ca_certs={certificate}",
        }
        with Rig(stack.environment, folder, 2, prefix="safe", **login) as rig:
            for outcome in rig.fleet.client.create_acls(list(documented_acls())).values():
                outcome.result()
            yield rig
        front.shutdown()
        stack.stop(0)


def test_the_loop_runs_with_the_least_rights_and_shows_no_secret(secured):
    extra = {"notifier": ["--webhook", f"http://user:{PASSWORD}@127.0.0.1:{closed_port()}/"]}
    workers = {
        name: secured.start(name, "-X", f"sasl.username={name}", *extra.get(name, []))
        for name in WORKERS
    }
    for worker in workers.values():
        worker.ready()
    secured.send_series("a", noisy(700, at_600=30))
    verdict = Feedback(alert=wait_for(secured.alerts)[0].id, label="normal")
    console = workers["console"].url
    assert httpx.post(
        f"{console}/api/verdicts",
        json={"alert": verdict.alert, "label": verdict.label},
        timeout=PATIENCE,
    ).is_success
    assert httpx.get(f"{console}/api/sensor?name=a", timeout=PATIENCE).is_success
    wait_for(
        lambda: (
            workers["evolver"].metric("verdicts_total")
            and workers["scorer"].metric("forest_loads_total", source="redis")
        )
    )
    wait_for(lambda: workers["notifier"].metric("notifications_total", outcome="failed"))
    for worker in workers.values():
        worker.check()
        assert "sapwood init" not in worker.log.read_text()
        assert PASSWORD not in worker.log.read_text() + httpx.get(worker.url + "/metrics").text


def test_refusals_say_what_was_refused(secured):
    [line] = secured.run("scorer", "-X", "sasl.password=wrong-guess", code=1).stderr.splitlines()
    assert "refused the login" in line and "wrong-guess" not in line
    assert (
        "denied access"
        in secured.run("label", "x", "normal", "-X", "sasl.username=evolver", code=1).stderr
    )
    evolver = secured.start(
        "evolver", "--redis", secured.settings.redis.replace("//", "//:wrong-guess@")
    )
    scorer = secured.start(
        "scorer", "--redis", secured.settings.redis.replace("//", "//:wrong-guess@")
    )
    wait_for(lambda: "Redis refused the login" in scorer.log.read_text())
    assert "wrong-guess" not in scorer.log.read_text() + evolver.log.read_text()


def test_a_state_that_may_not_be_read_is_done_without_and_named(secured, caplog):
    options = dict(secured.settings.kafka_options) | {"sasl.username": "notifier"}
    denied = dataclasses.replace(secured.settings, kafka_options=options)
    assert missed.stored_record(denied, Place(Names("a", "", ""), REPORTING, 0, 0)) is None
    assert "rebuilt without safe.state" in caplog.text and "denied access" in caplog.text
