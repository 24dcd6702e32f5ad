"""The band that an incident's plot calls usual."""

from dataclasses import replace

import numpy as np
import pytest

from sapwood import backtest
from sapwood.history.evidence import evidence, view_of
from sapwood.history.series import Series
from tests.support.series import noisy, recording


@pytest.mark.parametrize(("stored", "source"), [(50, "its own past"), (0, "its recent average")])
def test_the_band_holds_the_readings_before_the_incident(stored, source):
    own = recording(noisy(700, at_600=30))
    opening, closing = backtest([own]).alerts
    series = Series(own.times, own.values, np.full(700, float(stored)), np.ones(700))
    view = view_of(opening, closing, series.period)
    found = evidence(opening, closing, series, {}, (), view)
    [(_, middle, _, high)] = (each for each in found["usual"] if each[0] == found["mark"][0])
    assert found["usual_from"] == source
    assert middle == pytest.approx(50, abs=1) and high < opening.value


def test_after_a_long_gap_the_band_is_what_the_reason_quotes():
    own = recording(noisy(700, at_600=30))
    opening = replace(backtest([own]).alerts[0], drivers=["size_apart"], expected=(61.0, 63.0))
    series = Series(own.times, own.values, np.full(700, 50.0), np.ones(700)).only(slice(600, None))
    found = evidence(opening, None, series, {}, (), view_of(opening, None, series.period))
    assert found["usual"][0][:2] == [found["mark"][0], 62]
