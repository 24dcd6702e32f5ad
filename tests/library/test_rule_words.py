"""`mute`, `maintenance`, `tolerate`, `when` and `for`."""

import numpy as np
import pytest

from sapwood import InputError, Recording, backtest, parse_rules
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import noisy, recording, row_of, together

SPAN = f"from {time_of(790)} until {time_of(850)}"


def openings(source, text):
    alerts = backtest([source], rules=parse_rules(text)).alerts
    return [(each.type, row_of(each)) for each in alerts if each.status == "firing"]


def without(source, start, end):
    kept = (source.times < time_of(start)) | (source.times >= time_of(end))
    return Recording(
        "gap", source.sensors, source.which[kept], source.times[kept], source.values[kept]
    )


@pytest.mark.parametrize("word", ["mute", "maintenance"])
@on_seeds(0.9)
def test_a_window_hides_a_passing_fault_and_announces_one_that_is_left_behind(word, seed):
    values, rule = noisy(1000, seed, at_800=30), f"{word} sensor s {SPAN}"
    assert openings(recording(values), rule) == []
    values[800:] += 12
    assert openings(recording(values), rule) == [("anomaly", 850)]


@pytest.mark.parametrize("word", ["mute", "maintenance"])
def test_a_silence_alerts_only_if_it_outlasts_the_window(word):
    source, rule = recording(np.full(1000, 5.0)), f"{word} sensor s {SPAN}"
    assert openings(without(source, 800, 840), rule) == []
    assert openings(without(source, 800, 900), rule) == [("silence", 850)]


def test_a_fixed_limit_alerts_under_a_mute_and_not_under_maintenance():
    source, limit = recording(np.where(np.arange(1000) == 800, 99.0, 5)), "alert sensor s 90..\n"
    assert openings(source, f"{limit}mute sensor s {SPAN}") == [("rule", 800)]
    assert openings(source, f"{limit}maintenance sensor s {SPAN}") == []


@on_seeds(0.9)
def test_a_tolerated_change_is_quiet_and_a_larger_one_is_not(seed):
    source = recording(noisy(1500, seed, 230, at_800=15, at_1200=40))
    assert openings(source, "tolerate sensor s 20") == [("anomaly", 1200)]


TURBINE = "alert sensor pin/a ..100 when pin/b 6.. for 30m"


def turbine():
    power, wind = np.full(100, 900.0), np.full(100, 9.0)
    power[10:14] = power[30:50] = power[70:90] = 0
    wind[28:52] = 2
    return together(power, wind)


def test_a_rule_can_wait_for_another_sensor_and_for_a_time():
    assert [each for each in openings(turbine(), TURBINE) if each[0] == "rule"] == [("rule", 76)]


def test_a_when_that_cannot_be_checked_is_reported():
    source = turbine()
    kept = (source.which == 0) | (source.times < time_of(60))
    silent = Recording(
        "t", source.sensors, source.which[kept], source.times[kept], source.values[kept]
    )
    [warning] = backtest([silent], rules=parse_rules(TURBINE)).warnings
    assert "could not be checked" in warning and "pin/b was silent" in warning
    sensors = [("pin/a", "", "pin"), ("pin/b", "", "far")]
    apart = Recording("t", sensors, source.which, source.times, source.values)
    assert any(
        "another group" in each for each in backtest([apart], rules=parse_rules(TURBINE)).warnings
    )


def test_an_unknown_name_is_kept_with_the_nearest_names():
    [warning] = backtest([turbine()], rules=parse_rules("mute group Pin")).warnings
    assert warning.endswith("names no known group: 'Pin'; the nearest: 'pin'")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("maintenance group g", "needs 'until"),
        ("tolerate kind volts -1", "above 0"),
        ("mute sensor s 1..2", "may end only"),
        ("never sensor s 1..2 for 5m", "only an 'alert'"),
        ("alert sensor s 1.. for soon", "a duration looks like"),
        ("never sensor s ..10 within 2h", "only an 'alert' rule takes 'within'"),
        ("mute sensor s within 2h", "only an 'alert' rule takes 'within'"),
        ("alert sensor s .. within 2h", "a range with an end"),
        ("alert sensor s ..10 within 10m", "from an hour up to a year"),
        ("alert sensor s ..10 within", "may end only"),
    ],
)
def test_a_misused_word_is_refused(line, cause):
    with pytest.raises(InputError, match=cause):
        parse_rules(line)
