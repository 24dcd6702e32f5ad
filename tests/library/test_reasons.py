"""A reason names the fault, and sets the reading against something that really was usual."""

import re
from dataclasses import replace

import numpy as np
import pytest

from sapwood import backtest
from sapwood.features.observed import DETAIL, Detail
from sapwood.features.signal import DECLARED
from sapwood.features.signals.level import VALUE
from sapwood.features.signals.rhythm import OFF_RHYTHM
from sapwood.incidents import reasons
from tests.support.seeds import on_seeds
from tests.support.series import recording

BLANK = Detail(*np.zeros(1, DETAIL)[0].item())


def test_an_average_between_two_digits_is_not_rounded_to_the_reading():
    detail = replace(BLANK, value=1, level=1, home=0.6, observed=0.4, resolution=1)
    assert DECLARED[VALUE].reason(detail) == "Read 1, far above the usual 0.6"
    assert (
        DECLARED[OFF_RHYTHM].reason(replace(detail, home=1))
        == "Read 1, which is above its rhythm for this time of day"
    )


@pytest.mark.parametrize(
    ("predicted", "said"),
    [
        (40.2, "about 40.2 is usual"),
        (-15.1, "it has lately been out of step with its group"),
        (25.72, "it has lately been out of step with its group"),
    ],
)
def test_a_prediction_is_usual_only_if_it_is_in_range_and_not_the_reading(predicted, said):
    detail = replace(BLANK, value=25.7, observed=25.7 - predicted, highest=60, resolution=0.1)
    assert reasons.apart(detail, "flow at 0") == f"Read 25.7; with flow at 0, {said}"


@on_seeds(0.8)
def test_a_runaway_is_not_called_noise(seed):
    values = np.random.default_rng(seed).normal(70, 0.4, 4000)
    values[3000:] += 20 + 2 * np.arange(1000)
    found = backtest([recording(values.round(2))]).anomalies
    assert not any("noisy" in each.reason for each in found)
    usual = re.search(r"(?:further from|about|the usual) ([\d.]+)", found[-1].reason)
    assert usual and float(usual[1]) == pytest.approx(70, abs=0.5)
