"""Single failures, inside the delivery promise and outside it."""

import threading
from concurrent.futures import Future
from contextlib import closing

import pytest
from confluent_kafka import OFFSET_INVALID, TopicPartition
from confluent_kafka.admin import (
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ListOffsetsResultInfo,
    ResourceType,
)

from sapwood.decision.answers import Answers
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.writing import NotCommitted, Record, Transactor
from sapwood_fleet.scorer.end_offsets import EndOffsets
from sapwood_fleet.stores.forests import ForestCache
from tests.support import harness
from tests.support.rig import PATIENCE, closed_port, wait_for
from tests.support.series import noisy, row_of
from tests.support.speaker import Speaker


def test_a_producer_that_hangs_on_offsets_is_replaced(rig, monkeypatch):
    released, make_producer = threading.Event(), clients.producer

    class Hanging:
        def __init__(self, *arguments, **options):
            self.real = make_producer(*arguments, **options)

        def __getattr__(self, name):
            return getattr(self.real, name)

        def send_offsets_to_transaction(self, *_):
            released.wait(PATIENCE)

    transactor = Transactor(rig.settings, rig.settings.prefix, threading.Event())
    with monkeypatch.context() as patch:
        patch.setattr(clients, "producer", Hanging)
        transactor.start()
    offsets = [TopicPartition(rig.topics.readings, 0, 0)]
    with closing(clients.consumer(rig.settings)) as member:
        with pytest.raises(NotCommitted) as failure:
            transactor.commit([Record(rig.topics.alerts, b"a", b"first")], offsets, member)
        transactor.commit([Record(rig.topics.alerts, b"a", b"second")], offsets, member)
    released.set()
    assert failure.value.is_certain
    assert [each.value() for each in rig.read(rig.topics.alerts)] == [b"second"]


class LosingLeaders:
    """An admin client whose every other offset comes back as it does from a dying broker."""

    def __init__(self, real):
        self.list_topics, self.poll = real.list_topics, real.poll
        self.real, self.is_lost = real, False

    def list_offsets(self, asked, **options):
        self.is_lost = not self.is_lost
        if not self.is_lost:
            return self.real.list_offsets(asked, **options)
        lost = Future()
        lost.set_result(ListOffsetsResultInfo(OFFSET_INVALID, -1, -1))
        return dict.fromkeys(asked, lost)


def first_end_offsets(rig, client):
    stop = threading.Event()
    ends = EndOffsets(rig.settings, client, lambda: [0], stop)
    (asking := threading.Thread(target=ends.run)).start()
    try:
        return wait_for(lambda: ends.answers)[0]
    finally:
        stop.set()
        asking.join()


def test_a_lost_offset_is_not_taken_for_an_empty_partition(rig):
    rig.fleet.send([Record(rig.topics.readings, b"key", b"value", 0)])
    client = LosingLeaders(rig.fleet.client)
    with tail.Tail(rig.settings, client) as reader:
        assert reader.follow(rig.topics.readings).latest() == {b"key": b"value"}
    _, _, ends = first_end_offsets(rig, client)
    assert ends == {0: 1}


def configure(rig, topic, **config):
    entries = [
        ConfigEntry(name.replace("_", "."), value, incremental_operation=AlterConfigOpType.SET)
        for name, value in config.items()
    ]
    for outcome in rig.fleet.client.incremental_alter_configs(
        [ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)]
    ).values():
        outcome.result()


def empty(rig, topic):
    configure(rig, topic, cleanup_policy="compact,delete")

    def is_done():
        [outcome] = rig.fleet.client.delete_records([TopicPartition(topic, 0, -1)]).values()
        return not outcome.exception()

    wait_for(is_done)


@pytest.mark.parametrize(("lost", "what"), [("state", "state"), ("readings", "expired_readings")])
def test_a_loss_is_counted_and_stranded_incidents_are_closed(make_rig, lost, what):
    rig = make_rig(partitions=1)
    scorer = rig.start("scorer")
    rig.send_series("a", noisy(601, at_600=30))
    [opened] = wait_for(rig.alerts)
    scorer.stop()
    rig.send_series("a", noisy(50), first=601)
    empty(rig, getattr(rig.topics, lost))
    scorer = rig.start("scorer").ready()
    rig.send_series("a", noisy(500, at_400=30), first=651)
    wait_for(lambda: len(rig.alerts()) == 4)
    assert [(each.id == opened.id, each.status) for each in rig.alerts()] == [
        (True, "firing"),
        (True, "resolved"),
        (False, "firing"),
        (False, "resolved"),
    ]
    assert scorer.metric("losses_total", what=what) and "WARNING" in scorer.log.read_text()


