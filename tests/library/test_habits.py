"""Sensors with states and rare events. No starter was trained on these generators."""

import numpy as np
import pytest

from sapwood import Recording, backtest
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import recording, row_of, together


def once_it_recurs(alert):
    return "normal" if alert.basis == "recurring" else None


def sawtooth(rng, events, climb=1, count=6000):
    """A level that sinks at a varying pace, and is brought back over `climb` readings."""
    pace = 0.06 * np.exp(np.convolve(rng.normal(size=count + 199), np.hanning(200) / 30, "valid"))
    level, values, starts, rising = 80.0, np.zeros(count), [], 0
    for at in range(count):
        if not rising and level < 30 and len(starts) < events:
            starts.append(at)
            rising, rise = climb, (rng.uniform(76, 84) - level) / climb
        level, rising = (level + rise, rising - 1) if rising else (level - pace[at], 0)
        values[at] = level
    return values + rng.normal(0, 0.12, count), starts


@pytest.mark.parametrize(
    ("climb", "sign"), [(1, 1), (6, 1), (1, -1)], ids=["tank", "battery", "bin"]
)
@on_seeds(0.9)
def test_refills_cost_one_answer_and_a_leak_still_alerts(climb, sign, seed):
    values, starts = sawtooth(np.random.default_rng(seed), 7, climb, 9000)
    leak = starts[6] + 150
    values[leak:] -= np.minimum(1.5 * np.arange(len(values) - leak), 35)
    source = recording((100 * (sign < 0) + sign * values[: leak + 100]).round(1))
    for operator in (None, once_it_recurs):
        found = backtest([source], operator=operator).anomalies
        [recurring] = (at for at, each in enumerate(found) if each.basis == "recurring")
        alert, *_ = found[recurring + 1 :]
        assert leak <= row_of(alert) <= leak + 12


def pump(rng, count=20_000):
    is_on, at = np.zeros(count, bool), 0
    while (at := at + rng.integers(360, 840)) < count:
        is_on[at : at + rng.integers(2, 5)] = True
    return is_on


def each_minute(values):
    times = time_of(0) + 60 * 10**6 * np.arange(len(values))
    found = backtest(
        [Recording.single("s", times, np.asarray(values, float))], operator=once_it_recurs
    ).anomalies
    return [
        (int(times.searchsorted(each.ts)), each.reason) for each in found if each.ts > times[3000]
    ]


@pytest.mark.parametrize("reads", ["state", "watts", "standby"])
@on_seeds(0.9)
def test_a_pump_costs_one_answer_and_alerts_when_it_sticks_on(reads, seed):
    rng = np.random.default_rng(seed)
    is_on = pump(rng)
    is_on[17_000:17_400] = True
    idle = rng.normal(3, 0.2, len(is_on)) * (reads == "standby")
    values = (
        is_on
        if reads == "state"
        else np.where(is_on, rng.normal(620, 9, len(is_on)), idle).round(1)
    )
    [(row, reason)] = each_minute(values)
    assert 17_000 < row <= 17_030 and "longe" in reason


@on_seeds(0.9)
def test_a_pump_that_is_mostly_on_is_not_said_to_run_while_it_stands(seed):
    is_off = pump(np.random.default_rng(seed))
    is_off[17_000:17_400] = True
    row, reason = each_minute(~is_off)[-1]
    assert 17_000 < row <= 17_030 and reason.startswith("It has been low for")


@pytest.mark.parametrize(("factor", "said"), [(1.4, "reached 8"), (0.5, "only 3"), (0, "steady")])
@on_seeds(0.9)
def test_a_run_is_judged_against_the_other_runs(factor, said, seed):
    rng = np.random.default_rng(seed)
    values = pump(rng) * rng.normal(620, 5, 20_000)
    values[16_000:] *= factor
    (row, reason), *_ = each_minute(values.round(1))
    assert 16_000 <= row < 18_000 and said in reason


def rain(rng, count=11_000):
    """Four tipping buckets, and the rows at which storms of some weight begin."""
    rate, at, storms = np.zeros(count + 100), 0, []
    while (at := at + 100 + int(rng.exponential(200))) < count:
        length = rng.integers(6, 50)
        shape = np.convolve(rng.exponential(size=length + 4), np.hanning(5) / 2, "valid")
        rate[at : at + length] = shape * (weight := rng.lognormal(-0.7, 0.6))
        storms += [at] * bool(weight > 0.4 and length > 12)
    totals = (rate[:count] * rng.normal(1, 0.12, (4, count)).clip(0)).cumsum(axis=1)
    return np.diff(totals // 0.2, prepend=0) / 5, storms


@on_seeds(0.9)
def test_rain_costs_one_answer_and_a_clogged_gauge_is_blamed(seed):
    gauges, storms = rain(np.random.default_rng(seed))
    gauges[0, 8000:] = 0
    answered = []

    def operator(alert):
        answered.extend([alert] * (alert.basis == "recurring" and not answered))
        return "normal" if alert in answered else None

    alerts = backtest([together(*gauges, kind="rain")], operator=operator).anomalies
    found = [each for each in alerts if row_of(each) > max([1750, *map(row_of, answered)]) + 50]
    third = [*(at for at in storms if at > 8000), *[11_000] * 3][2]
    assert (
        found and {each.sensor for each in found} == {"pin/a"} and 8000 < row_of(found[0]) < third
    )


@on_seeds(0.9)
def test_a_gauge_that_runs_far_past_its_record_in_dry_weather_alerts(seed):
    gauges, _ = rain(np.random.default_rng(seed))
    at = next(at for at in range(9000, 11_000) if not gauges[:, at - 9 : at + 9].any())
    gauges[0, at] = 11 * gauges[0].max()
    found = [each for each in backtest([together(*gauges)]).anomalies if row_of(each) >= at]
    assert found and found[0].sensor == "pin/a" and row_of(found[0]) == at
