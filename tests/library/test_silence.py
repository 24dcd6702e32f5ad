"""Silence of sensors whose clocks are off, and of those that report on change."""

import numpy as np
import pytest

from sapwood import Reading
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
