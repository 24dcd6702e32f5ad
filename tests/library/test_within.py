"""The rule ending `within`."""

import re

import numpy as np
import pytest

from sapwood import Config, Recording, backtest, parse_rules
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule_set import RuleSet
from sapwood.engine import Engine
from sapwood.messages.times import format_time, parse_time
from sapwood.sensors.arrivals import Arrival
from sapwood.simulation.tanks import FAULTS, LIMIT, PER_HOUR, REFILLS, tank
from sapwood.upgrading import journals
from tests.support.seeds import on_seeds

HOUR, START = 3600 * 10**6, 1_767_225_600 * 10**6
DAY = 24 * PER_HOUR  # readings
EMPTY, CLOGGED = "alert sensor s ..10 within 48h", "alert sensor s 100.. within 48h"


def time_of(row):
    return START + row * (HOUR // PER_HOUR)


def source(values):
    return Recording.single("s", time_of(np.arange(len(values))), values)


def ruled(values, rule, since=0):
    recording = values if isinstance(values, Recording) else source(values)
    alerts = backtest([recording], rules=parse_rules(rule)).alerts
    return [each for each in alerts if each.type == "rule" and each.opened >= time_of(since)]


def clogging(seed, per_day=2.0):
    """From 50, with a daily rhythm that is far steeper than its trend."""
    days = np.arange(30 * DAY) / DAY
    noise = np.random.default_rng(seed).normal(0, 0.3, len(days))
    return 50 + per_day * days + 8 * np.sin(2 * np.pi * days) + noise


@pytest.mark.parametrize("refill", REFILLS)
@on_seeds(0.7, by_default=10)
def test_a_tank_that_is_refilled_in_time_is_quiet_for_forty_days(refill, seed):
    assert ruled(tank(seed, refill)[0], EMPTY, 20 * DAY) == []


@pytest.mark.parametrize(
    ("refill", "fault"), [*(("timed", each) for each in FAULTS), ("on_level", "missed")]
)
@on_seeds(0.8, by_default=10)
def test_a_tank_that_will_run_dry_is_one_early_incident_that_its_refill_ends(refill, fault, seed):
    levels, begins = tank(seed, refill, fault)
    dry = np.flatnonzero(levels <= LIMIT)
    firing, resolved = ruled(levels[: dry[-1] + DAY], EMPTY, begins)
    assert firing.ts <= time_of(dry[0]) - 3 * HOUR and "on course to reach 10 in" in firing.reason
    assert resolved.ending == "recovered" and resolved.ts > time_of(dry[-1])


@on_seeds(0.9, by_default=5)
def test_the_reason_says_when_the_days_peak_will_get_there(seed):
    values = clogging(seed)
    [firing] = ruled(values, CLOGGED)
    reached = time_of(np.argmax(values >= 100))
    said = parse_time(re.search(r", at (\S+)\. ", firing.reason)[1], "at")
    # A peak that falls just short gets there a day later.
    assert 20 * HOUR < reached - firing.ts < 76 * HOUR and abs(said - reached) < 27 * HOUR


@on_seeds(0.9, by_default=5)
def test_a_daily_rhythm_a_spike_and_a_step_set_no_course(seed):
    values = clogging(seed, per_day=0)
    values[10 * DAY] += 30
    values[20 * DAY :] += 20
    assert ruled(values, CLOGGED) == []


def test_a_value_in_the_range_alerts_before_any_course_is_known():
    firing, resolved = ruled(np.array([50, 5, 50, 50, 50, *[50.0] * DAY]), EMPTY)
    assert firing.ts == time_of(1) and "inside the rule" in firing.reason
    assert resolved.ending == "recovered"


def test_a_meter_is_forecast_by_its_total():
    [firing] = ruled(np.arange(10 * DAY) * 10 / DAY, CLOGGED)
    assert abs(firing.ts - time_of(8 * DAY)) <= HOUR


def test_a_meter_that_drops_out_in_its_first_days_is_not_on_course_for_ever():
    values = np.linspace(80, 82, 60 * DAY).round(2)
    values[: DAY // 2] = 0
    alerts = ruled(values, CLOGGED)
    assert len(alerts) % 2 == 0 and all(each.ts < time_of(14 * DAY) for each in alerts)


def test_a_course_that_levels_off_ends_as_recovered_and_one_that_outlasts_its_rule_as_retired():
    values = np.minimum(np.arange(20 * DAY) * 10 / DAY, 88) + clogging(0, 0)[: 20 * DAY] % 0.1
    _, resolved = ruled(values, CLOGGED)
    assert resolved.ending == "recovered" and "no longer on course" in resolved.reason
    _, resolved = ruled(values, f"{CLOGGED} until {format_time(time_of(8 * DAY + 40))}")
    assert resolved.ending == "retired" and "still on course" in resolved.reason


def test_it_waits_for_a_time_and_for_another_sensor():
    values = np.arange(10 * DAY) * 10 / DAY
    [plain], [waited] = ruled(values, CLOGGED), ruled(values, f"{CLOGGED} for 5h")
    assert waited.ts == plain.ts + 5 * HOUR and "on course" in waited.reason
    rows = np.arange(len(values))
    both = Recording(
        "g", [("on", "", "g"), ("s", "", "g")], np.tile([0, 1], len(rows)), time_of(rows).repeat(2),
        np.column_stack([rows >= 9 * DAY, values]).ravel(),
    )  # fmt: skip
    assert [each.ts for each in ruled(both, f"{CLOGGED} when on 1..")] == [time_of(9 * DAY)]


def new_engine(rule):
    engine = Engine(Config(), ModelCache("multiscale", 1))
    engine.decider.rules = RuleSet(parse_rules(rule))
    return engine


def test_neither_batches_nor_restarts_change_an_alert_and_no_rule_changes_a_sensor():
    levels, _ = tank(0, "timed", "missed")
    recording, whole, unruled = source(levels), new_engine(EMPTY), new_engine("")
    expected = whole.process(recording.batch(0, len(levels)), Arrival()).alerts
    unruled.process(recording.batch(0, len(levels)), Arrival())
    assert whole.table.sensors.tobytes() == unruled.table.sensors.tobytes()
    engine, alerts, entries = new_engine(EMPTY), [], {}
    for start in range(0, len(levels), 101):
        batch = recording.batch(start, min(start + 101, len(levels)))
        alerts += engine.process(batch, Arrival()).alerts
        entries |= engine.journal.take()
        page, engine = engine.pack_page(0), new_engine(EMPTY)
        engine.load_page(page)
        engine.table.registry.reindex()
        journals.load(engine, [journals.open_entry(each) for each in entries.values() if each])
    found, wanted = (
        [(each.ts, each.reason) for each in own if each.type == "rule"]
        for own in (alerts, expected)
    )
    assert found == wanted and len(wanted) >= 2


def test_it_is_written_as_it_is_read():
    [rule] = parse_rules("alert sensor s ..10 for 1h WITHIN 48h")
    assert str(rule) == "alert sensor s ..10 within 2d for 1h" and parse_rules(str(rule)) == [rule]
