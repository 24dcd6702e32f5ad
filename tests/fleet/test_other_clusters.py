"""Hosted Kafka that refuses settings, Redis in cluster mode, and topics that do not exist yet."""

from concurrent.futures import Future

import redis
from confluent_kafka import KafkaError, KafkaException

from sapwood_fleet import settings
from sapwood_fleet.kafka import topics
from sapwood_fleet.local.processes import free_port
from sapwood_fleet.local.stack import LocalStack
from sapwood_fleet.stores.forests import ForestCache
from tests.support.rig import wait_for
from tests.support.series import noisy
from tests.support.stand_ins import Webhook


class WithPolicy:
    """An admin client that sends the refusal of a broker whose policy forbids some settings."""

    def __init__(self, real):
        self.real = real

    def __getattr__(self, name):
        return getattr(self.real, name)

    def create_topics(self, wanted, **options):
        refusal = Future()
        refusal.set_exception(
            KafkaException(KafkaError(KafkaError.POLICY_VIOLATION, "not allowed here"))
        )
        allowed = [
            each
            for each in wanted
            if not {"segment.bytes", "min.cleanable.dirty.ratio"} & set(each.config)
        ]
        made = self.real.create_topics(allowed, **options) if allowed else {}
        return {each.topic: refusal for each in wanted} | made


def test_init_falls_back_to_the_settings_that_are_needed(make_rig, caplog):
    rig = make_rig(partitions=None)
    created, problems = topics.initialise(WithPolicy(rig.fleet.client), rig.topics, 2, None)
    assert rig.topics.state in created and not problems and "not allowed here" in caplog.text
    wait_for(lambda: topics.exists(rig.fleet.client, *created))
    assert topics.initialise(rig.fleet.client, rig.topics, 2, None) == ([], [])


def test_an_assertions_file_is_librdkafkas_own_property():
    given = {"kafka_options": ["sasl.oauthbearer.assertion.file=/run/assertion"]}
    assert settings.load(given, {}).kafka_options == {
        "sasl.oauthbearer.assertion.file": "/run/assertion"
    }


def test_redis_in_cluster_mode_caches(tmp_path):
    stack = LocalStack(
        tmp_path, redis_arguments=["--cluster-enabled", "yes", "--cluster-port", free_port()]
    )
    try:
        stack.start_redis()
        node = redis.Redis.from_url(stack.environment["SAPWOOD_REDIS"])
        node.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_for(lambda: node.execute_command("CLUSTER INFO")["cluster_state"] == "ok")
        cache = ForestCache(settings.load({}, stack.environment), "evolver")
        cache.put([("a", 1, b"one"), ("b", 2, b"two")])
        assert (cache.versions(), cache.get("b")) == ({"a": 1, "b": 2}, b"two")
    finally:
        stack.stop(0)


def test_scoring_and_delivery_go_on_without_the_newer_topics(rig):
    newer = [rig.topics.history, rig.topics.roster, rig.topics.progress]
    rig.delete_topics(*newer)
    with Webhook() as hook:
        scorer, notifier = rig.start("scorer"), rig.start("notifier", "--webhook", hook.url)
        rig.send_series("a", noisy(601, at_600=30))
        assert wait_for(hook.got) == [("a", "firing")]
    assert scorer.logged("run `sapwood init`") and notifier.logged("run `sapwood init`")