def test_a_compacted_state_topic_restores_pages_and_open_incidents(make_rig):
    rig = make_rig(partitions=1)
    configure(rig, rig.topics.state, segment_ms="100", min_cleanable_dirty_ratio="0.01")
    scorer, values = rig.start("scorer"), noisy(45_100, at_45000=30)
    for first in range(0, 45_001, 15_001):
        rig.send_series("a", values[first : min(first + 15_001, 45_001)], first)
        harness.drain(rig)
    wait_for(lambda: rig.read(rig.topics.state)[0].offset() > 0)
    scorer.stop()
    scorer = rig.start("scorer").ready()
    rig.send_series("a", values[45_001:], 45_001)
    harness.drain(rig)
    assert [each.status for each in rig.alerts() if row_of(each) >= 45_000] == [
        "firing",
        "resolved",
    ]
    assert not scorer.metric("losses_total")


def test_added_partitions_raise_no_storm_of_silences(make_rig):
    rig = make_rig(
        partitions=1, min_silence_seconds=4, kafka_topic_metadata_refresh_interval_ms=500
    )
    scorer = rig.start("scorer").ready()
    with Speaker(rig, *(f"s{number}" for number in range(12))) as speaker:
        wait_for(lambda: scorer.metric("readings_total", outcome="accepted") >= 12 * 8)
        topics.widen(rig.fleet.client, rig.topics.readings, 3)
        wait_for(lambda: scorer.partitions() == {"0", "1", "2"} and scorer.metric("sensors") > 12)
        past_the_wait = len(speaker.rounds) + 35
        wait_for(lambda: len(speaker.rounds) > past_the_wait)
        harness.drain(rig)
        alerts = rig.alerts()
    assert scorer.metric("losses_total", what="moved_keys") and speaker.untrue(alerts) == []
    assert len(tail.partitions_of(rig.fleet.client, rig.topics.state)) == 3


def test_a_scorer_starts_without_redis_and_takes_forests_from_kafka(make_rig):
    rig = make_rig(redis=f"redis://127.0.0.1:{closed_port()}")
    scorer = rig.start("scorer")
    rig.start("evolver")
    rig.send_series("a", noisy(1000))
    wait_for(lambda: scorer.ready().metric("forest_loads_total", source="kafka"))
    rig.send_series("a", noisy(50, at_10=30), 1000)
    assert wait_for(rig.alerts)[0].forest[1] > 0
    assert scorer.log.read_text().count("Redis") == 1


def test_a_scorer_that_starts_while_redis_is_half_refilled_has_all_that_is_published(rig):
    harness.publish_class(rig)
    outbox = Outbox(rig.topics)
    for version in range(1, 12):
        outbox.publish(Answers(version))
    rig.fleet.send(outbox.records)
    ForestCache(rig.settings, "evolver").put([(Answers.id, 11, outbox.current[Answers.id])])
    assert "Using the class pump" in rig.start("scorer").ready().log.read_text()


def test_switching_rekey_on_starts_the_new_topic_from_its_beginning(make_rig):
    plain = make_rig(partitions=1)
    scorer = plain.start("scorer")
    plain.send_series("a", noisy(300))
    harness.drain(plain)
    scorer.stop()
    rig = make_rig(partitions=1, prefix=plain.settings.prefix, rekey=True, min_silence_seconds=2)
    scorer = rig.start("scorer").ready()
    rig.send_series("a", noisy(100, at_50=30), 300)
    assert row_of(wait_for(rig.alerts)[0]) == 350
    assert scorer.metric("losses_total", what="moved_keys")
    untimed = [Record(rig.topics.readings, None, b'{"sensor": "untimed", "value": 1}')] * 20
    Transactor(rig.settings, "a producer that leaves a marker", threading.Event()).commit(untimed)
    assert len(wait_for(lambda: rig.alerts(type="silence"))[0].context) == 16


def test_one_reading_that_is_not_rekeyed_yet_holds_silences_back(make_rig):
    rig = make_rig(partitions=1, rekey=True)
    rig.send_series("a", [1])
    all_copied_until, _, _ = first_end_offsets(rig, rig.fleet.client)
    assert all_copied_until == 0
