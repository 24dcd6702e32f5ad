"""A broker that wants tokens, and one that offers no transactions, as hosted ones do."""

import base64
import json
import threading
import time

import pytest
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

from sapwood_fleet import settings
from sapwood_fleet.kafka import clients, msk, topics, writing
from sapwood_fleet.kafka.writing import Record, Sender, Transactor
from sapwood_fleet.local.processes import free_port
from sapwood_fleet.local.stack import LocalStack
from tests.support.rig import wait_for

IAM = {"kafka_options": ["sasl.mechanism=AWS_MSK_IAM"]}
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


def test_aws_signs_a_token_for_the_brokers_region(monkeypatch):
    for name, value in (
        ("ACCESS_KEY_ID", "id"),
        ("SECRET_ACCESS_KEY", "secret"),
        ("EC2_METADATA_DISABLED", "true"),
    ):
        monkeypatch.setenv(f"AWS_{name}", value)
    given = IAM | {"kafka": "b-1.plant.c2.kafka.eu-west-1.amazonaws.com:9098"}
    options = msk.options(settings.load(given, {}))
    token, expires = options["oauth_cb"]("")
    assert b"kafka.eu-west-1.amazonaws.com" in base64.urlsafe_b64decode(token + "===")
    assert 0 < expires - time.time() < 3600 and options["security.protocol"] == "SASL_SSL"


@pytest.mark.long
def test_tokens_are_renewed_gzip_is_kept_to_and_no_transactions_are_refused(hosted, monkeypatch):
    signed = []

    def sign(region):
        signed.append(now := time.time())
        parts = {"alg": "none"}, {"sub": "me", "iat": now - 60, "exp": now + 600}
        encoded = (
            base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=")
            for each in parts
        )
        return ".".join(encoded) + ".", (now + 3) * 1000

    monkeypatch.setattr(MSKAuthTokenProvider, "generate_auth_token", sign)
    monkeypatch.setenv("AWS_REGION", "eu-west-1")
    options = [*IAM["kafka_options"], "security.protocol=SASL_PLAINTEXT", "compression.type=gzip"]
    given = settings.load({"kafka": hosted.tokens, "kafka_options": options}, {})
    client, names = clients.connect(given), topics.Topics.of(given)
    before = len(signed)
    wait_for(lambda: len(signed) > before + 1)  # though nobody polls this client
    topics.initialise(client, names, 1, 1)
    Sender(given).send([Record(names.rules, None, bytes(1000), 0)]).flush()
    [segment] = hosted.folder.glob(f"kafka-0/{names.rules}-0/*.log")
    assert segment.read_bytes()[22] & 7 == 1  # The codec in a batch's attributes.
    monkeypatch.setattr(writing, "FIRST_START_SECONDS", 3)
    with pytest.raises(clients.Unsuited, match="offers no transactions"):
        Transactor(given, "id", threading.Event()).start()
