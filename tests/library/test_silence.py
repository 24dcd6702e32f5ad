"""Silence of sensors whose clocks are off, and of those that report on change."""

import numpy as np
import pytest

from sapwood import Reading, Recording, backtest
from sapwood.messages.reading import Batch
from sapwood.sensors.arrivals import Arrival
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.stored import new_engine

MINUTE = 60 * 10**6
HOUR, DAY = 60 * MINUTE, 1440 * MINUTE
START = time_of(0)


def deliver(engine, now, readings, on_change=False):
    """As a scorer that is up to date does. Gives the silences that were due before."""
    alerts, batch = engine.silences.sweep(now, 0), Batch.of(readings)
    changing = batch if on_change else None
    observed = engine.process(batch, Arrival(now, now), on_change=changing).observed
    engine.table.note_pace(observed.readings, observed.outcomes, np.full(len(batch), now))
    return [each.sensor for each in alerts]


def silent(engine, now):
    return sorted(each.sensor for each in engine.silences.sweep(now, 0))


def taken_over(engine):
    other = new_engine()
    other.load_page(engine.pack_page(0))
    other.table.registry.reindex()
    return other


@pytest.mark.parametrize("off", [6 * MINUTE, -6 * MINUTE, 9 * HOUR, -400 * DAY])
@on_seeds(1.0)
def test_a_sensor_whose_clock_is_off_and_drifts_is_silent_when_it_stops(off, seed):
    engine, delays = new_engine(), np.random.default_rng(seed).integers(MINUTE // 4, size=12)
    for at, delay in enumerate(delays.tolist()):
        now, ts = START + at * MINUTE + delay, START + off + at * (MINUTE + 10**5)
        assert not deliver(engine, now, [Reading("s", ts, 1.0)])
    for each in (taken_over(engine), engine):
        assert not each.silences.unwatched() and not silent(each, now + 3 * MINUTE)
        assert silent(each, now + 5 * MINUTE) == ["s"]


@pytest.mark.parametrize("late", [0, 3 * HOUR])
@on_seeds(1.0)
def test_a_gateway_that_delivers_in_batches_is_silent_only_when_it_misses_some(late, seed):
    engine, raised = new_engine(), []
    ends = np.random.default_rng(seed).integers(45, 75, 12).cumsum().tolist()
    for start, end in zip([0, *ends], ends, strict=False):
        now = START + end * MINUTE + late
        readings = [Reading("s", START + at * MINUTE, 1.0) for at in range(start, end)]
        raised.append(deliver(engine, now, readings))
    assert not any(raised[0 if late else 5 :])
    assert not silent(engine, now + 80 * MINUTE) and silent(engine, now + 4 * HOUR) == ["s"]


def test_one_outage_with_a_backlog_does_not_lengthen_the_wait():
    engine = new_engine()
    for at in range(400):
        deliver(engine, now := START + max(at, 399 * (at > 99)) * MINUTE, [reading_at(at)])
    assert silent(engine, now + 5 * MINUTE) == ["s"]


def reading_at(minute, sensor="s", value=1.0, group=""):
    return Reading(sensor, START + round(minute * MINUTE), value, "", group)


@pytest.mark.parametrize("speed", [0.5, 2, 60, 10**6])
def test_a_replay_that_pauses_and_ends_raises_no_silence_and_is_counted(speed):
    engine = new_engine()
    for at in range(200):
        pauses = (at >= 60) * HOUR + (at >= 120) * DAY
        now = START + 90 * DAY + round(at * MINUTE / speed) + pauses
        assert not deliver(engine, now, [reading_at(at)])
    assert not silent(engine, now + 9 * DAY) and engine.silences.unwatched().total() == 1


def test_readings_that_were_lost_are_told_by_arrival_and_not_by_a_wrong_clock():
    for off, trusted_from, expected in ((HOUR, 5, ["s"]), (-HOUR, 25, [])):
        engine = new_engine()
        for at in range(20):
            deliver(engine, START + off + at * MINUTE, [reading_at(at)])
        alerts = engine.silences.sweep(START + DAY, 0, START + off + trusted_from * MINUTE)
        assert [each.sensor for each in alerts] == expected


def office_hours(seed, days):
    """The minutes at which a door moves: from 8 to 18 o'clock, five days in seven."""
    rng = np.random.default_rng(seed)
    return np.concatenate(
        [
            day * 1440 + np.sort(rng.uniform(480, 1080, 12))
            for day in range(days)
            if day % 7 not in (5, 6)
        ]
    ).tolist()


@on_seeds(1.0)
def test_a_lone_sensor_on_change_outlasts_nights_and_weekends_and_is_found_when_it_stops(seed):
    engine = new_engine()
    for at, minute in enumerate(office_hours(seed, 17)):
        reading = reading_at(minute, "door", at % 2)
        assert not deliver(engine, reading.ts, [reading], on_change=True)
    for each in (taken_over(engine), engine):
        assert not each.silences.unwatched() and not silent(each, reading.ts + 7 * DAY)
        assert silent(each, reading.ts + 15 * DAY) == ["door"]


@pytest.mark.parametrize("group", ["", "tank"])
def test_a_busy_sensor_on_change_is_silent_within_the_hour_though_strangers_report(group):
    engine, raised = new_engine(), {}
    for minute in range(0, 3000, 5):
        readings = [reading_at(minute, "other", minute), reading_at(minute, "third", minute, "g")]
        readings += [reading_at(minute, "level", minute, group)] * (minute <= 2000)
        raised |= dict.fromkeys(deliver(engine, readings[0].ts, readings, on_change=True), minute)
    assert raised == {"level": 2030}


def test_a_sensor_on_change_is_quiet_for_as_long_as_its_group_reports():
    engine = new_engine()
    for hour in range(200):
        readings = [reading_at(60 * hour, "flow", hour, "g")]
        readings += [reading_at(60 * hour, "setpoint", hour, "g")] * (hour < 30)
        assert not deliver(engine, readings[0].ts, readings, on_change=True)


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_backtest_finds_a_sensor_on_change_that_stopped_among_strangers(is_declared):
    changes = np.tile([1, 3, 3, 9], 100).cumsum()
    times = np.concatenate([changes, np.arange(3000)])
    order, sensors = times.argsort(kind="stable"), [("level", "", ""), ("other", "", "")]
    which, times = (order >= len(changes)).astype(int), START + times[order] * MINUTE
    recording = Recording("r", sensors, which, times, order * 0.5, is_on_change=is_declared)
    [alert] = [each for each in backtest([recording]).alerts if each.type == "silence"]
    assert alert.sensor == "level" and alert.ts - alert.context[-1][0] <= 45 * MINUTE


def test_a_sensor_that_would_be_forgotten_before_its_wait_ends_is_counted():
    engine = new_engine()
    for at, day in enumerate([0, 1, 2, 3, 4, 5, 6, 15]):
        reading = reading_at(1440 * day, "valve", at % 2)
        deliver(engine, reading.ts, [reading], on_change=True)
    [(cause, count)] = engine.silences.unwatched().items()
    assert count == 1 and "forget_after_days" in cause


@on_seeds(1.0)
def test_a_backtest_raises_the_silence_that_a_lone_sensor_on_change_raised_live(seed):
    minutes = [each for each in office_hours(seed, 45) if not 17 * 1440 < each < 38 * 1440]
    readings = [reading_at(each, "door", at % 2) for at, each in enumerate(minutes)]
    engine, live = new_engine(), []
    for each in readings:
        live += engine.silences.sweep(each.ts, 0)
        deliver(engine, each.ts, [each], on_change=True)
    batch = Batch.of(readings)
    columns = np.zeros(len(batch), int), batch.times, batch.values
    found = backtest([Recording("r", [("door", "", "")], *columns, is_on_change=True)]).alerts
    silences = [(each.id, each.status) for each in found if each.type == "silence"]
    assert silences == [(each.id, status) for each in live for status in ("firing", "resolved")]
    assert len(live) == 1
