"""Sensors whose clocks are off, or that report on change, are found silent or counted."""

import time

import orjson
import pytest

from sapwood import Reading
from sapwood.messages.times import SECOND
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy

OFF = {"ahead": 1800 * SECOND, "behind": -7200 * SECOND}


def send_round(rig, stamps_kafka=False):
    """Some producers, such as Telegraf, give a message the time of its reading."""
    for sensor, off in OFF.items():
        ts = service.now() + off
        message = Reading(sensor, ts, 1.0).to_json()
        millis = ts // 1000 * stamps_kafka
        rig.fleet.send([Record(rig.topics.readings, b"key", message, millis=millis)])
    time.sleep(0.2)


def silent(rig):
    return {each.sensor for each in rig.alerts(cause="stopped", status="firing")} - {
        each.sensor for each in rig.alerts(cause="stopped", status="resolved")
    }


@pytest.mark.parametrize("stamps_kafka", [False, True])
def test_a_wrong_clock_is_watched_across_a_takeover_and_a_replay_is_not(make_rig, stamps_kafka):
    rig = make_rig(partitions=1, min_silence_seconds=8)
    scorer = rig.start("scorer").ready()
    for _ in range(10):
        send_round(rig, stamps_kafka)
    # In one message, so that three are unwatched only once the two others are watched.
    replayed = [Reading(name, time_of(at), 1.0).to_dict() for at in range(300) for name in "abc"]
    rig.send_raw(rig.topics.readings, orjson.dumps(replayed))
    wait_for(lambda: send_round(rig, stamps_kafka) or scorer.metric("unwatched_sensors") == 3)
    drain(rig)
    scorer.stop()
    scorer = rig.start("scorer").ready()
    wait_for(lambda: silent(rig) == OFF.keys())
    wait_for(lambda: scorer.metric("unwatched_sensors") == 3)


def test_a_wrong_clock_that_came_and_went_while_no_scorer_ran_is_silent(make_rig):
    rig = make_rig(partitions=1, min_silence_seconds=2)
    scorer = rig.start("scorer").ready()
    rig.send_series("replayed", noisy(300))
    drain(rig)
    scorer.stop()
    rig.send_series("replayed in the backlog", noisy(300))
    for _ in range(30):
        send_round(rig)
    rig.start("scorer")
    wait_for(lambda: silent(rig) == OFF.keys())


def test_a_lone_sensor_on_change_that_is_too_new_to_watch_is_counted_and_said(make_rig):
    rig = make_rig(partitions=1)
    scorer = rig.start("scorer")
    message = {"sensor": "door", "value": 1, "on_change": True}
    rig.send_raw(rig.topics.readings, orjson.dumps(message))
    scorer.logged("cannot be watched for silence").logged("only on change")
    assert scorer.metric("unwatched_sensors") == 1
