"""Readings whose keys do not keep a group together: what `init` does, and what scorers say."""

import re
from contextlib import closing
from threading import Event
from types import SimpleNamespace

import numpy as np
import orjson
import pytest
from click.testing import CliRunner
from confluent_kafka import Message, TopicPartition
from confluent_kafka.admin import NewTopic

from sapwood import Reading
from sapwood.messages.reading import Batch
from sapwood.messages.times import parse_time
from sapwood_fleet import cli, metrics, service
from sapwood_fleet.cli import preparing
from sapwood_fleet.kafka import clients, topics
from sapwood_fleet.kafka.writing import Record, Transactor
from sapwood_fleet.operations import Fleet
from sapwood_fleet.scorer import rekey
from sapwood_fleet.scorer.split_groups import REMEMBERED, SplitGroups
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy, row_of

KEYS = {
    "none": lambda reading: None,
    "sensor": lambda reading: reading.sensor.encode(),
    "group": lambda reading: reading.group.encode(),
    "site": lambda reading: b"site",
    "random": lambda reading: str(reading.ts).encode(),
}


def readings(rows, sensors=4, first=0):
    return [
        Reading(f"pin-{at % 2}/s{at}", time_of(row), float(at), "", f"pin-{at % 2}")
        for row in range(first, first + rows)
        for at in range(sensors)
    ]


def with_topic(make_rig):
    """Someone's topic of readings, and no fleet yet."""
    rig = make_rig(partitions=None)
    made = rig.fleet.client.create_topics([NewTopic(rig.topics.readings, 4)])
    made[rig.topics.readings].result()
    wait_for(lambda: topics.exists(rig.fleet.client, rig.topics.readings))
    return rig


def send(rig, found, key):
    rig.fleet.send(Record(rig.topics.readings, KEYS[key](each), each.to_json()) for each in found)


def init(rig, *flags, code=0):
    done = CliRunner().invoke(cli.sapwood, ["init", *flags], env=rig.environment)
    assert done.exit_code == code, done.output
    wait_for(lambda: code or topics.exists(rig.fleet.client, rig.topics.rules))
    return done.output + str(done.exception)


@pytest.mark.parametrize(
    ("key", "rekeys", "shares"),
    [
        ("none", True, False),
        ("random", True, False),
        ("sensor", True, True),
        ("group", False, False),
    ],
)
def test_init_sets_up_rekeying_where_the_keys_need_it(make_rig, monkeypatch, key, rekeys, shares):
    monkeypatch.setattr(preparing, "SHARED_FROM", 4)
    send(rig := with_topic(make_rig), readings(20), key)
    if not shares and rekeys:
        assert "each sensor has one key" in init(rig, "--share-rekeying", code=1)
    assert ("will re-key" in init(rig)) == rekeys
    assert Fleet(rig.settings).topics.scored.endswith(".keyed") == rekeys
    assert topics.exists(rig.fleet.client, rig.topics.rekeyers) == shares


def test_init_switches_no_fleet_that_has_scored_or_declines(make_rig):
    send(rig := with_topic(make_rig), readings(20), "none")
    init(rig, "--no-rekey")
    rig.send_raw(rig.topics.state, b"what a scorer left")
    assert "run `sapwood init --rekey`" in init(rig) and not Fleet(rig.settings).settings.rekey


def test_rekey_false_declines_for_a_new_fleet_and_is_refused_in_one_that_rekeys(make_rig):
    send(rig := with_topic(make_rig), readings(20), "none")
    keyed, rig.environment["SAPWOOD_REKEY"] = f"{rig.settings.prefix}.keyed", "false"
    assert "will re-key" not in init(rig) and not topics.exists(rig.fleet.client, keyed)
    init(rig, "--rekey")
    wait_for(lambda: topics.exists(rig.fleet.client, keyed))
    assert f"delete {keyed}" in init(rig, code=1)
    done = CliRunner().invoke(cli.sapwood, ["alerts"], env=rig.environment)
    assert "rekey is false, but this fleet re-keys" in str(done.exception)


def test_an_incident_in_unkeyed_readings_ends_with_its_fault_by_default(make_rig):
    rig, values, now = with_topic(make_rig), noisy(800, at_600=30), service.now() // 1000
    scatter = np.random.default_rng(0).integers(4, size=800).tolist()
    rig.fleet.send(
        Record(
            rig.topics.readings, None, Reading("a", time_of(at), value).to_json(), scatter[at],
            millis=now - 800 + at,
        )
        for at, value in enumerate(values.tolist())
    )  # fmt: skip
    init(rig)
    rig.start("scorer")
    wait_for(lambda: rig.alerts(status="resolved"))
    assert [each.status for each in rig.alerts()] == ["firing", "resolved"]
    assert row_of(rig.alerts()[0]) == 600


