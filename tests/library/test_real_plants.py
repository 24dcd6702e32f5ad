"""Baselines on machines that heat slowly, stop, meet new weather and report out of step."""

import itertools
import re

import numpy as np
import pytest

from sapwood import Baseline
from sapwood.baselines import lags
from sapwood.baselines.published import Baselines
from sapwood.baselines.review import review
from sapwood.baselines.rows import HealthyRows, more_rows
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.teaching import refitted
from sapwood.sensors.arrivals import Arrival
from tests.support import turbine
from tests.support.plants import (
    DAY,
    HEALTHY_ROWS,
    INPUTS,
    at,
    covering,
    group_of,
    incidents,
    judged,
    late,
    line,
    pump,
    reordered,
    row_at,
    setpoints,
    weather,
)
from tests.support.seeds import on_seeds
from tests.support.stored import new_engine

HOUR, FAULT = DAY // 24, HEALTHY_ROWS + 10 * DAY
STOP, START = HEALTHY_ROWS + 2 * DAY, HEALTHY_ROWS + 3 * DAY
HEALTHY = [(at(0), at(HEALTHY_ROWS - 1))]


def warm(columns, by, since=FAULT):
    columns["bearing"][since:] += by
    return columns


def assert_finds_the_bearing(result, since=HEALTHY_ROWS, within=2 * HOUR):
    """And keeps it open, with at most one false incident in the ten days before."""
    found = incidents(result, since)
    own = [each for each in found if each[0] == "bearing" and each[1] >= FAULT]
    assert own and own[0][1] < FAULT + within and own[-1][2] is None
    assert len(found) - len(own) <= 1


def not_real_before(row):
    return lambda alert: "normal" if alert.opened < at(row) else None


@pytest.mark.parametrize(("lag", "inputs"), [(6, INPUTS), (20, INPUTS), (20, ())])
@on_seeds(0.9, 10)
def test_a_temperature_that_trails_its_load_by_hours_is_judged(lag, inputs, seed):
    columns = warm(pump(seed, speed=setpoints(seed), lag=lag), 4)
    assert_finds_the_bearing(judged(columns, inputs))


def test_no_lag_is_chosen_for_what_rounding_has_left_of_a_still_sensor():
    products = np.eye(4)
    products[-1, -1] = -1e-6
    assert lags._forward(products, 1) == []


def backlog(source):
    """Two days of it come sensor by sensor."""
    is_held = (at(FAULT - DAY) <= source.times) & (source.times < at(FAULT + DAY))
    keys = np.where(is_held, at(FAULT) + source.which, source.times)
    return reordered(source, np.argsort(keys, kind="stable"))


@pytest.mark.parametrize(
    "arriving", [late("bearing", 1), late("speed", 5), late("bearing", 40), backlog]
)
@on_seeds(0.9, 10)
def test_sensors_that_arrive_apart_are_judged_as_if_they_came_together(arriving, seed):
    columns = warm(pump(seed), 4)
    result, together = judged(columns, arriving=arriving), judged(columns)
    assert_finds_the_bearing(result)
    healths = [
        each.health["plant"].between(at(FAULT - DAY), at(FAULT + DAY))
        for each in (result, together)
    ]
    assert healths[0].healths == pytest.approx(healths[1].healths, rel=0.01)


def test_a_backlog_survives_batches_and_restarts():
    source = backlog(group_of(warm(pump(0), 4)))
    baseline = Baseline.fit(source, HEALTHY, INPUTS)
    engine, alerts, waiting = new_engine(), [], 0
    for start, end in itertools.pairwise([*range(0, len(source), 997), len(source)]):
        if engine.machines.table.numbers:
            stored = MachineState.from_bytes(engine.machines.table.state(0).to_bytes())
            waiting, engine.machines.stored["plant"] = max(waiting, len(stored.queued)), stored
            engine.machines.table.remove("plant")
            engine.machines.table.assignments.clear()
        engine.machines.baselines = Baselines([baseline])
        alerts += engine.process(source.batch(start, end), Arrival()).alerts
    whole = new_engine()
    whole.machines.baselines = Baselines([baseline])
    assert alerts == whole.process(source.batch(0, len(source)), Arrival()).alerts != []
    assert waiting > 1000


