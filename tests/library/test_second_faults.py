"""Under a baseline, neither an open incident nor a dead sensor hides or causes another."""

import numpy as np
import pytest

from sapwood import backtest, parse_rules
from tests.support.plants import DAY, HEALTHY_ROWS, at, covering, group_of, incidents, judged, pump
from tests.support.seeds import on_seeds

FIRST, SECOND = HEALTHY_ROWS + 2 * DAY, HEALTHY_ROWS + 7 * DAY
HOUR = DAY // 24


def two_faults(seed):
    columns = pump(seed)
    columns["bearing"][FIRST:] += 5
    columns["pressure"][SECOND:] -= 1.5
    return columns


def still_open(result):
    """A healthy machine may have one false incident in ten days."""
    found = incidents(result, HEALTHY_ROWS)
    assert sum(last is not None for _, _, last, _, _ in found) <= 1
    return [(name, first, opening) for name, first, last, opening, _ in found if last is None]


@on_seeds(0.9)
def test_a_second_fault_opens_its_own_incident_in_the_same_episode(seed):
    (first, began, one), (second, opened, other) = still_open(judged(two_faults(seed)))
    assert (first, second) == ("bearing", "pressure") and one.episode == other.episode
    assert FIRST <= began < FIRST + 2 * HOUR and SECOND <= opened < SECOND + HOUR


@pytest.mark.parametrize("fate", ["muted", "dead"])
@on_seeds(0.9)
def test_a_blamed_sensor_that_is_muted_or_dead_hides_no_other(fate, seed):
    columns = two_faults(seed)
    rules = parse_rules(f"mute sensor plant/bearing from {at(FIRST + DAY)}" * (fate == "muted"))
    columns["bearing"][FIRST + DAY :] *= np.nan if fate == "dead" else 1
    *_, (name, opened, _) = still_open(judged(columns, rules=rules))
    assert name == "pressure" and SECOND <= opened < SECOND + HOUR


@on_seeds(0.9)
def test_a_worse_fault_of_the_same_sensor_supersedes_the_first(seed):
    columns = pump(seed)
    columns["bearing"][FIRST:] += 4
    columns["bearing"][SECOND:] += 30
    mild, grave = (each for each in incidents(judged(columns), FIRST) if each[0] == "bearing")
    assert (mild[2], mild[4].ending, grave[1]) == (SECOND, "superseded", SECOND)
    assert (mild[3].severity, grave[3].severity) == ("warning", "critical")


@on_seeds(0.9)
def test_a_frozen_input_is_one_incident_and_gets_no_other_sensor_blamed(seed):
    columns = pump(seed)
    columns["outdoor"][FIRST:] = columns["outdoor"][FIRST]
    [(name, opened, alert)] = still_open(judged(columns))
    assert name == "outdoor" and FIRST < opened < FIRST + 8 * HOUR
    assert alert.severity != "info" and "frozen" in alert.reason.lower()


@on_seeds(0.9)
def test_a_silent_input_does_not_turn_the_baseline_off(seed):
    columns = pump(seed)
    columns["outdoor"][FIRST:] = np.nan
    columns["bearing"][SECOND:] += 8
    [(name, opened, alert)] = still_open(judged(columns))
    assert (name, alert.basis) == ("bearing", "baseline") and SECOND <= opened < SECOND + 2 * HOUR


@on_seeds(0.9)
def test_an_input_that_jumps_out_of_its_range_does_not_turn_the_baseline_off(seed):
    columns = pump(seed)
    columns["outdoor"][FIRST:] += 40
    columns["pressure"][SECOND:] -= 1.5
    assert covering(judged(columns), "pressure", SECOND, HOUR)


@on_seeds(0.9)
def test_a_baseline_makes_no_sensor_blinder(seed):
    columns = pump(seed)
    rng = np.random.default_rng([seed, 1])
    columns["level"] = np.cumsum(rng.normal(0, 0.05, len(columns["flow"])))
    columns["level"][SECOND : SECOND + 3] += 3  # inside its healthy range, as a rule
    if covering(backtest([group_of(columns)]), "level", SECOND):
        assert covering(judged(columns), "level", SECOND)


@on_seeds(0.75)  # One time in ten, the baseline abstains then.
def test_a_sudden_change_that_the_machine_explains_is_set_aside(seed):
    columns = pump(seed)
    row = SECOND + 10 * HOUR
    for name, slope in (("speed", 1), ("flow", 2), ("current", 0.5), ("vibration", 0.03)):
        columns[name][row] -= 22 * slope
    columns["bearing"][row] -= 22 * 0.55
    columns["winding"][row] -= 22 * 0.75
    columns["pressure"][row] = 1 + columns["speed"][row] ** 2 / 1300
    assert {each[0] for each in incidents(judged(columns), row) if each[1] < row + HOUR} <= {
        "speed"
    }