@pytest.mark.parametrize("key", KEYS)
def test_a_scorer_names_the_groups_that_keys_split(key, caplog):
    split, found = SplitGroups(), readings(3)
    split.look([Message(key=KEYS[key](each)) for each in found], Batch.of(found), 0)
    split.report(0)
    is_split = key not in ("group", "site")
    assert set(split.found) == ({"pin-0", "pin-1"} if is_split else set())
    assert ("partitions: pin-0, pin-1." in caplog.text) == is_split
    split.report(REMEMBERED)
    assert not split.found


def test_a_group_that_reports_hourly_stays_split_between_its_readings():
    split, found, hour = SplitGroups(), readings(1), 3600 * 10**6
    for now in (0, hour):
        split.look([Message(key=each.sensor.encode()) for each in found], Batch.of(found), now)
    split.report(2 * hour)
    assert set(split.found) == {"pin-0", "pin-1"}
    split.report(4 * hour)
    assert not split.found


@pytest.mark.parametrize("shares", [False, True])
def test_readings_that_expire_before_they_are_rekeyed_are_counted(make_rig, shares, caplog):
    rig, stop = make_rig(partitions=None, rekey=True), Event()
    topics.initialise(rig.fleet.client, rig.topics, 1, None, shares_rekeying=shares)
    wait_for(lambda: topics.exists(rig.fleet.client, rig.topics.rules))
    fleet, losses = rig.fleet, metrics.LOSSES.labels("expired_readings")._value
    send(rig, readings(10), "sensor")
    with closing(clients.consumer(rig.settings, rekey.GROUP)) as copier:
        copier.commit(offsets=[TopicPartition(rig.topics.readings, 0, 5)], asynchronous=False)
        cuts = fleet.client.delete_records([TopicPartition(rig.topics.readings, 0, 30)])
        assert [each.result().low_watermark for each in cuts.values()] == [30]
    before, follower = losses.get(), SimpleNamespace(devices=None, has_notices=False)
    job = service.in_thread(lambda: rekey.run(fleet.settings, follower, stop))
    try:
        wait_for(
            lambda: sum(len(orjson.loads(it.value())) for it in rig.read(fleet.topics.scored)) == 10
        )
    finally:
        stop.set()
        job.result()
    assert losses.get() - before == 25 and "25 messages expired" in caplog.text


@pytest.mark.long
def test_scorers_share_the_rekeying_in_step_and_copy_each_reading_once(make_rig):
    rig, sensors, rows = make_rig(partitions=None), 40, 150
    init(rig, "--partitions", "4", "--share-rekeying")
    keyed, scorers = f"{rig.settings.prefix}.keyed", [rig.start("scorer") for _ in range(2)]

    def shares():
        lines = (re.findall(r"Re-keying partitions (.*)", it.log.read_text()) for it in scorers)
        return [len(orjson.loads(each[-1])) for each in lines if each]

    def copied():
        found = (each for message in rig.read(keyed) for each in orjson.loads(message.value()))
        return [(it["group"], it["sensor"], parse_time(it["ts"])) for it in found]

    def send_backlog(found):
        """In one transaction, so that all is there at once. A row is a minute of Kafka's time."""
        began = service.now() // 1000 - 86_400_000
        records = (
            Record(
                rig.topics.readings,
                it.sensor.encode(),
                it.to_json(),
                millis=began + (it.ts - time_of(0)) // 5000,
            )
            for it in found
        )
        Transactor(rig.settings, f"{rig.settings.prefix}.upstream", Event()).commit(records)

    wait_for(lambda: shares() == [2, 2])
    send_backlog(readings(rows, sensors))
    wait_for(lambda: len(copied()) >= rows * sensors)
    assert all(each.metric("rekeyed_messages_total") for each in scorers)
    for group in ("pin-0", "pin-1"):
        times = np.array([ts for own, _, ts in copied() if own == group])
        assert (np.maximum.accumulate(times) - times).max() <= time_of(1) - time_of(0)
    send_backlog(readings(rows, sensors, rows))
    scorers[0].stop()
    wait_for(lambda: len(copied()) >= 2 * rows * sensors)
    for sensor in {each.sensor for each in readings(1, sensors)}:
        assert [ts for _, own, ts in copied() if own == sensor] == list(
            map(time_of, range(2 * rows))
        )
