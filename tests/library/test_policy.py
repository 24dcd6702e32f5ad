"""The order of the policy's steps, and the floor's promise."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Config, Recording, backtest
from sapwood.config import DETECTORS
from sapwood.constants import Constants, Source
from sapwood.decision import policy, signature
from sapwood.features.observed import APART
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import alert_rows, noisy, recording, row_of


def decision(**says):
    [it] = np.zeros(1, policy.DECISION).view(np.recarray)
    for name, value in ({"at_most": np.inf, "family": signature.MOVE} | says).items():
        it[name] = value
    return it


@numba.njit
def decided(it):
    policy.weigh(it)
    policy.excuse(it, it, 5.0, 0)


@pytest.mark.parametrize(
    ("says", "score", "decided_by"),
    [
        ({"detector": 0.5}, 0.5, "detector"),
        ({"detector": 2, "plain": 3}, 3, "detector"),
        ({"detector": 2, "is_bystander": 1}, 2, "detector"),
        ({"detector": 2, "is_bystander": 1, "signal": APART}, 1, "group"),
        ({"detector": 2, "is_bystander": 1, "signal": APART, "plain": 3}, 3, "plain excursion"),
        ({"detector": 0.5, "habit": 2}, 2, "runs"),
        ({"detector": 0.5, "gross": 4}, 4, "gross fault"),
        ({"detector": 0.5, "baseline": 2}, 2, "baseline"),
        ({"detector": 2, "baseline": 0.5}, 2, "detector"),
        ({"detector": 2, "baseline": 0.5, "is_predicted": 1}, 1, "baseline"),
        ({"detector": 0.5, "precedent": 2}, 2, "precedent"),
        ({"detector": 0.5, "at_least": 2}, 2, "verdicts"),
        ({"detector": 0.5, "at_least": 2, "is_bystander": 1, "signal": APART}, 1, "detector"),
        ({"detector": 2, "at_least": 0.5}, 2, "detector"),
    ],
)
def test_a_later_step_outranks_an_earlier_one(says, score, decided_by):
    decided(it := decision(**says))
    assert (it.score, policy.STEPS[it.decided_by]) == (score, decided_by)


@pytest.mark.parametrize(
    ("says", "excused_by"),
    [
        ({}, None),
        ({"recurs": 1}, "recurring"),
        ({"recurs": 1, "at_most": 0.5}, "verdicts"),
        ({"at_most": 0.5, "gross": 4}, None),
        ({"at_most": 0.5, "longest": 4, "readings": 5}, None),
        ({"gross": 4, "answer": policy.NOT_REAL}, "answer"),
        ({"recurs": 1, "at_most": 0.5, "answer": policy.REAL}, None),
        ({"answer": policy.REAL, "is_declared_healthy": 1}, "healthy stretch"),
        ({"answer": policy.REAL, "action": 2}, "rule"),
        ({"tolerance": 6}, "rule"),
        ({"tolerance": 4}, None),
        ({"tolerance": 6, "family": signature.FROZEN}, None),
    ],
)
def test_only_a_person_a_rule_or_an_open_incident_keeps_a_fault_quiet(says, excused_by):
    decided(it := decision(detector=2, **says))
    assert (policy.STEPS[it.excused_by] if it.excused_by else None) == excused_by


def test_every_constant_has_its_source():
    sources = [hint.__metadata__[0] for hint in Constants.__annotations__.values()]
    assert all(
        isinstance(each, Source) and (each.where or each.kind == "judgement") for each in sources
    )


SHAPES = {
    "heavy tails": lambda rng, count: rng.standard_t(1.5, count),
    "a walk": lambda rng, count: rng.normal(size=count).cumsum(),
    "bursts": lambda rng, count: rng.exponential(size=count) ** 4 * (rng.random(count) < 0.1),
    "counts": lambda rng, count: rng.poisson(3, count).astype(float),
    "a ramp": lambda rng, count: np.arange(count) + rng.random(count) / 2,
}


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.sampled_from(sorted(SHAPES)),
    st.integers(500, 5000),
    st.sampled_from([-1, 1]),
    st.sampled_from([1.0, 1.3, 5.0]),
    st.sampled_from(DETECTORS),
)
def test_a_plain_excursion_always_alerts(seed, shape, age, side, widths, detector):
    past = SHAPES[shape](np.random.default_rng(seed), age) * side
    value = past[-3000:].max() + widths * np.ptp(past[-3000:])
    config = Config(sensitivity=0.1, detector=detector)
    alerts = backtest([recording(np.append(past, value) * side)], config).alerts
    # One that comes within a few readings of an alert is part of that.
    ended = {each.id for each in alerts if each.ending}
    still_open = [each for each in alerts if each.id not in ended]
    assert any(each.ts >= time_of(age - 12) or each.basis == "recurring" for each in still_open)


def test_a_plain_excursion_does_not_become_usual():
    values = noisy(11_600)
    values[[1000, 4500, 8000, 11_500]] = 75, 75, 74, 76
    alerts = backtest([recording(values)], Config(sensitivity=0.1)).alerts
    found = [(each.value, each.basis) for each in alerts if each.value > 60]
    assert found == [(75, "change"), (75, "change"), (74, "recurring")]
    assert alerts[-1].status == "firing"


def test_one_step_of_the_last_digit_is_no_plain_excursion():
    values = np.full(1500, 21.5)
    values[[600, 1000, 1400]] = 21.6, 21.4, 22.5
    assert alert_rows(values) == [1400]


@on_seeds(1.0)
def test_a_plain_excursion_alerts_in_a_backlog_too(seed):
    rows = np.r_[:280, 320:350, 319:279:-1, 350:400]
    values = noisy(400, seed, at_300=-30)
    alerts = backtest([Recording.single("s", time_of(rows), values[rows])]).anomalies
    assert 300 in map(row_of, alerts)


@pytest.mark.parametrize("late_by", [50, 300])
@on_seeds(0.95)
def test_a_backlog_behind_live_readings_is_judged_as_it_would_have_been_on_time(late_by, seed):
    values = 55.5 + 7 * np.sin(np.arange(2400) * np.pi / 144) + noisy(2400, seed, 0) / 2
    values[1900:1903] += 40
    rows = np.r_[:1850, 1950 : 1950 + late_by, 1850:1950, 1950 + late_by : 2400]
    late = backtest([Recording.single("s", time_of(rows), values[rows])]).anomalies
    assert [(row_of(each), each.severity) for each in late] == [(1900, "critical")]
