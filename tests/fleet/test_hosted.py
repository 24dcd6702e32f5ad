"""What hosted brokers ask for: tokens, gzip and small records. Some offer no transactions."""

import base64
import dataclasses
import functools
import gc
import json
import os
import threading
import time
from datetime import UTC, datetime, timedelta
from types import BuiltinFunctionType, SimpleNamespace
from urllib.parse import parse_qsl

import numpy as np
import pytest
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
from confluent_kafka import Message

from sapwood import InputError, MessageError, Reading
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.messages.reading import Batch
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.pages import PAGE
from sapwood_fleet import settings
from sapwood_fleet.kafka import clients, event_hubs, intake, msk, msk_tokens, topics, writing
from sapwood_fleet.kafka.dead_letters import headers_of
from sapwood_fleet.kafka.writing import Record, Sender, Transactor
from sapwood_fleet.local.processes import free_port
from sapwood_fleet.local.stack import LocalStack
from tests.support.rig import closed_port, time_of, wait_for
from tests.support.stand_ins import StandIn

IAM = {"kafka_options": ["sasl.mechanism=AWS_MSK_IAM"]}
SIGN = "generate_auth_token_from_credentials_provider"
MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    port = free_port()
    listeners = f"PLAINTEXT://127.0.0.1:{{port}},TOKENS://127.0.0.1:{port}"
    properties = {
        "listeners": listeners + ",CONTROLLER://127.0.0.1:{controller_port}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
        "TOKENS:SASL_PLAINTEXT",
        "inter.broker.listener.name": "PLAINTEXT",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.tokens.oauthbearer.sasl.jaas.config": f"{MODULE} required "
        f'unsecuredLoginStringClaim_sub="broker";',
        "transaction.state.log.replication.factor": 3,
    }
    with LocalStack(tmp_path_factory.mktemp("hosted"), properties=properties) as stack:
        stack.tokens = f"127.0.0.1:{port}"
        yield stack
        stack.stop(0)


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """AWS's SDK sees only what a test gives it, and never asks for a machine's metadata."""
    for name in [each for each in os.environ if each.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in (
        ("EC2_METADATA_DISABLED", "true"),
        ("REGION", "eu-west-1"),
        ("CONFIG_FILE", tmp_path / "none"),
        ("SHARED_CREDENTIALS_FILE", tmp_path / "none"),
    ):
        monkeypatch.setenv(f"AWS_{name}", str(value))
    signers = []

    @functools.cache
    def signer(region):
        signers.append(msk_tokens.Signer(region))
        return signers[-1]

    monkeypatch.setattr(msk_tokens, "signer", signer)
    yield signers
    for each in signers:
        each.stop.set()
        each.thread.join()


def test_aws_signs_a_token_for_the_brokers_region(aws, monkeypatch):
    given = settings.load(IAM | {"kafka": "b-1.plant.c2.kafka.us-east-2.amazonaws.com:9098"}, {})
    with pytest.raises(InputError, match="check the AWS credentials"):
        msk.options(given)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "id")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret")
    options = msk.options(given)
    token, expires = options["oauth_cb"]("")
    assert b"kafka.us-east-2.amazonaws.com" in base64.urlsafe_b64decode(token + "===")
    assert 0 < expires - time.time() < 3600 and options["security.protocol"] == "SASL_SSL"


def test_a_service_accounts_session_keeps_its_name(aws, monkeypatch, tmp_path):
    class TokenService(StandIn):
        """Its credentials are about to expire, so each token needs new ones."""

        def answer(self, request, form):
            names.append(dict(parse_qsl(form))["RoleSessionName"])
            soon = datetime.now(UTC) + timedelta(minutes=2)
            fields = {"AccessKeyId": "id", "SecretAccessKey": "secret", "SessionToken": "token"}
            xml = ""
            for name, value in (fields | {"Expiration": soon.isoformat()}).items():
                xml += f"<{name}>{value}</{name}>"
            for name in ("Credentials", "AssumeRoleWithWebIdentityResult", "Response"):
                xml = f"<{name}>{xml}</{name}>"
            return 200, xml.encode()

    names = []
    (tmp_path / "token").write_text("from-kubernetes")
    with TokenService() as sts:
        monkeypatch.setenv("AWS_ENDPOINT_URL", sts.url)
        monkeypatch.setenv("AWS_ROLE_ARN", "arn:aws:iam::123456789012:role/sapwood")
        monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", str(tmp_path / "token"))
        signer = msk_tokens.signer("eu-west-1")
        began = int(time.time())
        wait_for(lambda: int(time.time()) > began)  # The SDK names a session by the second.
        signer.load()
    assert len(names) >= 2 and len(set(names)) == 1


