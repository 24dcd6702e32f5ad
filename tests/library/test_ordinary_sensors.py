"""Everyday sensors that are no steady level with noise. None needs a setting."""

import numpy as np
import pytest

from sapwood import Recording, backtest
from sapwood.simulation import ordinary
from tests.support.seeds import SEEDS, on_seeds

DAY = 86_400


def timeline(count, period):
    return 1_767_225_600.0 + period * np.arange(count)


def rows_alerting(seconds, values, first=0):
    found = backtest([Recording.single("s", seconds * 1e6, values)]).anomalies
    return [row for each in found if (row := int(seconds.searchsorted(each.ts / 1e6))) >= first]


@on_seeds(0.8)
def test_a_weekday_at_zero_in_daily_data(seed):
    seconds, rng = timeline(400, DAY), np.random.default_rng(seed)
    is_weekend = np.arange(400) % 7 >= 5
    values = np.where(is_weekend, rng.normal(60, 8, 400), rng.normal(900, 30, 400)).round()
    values[310] = 0
    assert rows_alerting(seconds, values, 30) == [310]


@on_seeds(0.9)
def test_a_frozen_thermometer(seed):
    seconds, rng = timeline(3400, 900), np.random.default_rng(seed)
    fronts = np.convolve(rng.normal(size=3400 + 299), np.hanning(300) / 3, "valid")
    sun = np.maximum(np.sin(seconds / DAY * 2 * np.pi), -0.4) * rng.uniform(3, 8)
    values = (12 + fronts + sun + rng.normal(0, 0.15, 3400)).round(1)
    values[2900:2948] = values[2900]
    assert 2900 < min(rows_alerting(seconds, values, 2800), default=0) <= 2924


@pytest.mark.parametrize("every", [20, 60])
@on_seeds(0.9)
def test_a_pulse_that_stops(seed, every):
    values = np.random.default_rng(seed).normal(5, 0.2, 4000).round(2)
    values[:3000:every] += 20
    seconds = timeline(4000, 900)
    found = backtest([Recording.single("s", seconds * 1e6, values)]).anomalies
    # The pulses themselves are one recurring incident, whenever that opens.
    assert sum(each.basis == "recurring" for each in found) <= 1
    rows = [seconds.searchsorted(each.ts / 1e6) for each in found if each.basis != "recurring"]
    assert 3000 <= min(row for row in rows if row >= 500) <= 3000 + 2 * every


@on_seeds(0.45)
def test_a_machine_that_runs_on_some_days_is_quiet_after_its_first_week(seed):
    rng = np.random.default_rng(seed)
    values, programme = rng.normal(2, 0.2, 40 * 288), np.repeat([1500, 150, 300, 700], [4, 8, 3, 3])
    for day in (day for day in range(1, 40) if day % 7 in (1, 2, 4, 6)):
        start = 288 * day + rng.integers(90, 240)
        values[start : start + len(programme)] = programme * rng.normal(1, 0.03, len(programme))
    assert rows_alerting(timeline(len(values), 300), values.round(1), 7 * 288) == []


@pytest.mark.parametrize("kind", ["water-meter", "wind-vane"])
def test_what_is_used_now_and_then_or_wraps_keeps_the_rate_of_healthy_sensors(kind):
    seconds, generators = timeline(7000, 300), map(np.random.default_rng, SEEDS)
    found = [rows_alerting(seconds, ordinary.KINDS[kind](seconds, rng), 2000) for rng in generators]
    assert sum(map(len, found)) <= len(SEEDS) * 5000 / 10_000


@on_seeds(0.9)
def test_a_meter_that_resets_at_midnight_shows_only_its_surge(seed):
    seconds, rises = timeline(4000, 900), np.random.default_rng(seed).normal(1, 0.1, 4000)
    rises[3500:3508] *= 5
    values = np.cumsum(np.resize(rises, (42, 96)), axis=1).ravel()[:4000].round(2)
    assert rows_alerting(seconds, values, 2 * 96) == [3500]


@pytest.mark.parametrize("full", [1000, 4096, 360])
@on_seeds(0.85)
def test_a_meter_that_rolls_over_shows_only_its_stall(seed, full):
    rises = np.random.default_rng(seed).normal(3, 0.3, 4000)
    rises[3500:3540] = 0
    assert rows_alerting(timeline(4000, 900), ((100 + np.cumsum(rises)) % full).round(2), 100) == [
        3500
    ]


@pytest.mark.parametrize(("level", "low", "noise"), [(6.1, 0.1, 0.05), (352, 5, 2)])
@on_seeds(0.85)
def test_a_fall_of_nearly_a_full_circle_is_no_wrap(seed, level, low, noise):
    rng = np.random.default_rng(seed)
    values = np.minimum(rng.normal(level, noise, 3000), level + 3 * noise)
    for start in (1000, 1700, 2400):
        values[start : start + 30] = rng.normal(low, noise / 4, 30)
    found = backtest([Recording.single("s", timeline(3000, 60) * 1e6, values.round(2))]).anomalies
    assert [each.value for each in found] == values[[1000, 1700, 2400]].round(2).tolist()
    assert [each.basis for each in found] == ["change", "change", "recurring"]
    assert {each.severity for each in found} == {"critical"}


@on_seeds(0.85)
def test_a_meters_resets_alert_twice_and_then_recur(seed):
    rises = np.random.default_rng(seed).normal(5.5, 0.4, (7, 1000))
    values = np.cumsum(rises, axis=1).ravel().round(2)
    found = backtest([Recording.single("s", timeline(7000, 60) * 1e6, values)]).anomalies
    assert [each.value for each in found] == values[[1000, 2000, 3000]].tolist()
    assert [each.basis for each in found] == ["change", "change", "recurring"]
    assert not any("rise of -" in each.reason for each in found)
