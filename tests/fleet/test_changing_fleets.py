"""Sensors that are retired, that move, that crowd others out, or whose zone changes."""

import signal

import orjson

from sapwood import Reading
from sapwood.messages.times import format_time
from sapwood_fleet.kafka.writing import Record
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy
from tests.support.speaker import Speaker


def listed(rig):
    return [each["sensor"] for each in rig.ask("sensors", "list")]


def taken_over(rig, scorer):
    drain(rig)
    scorer.stop(signal.SIGKILL)
    return rig.start("scorer").ready()


def test_a_retired_sensor_is_closed_and_no_takeover_brings_it_back(make_rig):
    rig = make_rig(partitions=1)
    scorer = rig.start("scorer")
    for name in ("old[1]/a", "old[1]/b", "kept"):
        rig.send_series(name, noisy(601, at_600=30))
    wait_for(lambda: len(listed(rig)) == 3 and len(rig.alerts()) == 3)
    assert "no sensor matches" in rig.run("sensors", "retire", "new*", code=2).stderr
    assert rig.ask("sensors", "retire", "old[1]/*") == {"retired": ["old[1]/a", "old[1]/b"]}
    wait_for(lambda: len(rig.alerts(ending="retired")) == 2)
    successor = taken_over(rig, scorer)
    rig.send_series("kept", noisy(50), 601)
    wait_for(lambda: rig.alerts(ending="recovered") and successor.metric("sensors"))
    assert successor.metric("sensors") == 1 and listed(rig) == ["kept"] and len(rig.alerts()) == 6


def test_a_silence_ends_when_its_sensor_turns_up_in_another_partition(make_rig):
    rig = make_rig(partitions=2, min_silence_seconds=2)
    scorer = rig.start("scorer").ready()
    with Speaker(rig, "moves", "stops", partition=0):
        wait_for(lambda: scorer.metric("readings_total", outcome="accepted") >= 24)
    wait_for(lambda: scorer.metric("open_incidents", type="silence") == 2)
    with Speaker(rig, "moves", partition=1):
        [closed] = wait_for(lambda: rig.alerts(ending="retired"))
        wait_for(lambda: listed(rig) == ["moves", "stops"])
    assert closed.sensor == "moves" and "moved" in closed.reason


def test_sensors_seen_once_give_way_and_stay_away(make_rig):
    rig = make_rig(partitions=2, max_sensors=300)
    scorer = rig.start("scorer")
    rig.send(Reading(f"junk-{number}", time_of(0), 1.0) for number in range(900))
    drain(rig)
    rig.send_series("real", noisy(300))
    wait_for(lambda: "real" in listed(rig) and len(listed(rig)) == 300)
    successor = taken_over(rig, scorer)
    rig.send_series("real", noisy(700, at_600=30)[300:], 300)
    assert wait_for(rig.alerts)[0].sensor == "real"
    wait_for(lambda: len(successor.samples("sensors")) == 2)
    assert successor.metric("sensors") == 300 and not successor.metric("losses_total")


def test_a_flood_of_kinds_locks_no_real_kind_out(make_rig):
    rig = make_rig(partitions=1)
    rig.start("scorer")
    for count in (100_000, 4096):
        fields = ",".join(f"f{number}=1" for number in range(count))
        rig.send_raw(rig.topics.readings, f"wide {fields}".encode())
    drain(rig)
    rig.send_series("real", noisy(700, at_600=30), kind="new")
    assert wait_for(rig.alerts)[0].kind == "new"
    assert "too_many_kinds" in [each["cause"] for each in rig.ask("dead-letters")]


def test_a_gap_in_a_backlog_is_a_silence_only_if_others_reported(make_rig):
    rig = make_rig(partitions=1)
    rig.send(
        Reading(name, time_of(at), 1.0)
        for at in (*range(900), *range(1200, 1300))
        for name in "abc"
        if not (name == "b" and 300 <= at < 700)
    )
    scorer = rig.start("scorer")
    drain(rig)
    assert [(each.sensor, each.type, each.status) for each in rig.alerts()] == [
        ("b", "silence", "firing"),
        ("b", "silence", "resolved"),
    ]
    wait_for(lambda: scorer.metric("suppressed_total", cause="shared_gap") == 3)


def test_changing_the_timezone_opens_no_silence(make_rig):
    rig = make_rig(partitions=1)
    values = noisy(21_000, at_20900=30).tolist()

    def send(first, end):
        readings = (
            {"sensor": name, "ts": format_time(time_of(0) + at * 10**7)[:cut], "value": values[at]}
            for at in range(first, end)
            for name, cut in (("local", -1), ("zoned", None))
        )
        rig.fleet.send(Record(rig.topics.readings, b"key", orjson.dumps(each)) for each in readings)
        drain(rig)

    scorer = rig.start("scorer")
    send(0, 20_000)
    scorer.stop()
    scorer = rig.start("scorer", "--timezone", "Asia/Tokyo")
    send(20_000, 21_000)
    assert not rig.alerts(type="silence") and not scorer.metric("readings_total", outcome="late")
    assert {each.sensor for each in rig.alerts() if each.value > 70} == {"local", "zoned"}
