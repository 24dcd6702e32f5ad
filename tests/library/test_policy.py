"""The order of the policy's steps, and the floor's promise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Config, Recording, backtest
from sapwood.config import DETECTORS
from sapwood.constants import Constants, Source
from sapwood.decision import policy
from tests.support.rig import time_of
from tests.support.seeds import on_seeds
from tests.support.series import alert_rows, noisy, recording, row_of


@pytest.mark.parametrize(
    ("says", "score", "decided_by"),
    [
        ({"detector": 0.5}, 0.5, "detector"),
        ({"detector": 2, "plain": 3}, 3, "detector"),
        ({"detector": 2, "is_bystander": 1}, 1, "group"),
        ({"detector": 2, "is_bystander": 1, "plain": 3}, 3, "plain excursion"),
        ({"plain": 3, "at_most": 0.5}, 0.5, "verdicts"),
        ({"detector": 0.5, "at_most": 2}, 0.5, "detector"),
        ({"detector": 0.5, "at_least": 2}, 2, "verdicts"),
        ({"detector": 0.5, "at_least": 2, "is_bystander": 1}, 1, "detector"),
        ({"detector": 2, "at_least": 0.5}, 2, "detector"),
        ({"detector": 2, "at_most": 0.5, "gross": 4}, 4, "gross fault"),
        ({"gross": 4, "action": 2}, 4, "rule"),
    ],
)
def test_a_later_step_outranks_an_earlier_one(says, score, decided_by):
    decisions = np.zeros(1, policy.DECISION)
    for name, value in ({"at_most": np.inf} | says).items():
        decisions[name] = value
    policy.decide(decisions)
    assert (decisions["score"][0], policy.STEPS[decisions["decided_by"][0]]) == (score, decided_by)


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
    is_alerted = alerts and alerts[-1].status == "firing" and alerts[-1].ts >= time_of(age - 12)
    assert is_alerted or (past >= value).sum() >= 2


def test_a_plain_excursion_is_a_habit_only_after_two_that_went_as_far():
    rows = [1000, 4500, 8000, 11_500]
    values = noisy(11_600)
    values[rows] = 75, 75, 74, 76
    found = backtest([recording(values)], Config(sensitivity=0.1)).anomalies
    assert [each.value for each in found if each.value > 60] == [75, 75, 76]
    assert "far outside the range of its recent readings" in found[-1].reason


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
