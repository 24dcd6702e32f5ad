"""Judging a machine against its healthy past."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Baseline, Config, InputError, backtest, parse_rules
from sapwood.baselines.published import Baselines
from sapwood.baselines.review import review
from sapwood.baselines.rows import HealthyRows, more_rows
from sapwood.baselines.teaching import Answered, refitted, teach
from sapwood.baselines.trace import EXACT_POINTS, Trace
from sapwood.evaluation import declaring
from sapwood.sensors.arrivals import Arrival
from sapwood.simulation import wearing
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import noisy, recording, related, row_of, together
from tests.support.stored import new_engine
from tests.support.turbine import HEALTHY, judged, machine, turbine


def story(result):
    return [
        (row_of(each), each.sensor, each.ending)
        for each in result.alerts
        if each.basis == "baseline"
    ]


def bearing_alerts(result):
    return [row_of(each) for each in result.anomalies if each.sensor == "t1/bearing"]


def warm_bearing(seed, *stretches):
    columns = turbine(seed)
    for start, end, size in stretches:
        columns["bearing"][start:end] += size
    return columns


@on_seeds(0.85)
def test_one_incident_blames_the_sensor_and_lasts_as_long_as_the_fault(seed):
    result = judged(warm_bearing(seed, (2200, 2800, 5)))
    told = story(result)
    if len(told) > 2:  # The fault hides no false alert, and must add none.
        false = {(row // 10, sensor) for row, sensor, _ in story(judged(warm_bearing(seed)))}
        told = [each for each in told if (each[0] // 10, each[1]) not in false]
    (opened, sensor, _), (ended, _, ending) = told
    assert (
        (sensor, ending) == ("t1/bearing", "recovered")
        and 2200 <= opened < 2215
        and 2800 < ended < 2830
    )
    [opening] = (each for each in result.anomalies if each.sensor == sensor)
    first = opening.contributors[0]
    assert (first.sensor, first.value) == (
        sensor,
        opening.value,
    ) and 4 < first.value - first.usual < 6
    assert "t1/wind" not in [each.sensor for each in opening.contributors]


def test_the_reason_gives_the_healthy_range_in_units():
    columns = turbine(0)
    columns["wind"][2500:2520], columns["power"][2500:2520] = 10, 0
    columns["bearing"][2500:2520], columns["speed"][2500:2520] = 54, 14
    opening = next(each for each in judged(columns).anomalies if each.basis == "baseline")
    said = re.fullmatch(r"power read 0; with .* at .*, (\S+) to (\S+) is healthy.", opening.reason)
    assert list(map(float, said.groups())) == pytest.approx(opening.expected, rel=0.01)
    assert 0 < opening.expected[0] < 1394 < opening.expected[1]


@on_seeds(0.9)
def test_wear_is_found_by_the_baseline_alone(seed):
    days = [wearing.day(0, number, seed) for number in range(9)]
    opening, *worse = backtest(days, baselines=[Baseline.of(wearing.healthy(0, seed))]).anomalies
    assert [(each.sensor, each.severity) for each in worse] in ([], [(opening.sensor, "critical")])
    assert opening.sensor == "pump-1/flow" and opening.ts > wearing.WEARS_FROM * 86_400e6
    assert not backtest(days).anomalies


@on_seeds(0.9)
def test_an_input_that_leaps_out_of_its_range_is_one_incident_and_draws_a_warning(seed):
    columns = turbine(seed)
    columns["wind"][2400:], columns["power"][2400:] = noisy(600, seed, 25), 0
    result, source = judged(columns), machine(columns)
    [(opened, sensor, _)] = (each for each in story(result) if each[0] >= 2400)
    assert sensor == "t1/wind" and opened < 2410
    warnings = declaring.warnings(Baseline.fit(source, HEALTHY, ["wind"]), [source], Config())
    assert "does not cover the data after it" in warnings[-1]


@on_seeds(0.9)
def test_a_silent_partner_neither_alerts_nor_blinds(seed):
    columns = warm_bearing(seed, (2600, 3000, 6))
    columns["power"][2200:] = np.nan
    columns["speed"][np.random.default_rng(seed).random(3000) < 0.1] = np.nan
    [(opened, sensor, _)] = story(judged(columns))
    assert sensor == "t1/bearing" and 2600 <= opened < 2620


@on_seeds(0.9)
def test_states_constants_meters_angles_and_slow_sensors_are_quiet_until_one_fails(seed):
    columns, rows = turbine(seed), np.arange(3000)
    rises = columns["power"].clip(0) / 12
    rises[2700:] *= 0.5
    columns |= {
        "is_high": (columns["wind"] > 9).astype(float),
        "setting": np.where(rows == 2300, 50.1, 50.0),
        "energy": 1e6 + np.cumsum(rises),
        "heading": (noisy(3000, seed, 0) * 10 + 30 * np.sin(rows / 9)) % 360,
        "oil": np.where(rows % 12 == 0, noisy(3000, seed), np.nan),
    }
    columns["setting"] += 0.1
    (opened, sensor, _), *_ = story(judged(columns))
    assert sensor == "t1/energy" and 2700 <= opened < 2750


@on_seeds(0.9)
def test_one_sensor_can_have_a_baseline(seed):
    source = recording(noisy(3000, seed) + np.clip(np.arange(3000) - 2000, 0, None) / 150)
    alerts = backtest([source], baselines=[Baseline.fit(source, HEALTHY)]).alerts
    assert row_of(alerts[0]) > 2150 and row_of(alerts[-1]) < 2600 and not alerts[-1].ending


def test_a_group_of_hundreds_blames_the_right_sensor():
    columns = [each for block in range(20) for each in related(700, block, 10)]
    columns[137][600:] += 8
    source = machine({f"s{at}": each for at, each in enumerate(columns)})
    result = backtest([source], baselines=[Baseline.fit(source, [(time_of(0), time_of(549))])])
    assert [(each.sensor, row_of(each) // 10) for each in result.anomalies] == [("t1/s137", 60)]


@on_seeds(0.9)
def test_the_floor_and_the_rules_apply(seed):
    columns = warm_bearing(seed, (2200, 2201, 500), (2400, 3000, 6))
    rules = parse_rules(f"maintenance group t1 from {time_of(2390)} until {time_of(2500)}")
    assert [row // 20 for row in bearing_alerts(judged(columns, rules=rules))] == [110, 125]
    tolerated = judged(columns, rules=parse_rules("tolerate sensor t1/bearing 20"))
    assert bearing_alerts(tolerated) == [2200]
    assert not [row for row, sensor, _ in story(tolerated) if row > 2300 and sensor == "t1/power"]


@on_seeds(0.9)
def test_one_not_real_teaches_a_mode_and_hides_nothing_worse(seed):
    columns = warm_bearing(
        seed, (2100, 2200, 5), (2300, 2400, 5), (2500, 2600, 13), (2700, 2800, -5)
    )
    first_only = lambda alert: "normal" if alert.opened < time_of(2250) else None  # noqa: E731
    opened = [
        row // 100 for row, _, ending in story(judged(columns, operator=first_only)) if not ending
    ]
    assert opened == [21, 25, 27]


@on_seeds(0.8)
def test_a_missed_fault_tightens_its_limits_or_it_says_why_not(seed):
    source = machine(warm_bearing(seed, (2200, 2300, 0.7), (2700, 2800, 0.7)))
    before = Baseline.fit(source, HEALTHY, ["wind"])
    after, effect, _ = teach(
        before,
        Answered("m", "t1/bearing", time_of(2200), time_of(2300), 1, was_missed=True),
        [source],
    )
    assert "tighter limits" in effect or "finds the like" in effect
    assert any(
        time_of(2700) <= start < time_of(2800) for start, _ in review(after, [source]).incidents
    )
    _, effect, _ = teach(
        before,
        Answered("h", "t1/speed", time_of(2500), time_of(2500), 1, was_missed=True),
        [source],
    )
    assert "cannot" in effect


def test_a_real_fault_is_taken_out_of_the_healthy_rows_and_kept_out():
    source = machine(warm_bearing(0, (1000, 1200, 6), (2500, 2700, 4)))
    before = Baseline.fit(source, HEALTHY, ["wind"], keep_all=True)
    after, *_ = teach(
        before,
        Answered("m", "t1/bearing", time_of(1000), time_of(1200), 1, was_missed=True),
        [source],
    )
    assert [(start - time_of(0)) // 300e8 for start, _ in review(after, [source]).incidents] == [
        10,
        25,
    ]
    assert (after.gauges["limits"][0, :3] < before.gauges["limits"][0, :3] / 2).all()
    sample = HealthyRows.from_bytes(after.sample)
    again = refitted(sample.joined(more_rows(sample, [source], HEALTHY)), after.adjustments, [])
    assert again.declared.stretches == after.declared.stretches != HEALTHY


@settings(max_examples=15)
@given(st.integers(1, 500), st.integers(0, 12_000))
def test_batches_and_a_new_version_change_no_alert(size, renewed_at):
    columns = warm_bearing(1, (2200, 2500, 5), (2700, 2720, -9))
    source, engine = machine(columns), new_engine()
    baseline, alerts = Baseline.fit(source, HEALTHY, ["wind"]), []
    engine.machines.baselines = Baselines([baseline])
    edges = [0, *range(8000, len(source), size), len(source)]
    for start, end in itertools.pairwise(edges):
        if start <= renewed_at < end:
            alerts += engine.take_baselines(Baselines([Baseline.from_bytes(baseline.to_bytes())]))
        alerts += engine.process(source.batch(start, end), Arrival()).alerts
    expected = [each for each in judged(columns).alerts if each.basis == "baseline"]
    assert [each for each in alerts if each.basis == "baseline"] == expected and len(expected) == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"group": "Pin"}, "no group 'Pin'; the nearest: 'pin'"),
        ({"inputs": ["wind"]}, "no sensor 'wind'"),
        ({"inputs": ["a", "b", "c"]}, "nothing to judge"),
        ({"healthy": [(time_of(50), time_of(9))]}, "does not end after it starts"),
        ({"healthy": [(time_of(900), time_of(999))]}, "has no rows"),
        ({"healthy": [(time_of(0), time_of(9))]}, "has 10 rows"),
    ],
)
def test_bad_input_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Baseline.fit(together(*related(200)), **{"healthy": HEALTHY} | options)


def test_a_short_stretch_and_one_with_an_incident_draw_warnings():
    source = machine(warm_bearing(0, (500, 503, 60)))
    kept, screened = (
        Baseline.fit(source, [(time_of(0), time_of(700))], keep_all=each) for each in (True, False)
    )
    warnings = declaring.warnings(kept, [source], Config())
    assert "is short" in warnings[0] and "t1/bearing at 2026-01-02T17:40" in warnings[1]
    assert "t1/bearing" not in " ".join(declaring.warnings(screened, [source], Config()))
    assert "call faulty: bearing from 2026-01-02T17:30" in declaring.coverage(screened)


def test_a_trace_stays_bounded_and_keeps_its_peaks():
    trace, healths = Trace(), np.where(np.arange(64_000) == 100, 9, 0.5).astype(np.float32)
    for start in range(0, 64_000, 64):
        trace = trace.then(
            Trace(np.arange(start, start + 64), healths[start : start + 64])
        ).bounded()
    assert len(trace.times) <= 2 * EXACT_POINTS and trace.healths[trace.times == 100] == 9