def test_a_client_renews_its_token_without_running_python_in_its_own_thread(aws, monkeypatch):
    """A collection in that thread can free the client itself, at which librdkafka aborts."""

    def sign(*_):
        return "a.b.", (time.time() + 0.6) * 1000

    def note(*_):
        threads.add(type(threading.current_thread()).__name__)

    monkeypatch.setattr(MSKAuthTokenProvider, SIGN, sign)
    threads, events, thresholds = set(), [], gc.get_threshold()
    given = settings.load(IAM | {"kafka": f"127.0.0.1:{closed_port()}"}, {})
    logger = SimpleNamespace(log=lambda *said: events.append(str(said)))
    client = clients.producer(given, debug="security", logger=logger)
    gc.callbacks.append(note)
    gc.set_threshold(1)
    try:
        wait_for(lambda: client.poll(0) < 0 or sum("Waking up" in it for it in events) >= 3)
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(note)
    assert threads and "_DummyThread" not in threads
    assert isinstance(aws[0].callback.func, BuiltinFunctionType)


def test_event_hubs_gets_its_own_defaults_which_options_outrank(monkeypatch):
    def made(make, name, **given):
        with monkeypatch.context() as patch:
            patch.setattr(clients, name, dict)
            options = make(
                settings.load({"kafka": "plant.servicebus.windows.net:9093"} | given, {})
            )
        # librdkafka must know them all. Without brokers, it connects to nothing.
        getattr(clients, name)(options | {"bootstrap.servers": ""})
        return options

    producer = made(lambda it: clients.producer(it, "id"), "Producer")
    assert producer["compression.type"] == "gzip" and producer["message.max.bytes"] < 1_046_528
    assert producer["socket.keepalive.enable"] and producer["connections.max.idle.ms"] < 240_000
    assert made(clients.consumer, "Consumer")["session.timeout.ms"] == 30_000
    own = made(clients.consumer, "Consumer", kafka_options=["session.timeout.ms=45000"])
    assert own["session.timeout.ms"] == "45000"


def test_a_small_limit_on_records_cuts_dead_letters_and_is_named_where_it_stops_a_write(make_rig):
    rig = make_rig(partitions=1)
    small = dataclasses.replace(rig.settings, kafka_options={"message.max.bytes": "1040000"})
    junk = Message(topic="t", partition=0, offset=0, value=bytes(1_046_000), timestamp=(1, 1))
    letters = intake.dead_letters(small, [junk], [(0, MessageError("empty", "junk"))], Batch.of([]))
    transactor = Transactor(small, small.prefix, threading.Event())
    transactor.commit(letters)
    assert headers_of(rig.read(rig.topics.dead_letters)[0])["truncated"] == "1046000"
    with pytest.raises(clients.Unsuited, match="too large"):
        transactor.commit([Record(rig.topics.state, b"page", junk.value())])


def test_a_full_page_of_sensors_fits_the_limit_of_event_hubs(make_rig):
    limit = event_hubs.PRODUCER["message.max.bytes"]
    rig, names = make_rig(partitions=1), [f"s{number}" for number in range(PAGE)]
    config = settings.load({"kafka": "plant.servicebus.windows.net:9093"}, {}).config
    written, read = (Engine(config, ModelCache("multiscale", 1)) for _ in range(2))
    for row, values in enumerate(np.random.default_rng(0).normal(size=(1000, PAGE)).tolist()):
        readings = list(map(Reading, names, [time_of(row)] * PAGE, values))
        written.process(Batch.of(readings), Arrival(time_of(row), 0, row), PAGE)
    small = dataclasses.replace(rig.settings, kafka_options={"message.max.bytes": str(limit)})
    Sender(small).send([Record(rig.topics.state, b"page", page := written.pack_page(0))]).flush()
    read.load_page(rig.read(rig.topics.state)[0].value())
    assert len(page) > limit and read.pack_page(0) == page


@pytest.mark.long
def test_tokens_are_renewed_gzip_is_kept_to_and_no_transactions_are_refused(
    hosted, aws, monkeypatch
):
    signed = []

    def sign(*_):
        signed.append(now := time.time())
        parts = {"alg": "none"}, {"sub": "me", "iat": now - 60, "exp": now + 600}
        encoded = (
            base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=")
            for each in parts
        )
        return ".".join(encoded) + ".", (now + 3) * 1000

    monkeypatch.setattr(MSKAuthTokenProvider, SIGN, sign)
    options = [*IAM["kafka_options"], "security.protocol=SASL_PLAINTEXT", "compression.type=gzip"]
    given = settings.load({"kafka": hosted.tokens, "kafka_options": options}, {})
    client, names = clients.connect(given), topics.Topics.of(given)
    first = signed[-1]
    wait_for(lambda: signed[-1] > first + 3)  # Its first token has expired, and nobody polls it.
    topics.initialise(client, names, 1, 1)
    Sender(given).send([Record(names.rules, None, bytes(1000), 0)]).flush()
    [segment] = hosted.folder.glob(f"kafka-0/{names.rules}-0/*.log")
    assert segment.read_bytes()[22] & 7 == 1  # The codec in a batch's attributes.
    monkeypatch.setattr(writing, "FIRST_START_SECONDS", 3)
    with pytest.raises(clients.Unsuited, match="offers no transactions"):
        Transactor(given, "id", threading.Event()).start()