@on_seeds(0.9, 10)
def test_in_a_new_season_it_follows_the_trend_and_blames_no_input(seed):
    _, outdoor = weather(seed)
    outdoor += np.interp(np.arange(len(outdoor)), [HEALTHY_ROWS, FAULT - 2 * DAY], [0, 16])
    result = judged(warm(pump(seed, outdoor=outdoor, lag=3), 8))
    assert_finds_the_bearing(result)
    assert "outdoor" not in [each[0] for each in incidents(result)]
    assert not np.isnan(result.health["plant"].healths[1:]).any()


def test_it_abstains_only_where_its_limits_would_say_nothing():
    _, outdoor = weather(0)
    outdoor += np.interp(np.arange(len(outdoor)), [HEALTHY_ROWS, len(outdoor)], [0, 400])
    healths = judged(pump(0, outdoor=outdoor)).health["plant"].healths
    assert not np.isnan(healths[: HEALTHY_ROWS + DAY // 2]).any() and np.isnan(healths[-DAY:]).all()


def stopping(seed, *stops, lag=4, ramp=1):
    speed, _ = weather(seed)
    for start, end in stops:
        speed *= np.interp(
            np.arange(len(speed)),
            [start - 1, start - 1 + ramp, end - 1, end - 1 + ramp],
            [1, 0, 0, 1],
        )
    return pump(seed, speed=speed, lag=lag)


@pytest.mark.parametrize(("inputs", "ramp"), [(INPUTS, 1), ((), 1), (INPUTS, 12)])
@on_seeds(0.9, 10)
def test_a_first_stop_is_one_incident_that_says_so(inputs, ramp, seed):
    result = judged(warm(stopping(seed, (STOP, START), ramp=ramp), 4), inputs)
    [(_, first, last, opening, closing)] = (
        each for each in incidents(result, STOP) if each[1] < START + DAY
    )
    assert first < STOP + 2 * ramp and START < last < START + DAY and closing.ending == "recovered"
    assert re.search(r"plant (has stopped|is in a mode)", opening.reason)
    assert ramp > 1 or ("has stopped" in opening.reason and "speed" in opening.reason)
    assert_finds_the_bearing(result, START + DAY)


@pytest.mark.parametrize("length", [DAY // 2, 3 * DAY])
@on_seeds(0.9, 10)
def test_one_not_real_teaches_a_stop_with_its_cooling_and_faults_are_found_in_it(length, seed):
    """The longer one is answered while it lasts."""
    stops = (
        (STOP, STOP + length),
        (FAULT - 3 * DAY, FAULT - 2 * DAY),
        (FAULT - DAY // 2, FAULT + DAY),
    )
    columns = warm(stopping(seed, *stops), 8)
    assert_finds_the_bearing(judged(columns, operator=not_real_before(STOP + HOUR)), STOP + HOUR)


@on_seeds(0.9, 10)
def test_a_machine_that_runs_at_one_speed_stops_in_one_incident(seed):
    speed = np.random.default_rng([seed, 9]).normal(70, 0.2, 40 * DAY)
    speed[STOP:START] = 0
    found = incidents(judged(pump(seed, speed=speed, lag=12)), STOP)
    assert [name for name, first, *_ in found if first < START + DAY] == ["speed"]


@on_seeds(0.9, 10)
def test_a_jump_in_a_stop_alerts_and_is_not_learned_with_it(seed):
    columns = stopping(seed, (STOP, START), (FAULT - DAY, FAULT + DAY))
    columns["bearing"][STOP + DAY // 2 : START] += 25
    result = judged(warm(columns, 25), operator=not_real_before(STOP + HOUR))
    assert covering(result, "bearing", STOP + DAY // 2) and covering(result, "bearing", FAULT, 2)


@on_seeds(0.9, 10)
def test_a_machine_that_restarts_broken_has_a_new_incident_whatever_the_stop_was_called(seed):
    columns = stopping(seed, (STOP, START))
    for name in ("flow", "current", "pressure"):
        columns[name][START:] *= 0.3
    found = incidents(judged(columns, operator=not_real_before(STOP + HOUR)), START)
    assert [first < START + DAY for _, first, last, *_ in found if last is None][:1] == [True]


@on_seeds(0.9, 10)
def test_one_wild_reading_of_an_input_gets_no_other_sensor_blamed(seed):
    columns = pump(seed, speed=setpoints(seed), lag=20)
    columns["speed"][STOP] = 999
    found = incidents(judged(columns), STOP)
    assert [name for name, first, *_ in found if first < START] == ["speed"]


@on_seeds(0.9, 10)
def test_a_sensor_that_dies_at_zero_does_not_recover_when_its_machine_stops(seed):
    columns = stopping(seed, *((day * DAY, day * DAY + 50) for day in range(1, 40)))
    columns["flow"][FAULT + 80 :] = 0
    found = incidents(judged(columns), FAULT)
    assert [(first, last) for name, first, last, *_ in found if name == "flow"] == [
        (FAULT + 80, None)
    ]


def test_a_fault_is_not_held_back_for_a_partner_that_has_died():
    columns = {name: each for name, each in pump(0).items() if name in ("flow", "current")}
    columns["current"][FAULT:], columns["flow"][FAULT + 1] = np.nan, 600
    [opening] = covering(judged(columns, ()), "flow", FAULT + 1)
    assert opening.severity == "critical"


def test_new_versions_reuse_the_room_of_the_readings_that_wait():
    source = late("speed", 5)(group_of(pump(0)))
    baseline, engine = Baseline.fit(source, HEALTHY, INPUTS), new_engine()
    engine.machines.baselines = Baselines([baseline])
    engine.process(source.batch(0, 800), Arrival())
    table = engine.machines.table
    waiting, room = table.state(0).queued.copy(), len(table.arrays.queue)
    for _ in range(20):
        table.put(baseline)
    assert len(table.arrays.queue) == room and len(waiting) > 20
    assert table.state(0).queued["ts"].tolist() == waiting["ts"].tolist()


@on_seeds(0.9, 10)
def test_a_stop_hides_no_fault_of_a_sensor_that_it_does_not_move(seed):
    columns = stopping(seed, (STOP, START + DAY))
    columns["supply"] = np.random.default_rng([seed, 9]).normal(230, 1, len(columns["speed"]))
    columns["supply"][START:] -= 8
    assert [
        name for name, first, *_ in incidents(judged(columns), START) if first < START + 2 * HOUR
    ] == ["supply"]


@on_seeds(0.9, 10)
def test_a_third_product_is_one_incident_and_one_answer(seed):
    products = np.arange(40 * DAY) // 100 % 2
    for start in (STOP, FAULT - 4 * DAY, FAULT - DAY // 2):
        products[start : start + DAY] = 2
    columns = warm(line(seed, products), 4)
    [(_, first, last, opening, _)] = (
        each for each in incidents(judged(columns, ()), STOP) if each[1] < START + DAY
    )
    assert first <= STOP + 1 and last > START and "is in a mode" in opening.reason
    assert_finds_the_bearing(judged(columns, (), operator=not_real_before(START)), START + DAY)


@on_seeds(0.9, 10)
def test_one_not_real_teaches_a_curtailment_and_a_stop_still_alerts(seed):
    columns = turbine.turbine(seed, 3600)
    del columns["bearing"]
    for start in (2100, 2500, 3000):
        columns["wind"][start : start + 100] = 11 + np.sin(np.arange(100) / (5 + start / 500))
        columns["speed"][start : start + 100] = 6 + 0.8 * columns["wind"][start : start + 100]
        columns["power"][start : start + 100] = np.random.default_rng(start).normal(600, 5, 100)
    columns["power"][3050:3100] = 0
    result = turbine.judged(
        columns, operator=lambda alert: "normal" if alert.opened < at(1100) else None
    )
    opened = [2 * row_at(each.ts) // 50 for each in result.anomalies if each.sensor == "t1/power"]
    assert opened == [2100 // 50, 3050 // 50]


@on_seeds(0.9, 10)
def test_not_real_on_one_sensor_changes_nothing_for_the_others(seed):
    columns = pump(seed)
    columns["pressure"][STOP : STOP + DAY // 2] -= 1.5
    columns["flow"][FAULT:] -= 6
    taught, plain = (
        [each[:3] for each in incidents(judged(columns, **options), FAULT)]
        for options in ({"operator": not_real_before(START)}, {})
    )
    assert taught == plain and taught[0][0] == "flow"


@on_seeds(0.9, 10)
def test_health_grows_with_the_fault_and_a_worse_one_is_more_severe(seed):
    healths = [
        np.median(judged(warm(pump(seed), by)).health["plant"].healths[-DAY:])
        for by in (4, 6, 8, 12)
    ]
    assert (np.diff(np.log(healths)) > 0.15).all()
    columns = pump(seed)
    columns["bearing"][STOP:] += np.linspace(0, 12, 40 * DAY - STOP)
    *_, mild, grave = (each for each in incidents(judged(columns), STOP) if each[0] == "bearing")
    assert (mild[3].severity, mild[4].ending, grave[3].severity) == (
        "warning",
        "superseded",
        "critical",
    )


def machines(seed):
    yield group_of(stopping(seed, (10 * DAY, 11 * DAY), (20 * DAY, 22 * DAY))), INPUTS
    yield group_of(line(seed, np.arange(40 * DAY) // 100 % 3)), ()
    yield group_of(turbine.turbine(seed, 40 * DAY)), ("wind",)


@on_seeds(0.9, 10)
def test_a_stated_range_is_one_that_the_machine_had_and_holds_its_healthy_rows(seed):
    for source, inputs in machines(seed):
        baseline = Baseline.fit(source, HEALTHY, inputs)
        found = review(baseline, [source], True, HEALTHY[0])
        level, low, high = (
            found.traced(name)[:, baseline.gauges["is_input"] == 0]
            for name in ("level", "low", "high")
        )
        assert not np.isnan(found.health).any()
        assert (low >= level.min(axis=0) - 1e-3).all() and (high <= level.max(axis=0) + 1e-3).all()
        assert ((low - 1e-3 <= level) & (level <= high + 1e-3)).mean(axis=0).min() > 0.99


@on_seeds(0.9, 10)
def test_sensors_that_die_at_zero_are_blamed_though_the_healthy_rows_held_zeros(seed):
    columns = pump(seed)
    for name, values in columns.items():
        values[[1000, 1001, 1002, 3000, 3001]] = 0
        values[FAULT:] *= name not in ("bearing", "winding")
    found = incidents(judged(columns), FAULT)
    assert {each[0] for each in found} == {"bearing", "winding"}
    assert all(each[3].expected[0] > 10 for each in found)


def test_faults_in_the_healthy_stretch_are_left_out_and_listed_and_can_be_put_back():
    columns = warm(pump(0), 4)
    columns["bearing"][1000:1300] += 6
    source = group_of(columns)
    baseline = Baseline.fit(source, HEALTHY, INPUTS)
    [(sensor, start, end)] = baseline.faulty
    assert (
        sensor == "plant/bearing" and abs(row_at(start) - 1000) < 5 and abs(row_at(end) - 1300) < 5
    )
    assert not Baseline.fit(source, HEALTHY, INPUTS, keep_all=True).faulty
    sample = HealthyRows.from_bytes(baseline.sample)
    assert not refitted(sample.joined(more_rows(sample, [source], [(start, end)])), [], []).faulty


@on_seeds(0.9, 10)
def test_a_fault_or_a_meters_dropouts_in_the_healthy_stretch_blind_and_flood_nothing(seed):
    columns, rng = warm(pump(seed), 4), np.random.default_rng(seed)
    columns["bearing"][1000:1300] += 6
    columns["energy"] = 1e5 + np.cumsum(columns["current"])
    for start in rng.choice(np.arange(3000, 4000, 10), 45, False):
        columns["energy"][start : start + rng.integers(1, 5)] = 0
    assert_finds_the_bearing(judged(columns))
