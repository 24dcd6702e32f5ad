"""Other people's messages: a Schema Registry, `sapwood inspect`, and input that is of little
use."""

import json
import threading

import pytest

from sapwood import Reading
from sapwood.decision.model_cache import ModelCache
from sapwood_fleet import service
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.dead_letters import headers_of
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.scorer.restore import Restore
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.serializers import FORMATS, serializer
from tests.support.series import noisy, row_of
from tests.support.stand_ins import Registry


def test_schemas_evolve_and_a_registry_that_is_away_holds_the_partition(make_rig):
    with Registry() as registry:
        rig = make_rig(
            partitions=1, schema_registry=registry.url.replace("//", f"//{registry.LOGIN}@")
        )
        values, messages = noisy(400, level=0, at_300=40).round().tolist(), []
        for format in FORMATS:
            old, new = (
                serializer(format, registry),
                serializer(format, registry, ("kind", "value", "sensor", "ts")),
            )
            messages += [
                (old if at < 200 else new)(Reading(format, time_of(at), value, "flow"))
                for at, value in enumerate(values)
            ]
        registry.is_away = True
        rig.send_raw(rig.topics.readings, *messages, b"\0\0\0\0\x63unknown", messages[0][:7])
        scorer = rig.start("scorer").logged("Schema Registry answered 503")
        wait_for(lambda: scorer.status("/readyz") == 503)
        assert not rig.read(rig.topics.dead_letters) and not scorer.metric("readings_total")
        registry.is_away = False
        drain(rig)
        scorer.ready()
    assert [(each.sensor, each.kind, row_of(each)) for each in rig.alerts(status="firing")] == [
        (format, "flow", 300) for format in FORMATS
    ]
    assert [headers_of(each)["cause"] for each in rig.read(rig.topics.dead_letters)] == [
        "unknown_schema",
        "bad_schema",
    ]
    assert wait_for(lambda: scorer.metric("readings_total", outcome="accepted")) == 1200
    assert "open-sesame" not in scorer.log.read_text()


def test_a_refused_login_at_the_registry_is_named(make_rig):
    with Registry() as registry:
        rig = make_rig(partitions=1, schema_registry=registry.url)
        rig.send_raw(rig.topics.readings, serializer("avro", registry)(Reading("a", 0, 1.0)))
        assert "check the login" in rig.run("inspect", code=1).stderr


def test_inspect_suggests_settings_that_work_and_writes_nothing(rig):
    uplinks = (
        {
            "time": time_of(at),
            "deviceInfo": {"deviceName": f"node-{node}"},
            "fCnt": at,
            "object": {"t": at % 3, "p": 9.5},
        }
        for at in range(50)
        for node in (1, 2)
    )
    rig.fleet.send(
        Record(
            rig.topics.readings,
            each["deviceInfo"]["deviceName"].encode(),
            json.dumps(each).encode(),
        )
        for each in uplinks
    )
    partitions = tail.partitions_of(
        rig.fleet.client, rig.topics.readings, rig.topics.dead_letters, rig.topics.state
    )
    before, report = tail.ends(rig.fleet.client, partitions), rig.ask("inspect")
    assert report["settings"] == {
        "sensor_field": "deviceInfo.deviceName",
        "ts_field": "time",
        "value_field": "object",
    }
    assert {(each["sensor"], each["group"], each["period"]) for each in report["sensors"]} == {
        (f"node-{node}/{kind}", f"node-{node}", 300) for node in (1, 2) for kind in "tp"
    }
    assert list(report["left_out"]) == ["fCnt"] and report["keys"]["split_groups"] == 0
    assert "SAPWOOD_VALUE_FIELD=object" in rig.run("inspect").stdout
    assert tail.ends(rig.fleet.client, partitions) == before


@pytest.mark.parametrize("rekey", [False, True])
def test_the_good_readings_of_a_message_that_is_sent_again_count_once(make_rig, rekey):
    rig = make_rig(partitions=1, rekey=rekey)
    scorer = rig.start("scorer").ready()
    mixed = [
        {"sensor": "timed", "ts": time_of(0), "value": 1},
        {"sensor": "untimed", "value": 2},
        {"sensor": "untimed", "value": 2},
        {"sensor": "untimed", "value": "no number"},
    ]
    rig.send_raw(rig.topics.readings, json.dumps(mixed).encode())
    rig.send_series("timed", noisy(300), first=1)

    for turn in (1, 2):
        wait_for(lambda turn=turn: len(rig.read(rig.topics.dead_letters)) == turn)
        assert rig.ask("dead-letters", "--resend")["resent"] == 1
    wait_for(lambda: len(rig.read(rig.topics.dead_letters)) == 3)
    rig.send_raw(rig.topics.readings, *[Reading("last", time_of(0), 1.0).to_json()] * 2)
    wait_for(lambda: scorer.metric("readings_total", outcome="repeated"))
    assert scorer.metric("readings_total") == 3 + 300 + 2
    takeover = Restore(0, rig.settings, rig.fleet.client, ModelCache("multiscale", 1))
    table = takeover.run().engine.table
    assert table.sensors["readings"][table.find(["timed", "untimed"])].tolist() == [301, 2]


def test_a_resend_after_the_scorer_was_full_adds_only_the_refused_sensors(make_rig):
    rig = make_rig(partitions=1, max_sensors=2)
    scorer = rig.start("scorer").ready()
    readings = [{"sensor": name, "ts": "2026-01-01 12:00", "value": 1} for name in "abcde"]
    rig.send_raw(rig.topics.readings, json.dumps(readings).encode())
    assert wait_for(lambda: scorer.metric("readings_total")) == 2
    scorer.stop()
    scorer = rig.start("scorer", "--max-sensors", "5", "--timezone", "Asia/Tokyo").ready()
    assert rig.ask("dead-letters", "--resend")["resent"] == 1
    assert wait_for(lambda: scorer.metric("readings_total")) == 3


def test_input_that_teaches_little_or_cannot_be_watched_is_said(rig):
    scorer = rig.start("scorer")
    rig.send(Reading("a", time_of(at // 2), 1.0 + at // 2 % 3) for at in range(400))
    scorer.logged("many taught nothing").logged("cannot be watched for silence")
    assert (
        scorer.metric("unwatched_sensors") == 1
        and scorer.metric("readings_total", outcome="repeated") == 200
    )


def test_silence_is_raised_behind_a_producer_that_always_has_a_transaction_open(make_rig):
    rig, done = make_rig(partitions=1, min_silence_seconds=1), threading.Event()
    rig.start("scorer").ready()
    producers = [
        clients.producer(
            rig.settings,
            f"{rig.settings.prefix}.upstream-{at}",
            **{"transaction.timeout.ms": 600_000},
        )
        for at in (0, 1)
    ]

    def send(producer, *sensors):
        for sensor in sensors:
            producer.produce(
                rig.topics.readings, Reading(sensor, service.now(), 1.0).to_json(), b"key"
            )
        producer.flush()

    def take_turns():
        """As Flink does, each transaction begins before the last is committed."""
        while not done.wait(0.1):
            producers[1].begin_transaction()
            send(producers[1], "goes on")
            producers[0].commit_transaction()
            producers.reverse()
            done.wait(3)

    for producer in producers:
        producer.init_transactions()
    producers[0].begin_transaction()
    for _ in range(10):
        send(producers[0], "stops")
        done.wait(0.05)
    (upstream := threading.Thread(target=take_turns)).start()
    try:
        assert wait_for(lambda: rig.alerts(sensor="stops"))[0].cause == "stopped"
    finally:
        done.set()
        upstream.join()
        producers[0].abort_transaction()
