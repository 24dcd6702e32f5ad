"""An incident lasts as long as its fault, and one fault is one incident."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Config, Recording, backtest, parse_rules
from sapwood.decision.rule_set import RuleSet
from sapwood.incidents.records import ANOMALY
from sapwood.sensors.arrivals import Arrival
from tests.support import load
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import noisy, recording, related, row_of, together
from tests.support.stored import new_engine


def shifted(seed, length, size=9, count=2500, at=1500):
    values = noisy(count, seed)
    values[at : at + length] += size
    return values


def story(values, *config, since=1500, **options):
    """The rows of the alerts from `since` on, each with its ending, or "" for an opening."""
    alerts = backtest([recording(values)], *config, **options).alerts
    return [(row_of(each), each.ending) for each in alerts if each.opened >= time_of(since)]


@on_seeds(0.9)
def test_an_anomaly_stays_open_until_its_sensor_is_back(seed):
    (opened, _), (ended, ending), *later = story(shifted(seed, 200))
    assert opened < 1505 and 1700 <= ended < 1750 and ending == "recovered" and not later


@on_seeds(0.9)
def test_a_level_that_outlasts_the_hold_is_said_to_be_taken_as_normal(seed):
    opening, closing = backtest([recording(shifted(seed, 1000, 7))]).alerts
    assert (closing.ending, row_of(closing) - row_of(opening)) == ("adapted", 288)
    sentence = r"Still at (5[3-9]|60)\S*, where (49|50)\S* was usual. This is now taken as normal."
    assert re.fullmatch(sentence, closing.reason)


@on_seeds(0.9)
def test_without_a_hold_a_lasting_fault_is_still_not_called_recovered(seed):
    _, (ended, ending) = story(shifted(seed, 1000, 7), Config(hold_hours=0))
    assert ended < 1700 and ending == "adapted"


@pytest.mark.parametrize("at", [200, 1500])
@on_seeds(0.95)
def test_a_plain_excursion_is_never_taken_as_normal(at, seed):
    assert story(shifted(seed, 5000, 190, 5000, at), since=at) == [(at, "")]


@on_seeds(0.95)
def test_nor_is_one_of_a_young_sensor_that_is_four_ranges_out(seed):
    values = noisy(1000, seed)
    values[300:] = values[300:] - values[300] + values[:300].min() - 4 * np.ptp(values[:300])
    assert story(values, since=300) == [(300, "")]


@pytest.mark.parametrize("period", [60, 300, 3600])
@on_seeds(0.9)
def test_a_level_that_was_taken_as_normal_does_not_alert_again(period, seed):
    times = time_of(0) + np.arange(9000) * period * 10**6
    alerts = backtest([Recording.single("s", times, shifted(seed, 9000, 7, 9000, 3000))]).alerts
    assert [each.ending for each in alerts if each.opened >= times[3000]] == ["", "adapted"]


@pytest.mark.parametrize("size", [8, 40])
@pytest.mark.parametrize("length", [30, 400])
@on_seeds(0.9)
def test_the_recovery_of_a_fault_that_began_in_maintenance_is_no_anomaly(length, size, seed):
    span = f"from {time_of(1490)} until {time_of(1500 + length)}"
    assert (
        story(shifted(seed, length, size), rules=parse_rules(f"maintenance sensor s {span}")) == []
    )


@on_seeds(0.9)
def test_a_fault_that_grows_grave_gets_a_more_severe_incident(seed):
    values = shifted(seed, 100, 10)
    values[1504:1600] += 150
    found = backtest([recording(values)]).anomalies[-2:]
    assert [(row_of(each) // 4, each.severity == "critical") for each in found] == [
        (375, False),
        (376, True),
    ]


@on_seeds(0.9)
def test_a_drift_soon_after_another_fault_is_no_echo(seed):
    values = noisy(2500, seed, at_1500=20)
    values[1540:] += np.minimum(np.arange(960) / 8, 15)
    assert [1540 < row < 1700 for row, ending in story(values) if not ending][:2] == [False, True]


@on_seeds(0.9)
def test_not_real_ends_an_incident_and_its_return_is_no_new_one(seed):
    _, (ended, ending) = story(shifted(seed, 250), operator=lambda alert: "normal")
    assert ended < 1650 and ending == "accepted"


@on_seeds(0.9)
def test_the_recovery_of_a_grouped_sensor_is_no_new_anomaly(seed):
    columns = related(2500, seed)
    columns[0][1500:1650] += 15
    found = [each for each in backtest([together(*columns)]).anomalies if row_of(each) >= 1500]
    assert [row_of(each) < 1650 for each in found if each.sensor == "pin/a"] == [True]


@on_seeds(0.9)
def test_the_same_hours_of_the_next_day_are_no_anomaly(seed):
    values = shifted(seed, 96, 12, 6000, 4400) + 10 * np.sin(np.arange(6000) * 2 * np.pi / 288)
    assert [ending for _, ending in story(values, since=4400)] == ["", "recovered"]


@pytest.mark.parametrize("turn", ["worse", "frozen"])
@on_seeds(0.9)
def test_a_worse_turn_or_another_fault_gets_through_a_hold(turn, seed):
    values = shifted(seed, 280)
    values[1650:1780] = values[1650:1780] + 30 if turn == "worse" else values[1650]
    _, (ended, ending), (opened, _), *_ = story(values)
    assert ending == "superseded" and 1650 <= ended == opened < 1780


SPAN = f"from {time_of(640)} until {time_of(720)}"
RULES = (
    f"mute sensor s {SPAN}", f"maintenance sensor s {SPAN}", "tolerate sensor s 8",
    "never sensor s 60..70", "alert sensor s 65.. for 20m", "alert sensor s ..30",
)  # fmt: skip
FAULT = st.tuples(
    st.integers(500, 1100), st.integers(1, 400), st.floats(-40, 40),
    st.sampled_from(["shift", "ramp", "noise", "frozen"]),
)  # fmt: skip


def with_faults(seed, faults):
    values, rng = noisy(1500, seed), np.random.default_rng([seed, 1])
    for start, length, size, shape in faults:
        part = values[start : start + length]
        part += size * {
            "shift": 1, "ramp": np.linspace(0, 1, length), "noise": rng.normal(0, 0.3, length),
            "frozen": 0,
        }[shape]  # fmt: skip
        part[:] = part[0] if shape == "frozen" else part
    return values


def alerts_in_batches(values, rules, size):
    engine, source = new_engine(), recording(values)
    engine.decider.rules = RuleSet(rules)
    for start in range(0, len(values), size):
        for alert in engine.process(source.batch(start, start + size), Arrival()).alerts:
            yield alert, engine.incidents.of(ANOMALY, 0)


@given(
    st.integers(0, 10**6), st.lists(FAULT, min_size=1, max_size=3),
    st.sets(st.sampled_from(RULES), max_size=3), st.integers(2, 700),
)  # fmt: skip
@settings(max_examples=30)
def test_recovered_means_back_in_range_and_each_incident_ends_once(seed, faults, lines, size):
    values, rules = with_faults(seed, faults), parse_rules("\n".join(sorted(lines)))
    tolerance = max((rule.amount for rule in rules), default=0)
    one_by_one = list(alerts_in_batches(values, rules, 1))
    for alert, memory in one_by_one:
        if (alert.type, alert.ending) == ("anomaly", "recovered"):
            last = values[row_of(alert) - 11 : row_of(alert) + 1]
            middles = memory["level"] + np.array([[0], [memory["recent_offset"]]])
            reach = max(memory["reach"], tolerance) + np.nanmax(np.abs([0, *memory["day"]]))
            assert np.abs(last - middles).min(axis=0).max() <= reach + 1e-4
    alerts = [alert for alert, _ in one_by_one]
    assert alerts == [alert for alert, _ in alerts_in_batches(values, rules, size)]
    assert set(Counter((each.id, each.status) for each in alerts).values()) <= {1}
    still_open = {}
    for each in alerts:
        assert (each.status == "resolved") == bool(each.ending) == (each.type in still_open)
        if each.ending:
            assert still_open.pop(each.type) == each.id
        else:
            still_open[each.type] = each.id


@pytest.mark.parametrize("seed", range(5))
def test_real_on_a_lasting_fault_keeps_it_open_until_it_is_over(seed):
    recordings = []
    for number in range(load.TROUBLES.index("muted"), 360, len(load.TROUBLES)):
        readings = load.readings_of(seed, number)
        times, values = (np.array([each[at] for each in readings]) for at in (1, 2))
        recordings.append(Recording.single(f"s{number}", times, values, "muted"))
    alerts = backtest(
        recordings,
        Config(hold_hours=load.HOLD_HOURS),
        rules=load.RULES,
        operator=lambda alert: "anomaly" if load.is_planted(alert) else "normal",
    ).alerts
    planted = {each.sensor: each.id for each in alerts if load.is_planted(each)}
    assert len(planted) == len(recordings) == sum(map(load.is_planted, alerts))
    endings = {each.id: each.ending for each in alerts}
    for each in recordings:
        assert endings[planted[each.name]] == ("recovered" if each.values[-1] > 40 else "")


def test_a_range_from_a_rhythm_of_few_readings_is_not_too_narrow_to_return_to():
    """Its second day has only just begun. A range of one deviation kept such incidents open."""
    engine, count = new_engine(), 1000
    for seed in range(count):
        source = recording(noisy(306, seed, at_305=40), f"s{seed}")
        engine.process(source.batch(0, len(source)), Arrival())
    assert engine.incidents.of(ANOMALY, np.arange(count))["reach"].min() > 1.9
