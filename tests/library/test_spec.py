import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import (
    Config,
    InputError,
    IsolationForest,
    NearestNeighbours,
    backtest,
    estimate_cutoff,
    parse_rules,
    specify,
)
from sapwood.evaluation.backtest import run
from sapwood.spec.next_reading import NextReading, only_in
from tests.support.series import alert_rows, noisy, recording, row_of


def around(borders, shape, rng):
    """Points on the borders, and one float to either side."""
    points = rng.choice(np.append(borders, 0).astype(np.float32), shape)
    return np.nextafter(points, points + rng.integers(-1, 2, shape).astype(np.float32))


def in_boxes(boxes, points):
    return (
        ((boxes[:, None, :, 0] < points) & (points <= boxes[:, None, :, 1])).all(axis=2).sum(axis=0)
    )


@settings(max_examples=30)
@given(st.integers(0, 999), st.integers(1, 3), st.booleans())
def test_a_specification_and_its_forest_agree_everywhere(seed, width, sliced):
    rng = np.random.default_rng(seed)
    rows = rng.standard_t(3, (200, width + sliced))
    forest = IsolationForest(n_estimators=6, max_samples=32, random_state=seed).fit(rows).freeze()
    points = around(forest.threshold, (1500, rows.shape[1]), rng)
    points[:, width:] = rows[0, width:]
    cutoff = float(np.sort(forest.mean_depth(points))[500])
    specification = specify(forest, cutoff, features=range(width), at=rows[0])
    expected = forest.mean_depth(points) <= cutoff
    assert specification.is_exact
    assert specification.contains(points[:, :width]).tolist() == expected.tolist()
    assert (
        in_boxes(specification.boxes, points[:, :width]).tolist() == expected.astype(int).tolist()
    )


def test_ranges_are_as_few_as_possible_and_give_a_distance():
    rng = np.random.default_rng(0)
    rows = np.append(
        rng.uniform(0.5, 1, 5000) * rng.choice([-1, 1], 5000), rng.uniform(-1.5, 1.5, 50)
    )[:, None]
    specification = specify(IsolationForest(random_state=0).fit(rows).freeze(), 8.0)
    ranges = specification.boxes[:, 0]
    assert (ranges[1:, 0] > ranges[:-1, 1]).all()
    assert specification.contains([[-3], [-0.75], [0], [0.75], [3]]).tolist() == [
        True,
        False,
        True,
        False,
        True,
    ]
    np.testing.assert_allclose(
        specification.distance_to_normal([[0.75], [3]]), [0, 3 - ranges[-1, 0]]
    )


def test_the_cutoff_is_at_the_gap():
    assert estimate_cutoff([3, 3.2, 3.5, *np.linspace(8, 12, 100)]) == 3.5


def test_limits_are_stated():
    rows = np.random.default_rng(0).normal(size=(500, 5))
    with pytest.raises(InputError, match="limit is 4 features"):
        specify(IsolationForest().fit(rows).freeze())
    with pytest.raises(InputError, match="no exact boxes"):
        specify(IsolationForest(extension_level=1).fit(rows[:, :2]).freeze())
    forest = IsolationForest(random_state=0).fit(rows[:, :3]).freeze()
    approximate = specify(forest, 9.0)
    assert not approximate.is_exact
    assert (
        approximate.contains(rows[:, :3]) == (forest.mean_depth(rows[:, :3]) <= 9)
    ).mean() > 0.95


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(1, 6))
def test_nearest_neighbours_and_their_specification_agree(seed, k):
    rng = np.random.default_rng(seed)
    neighbours = NearestNeighbours(rng.standard_t(2, (80, 1)), k)
    specification = neighbours.specify(0.15)
    points = np.concatenate(
        [around(specification.cuts[0], (300, 1), rng), rng.normal(0, 3, (300, 1))]
    )
    assert specification.contains(points).tolist() == (neighbours.sparsity(points) > 0.15).tolist()


def test_the_next_readings_ranges_are_those_that_alert():
    values = noisy(1000)
    rules = parse_rules("never sensor s 70..80\nalert sensor s 50..50.5 from 2026-01-04T11:20Z")
    ranges = NextReading(run([recording(values)], Config(), rules)[1][0], "s").ranges()
    assert len(ranges) == 4
    for edge in {end for each in ranges for end in each if np.isfinite(end)}:
        for value in (edge - 0.05, edge + 0.05):
            fired = [
                row_of(each) for each in backtest([recording([*values, value])], rules=rules).alerts
            ]
            assert fired == [1000] * any(low <= value <= high for low, high in ranges)
    assert alert_rows(values) == []
    assert only_in([(0, 10)], [(-5, 2), (4, 5)]) == [(2, 4), (5, 10)]


@pytest.mark.parametrize(
    "script",
    sorted((Path(__file__).parents[2] / "examples").glob("*.py")),
    ids=lambda each: each.stem,
)
def test_an_example_runs_and_prints(script, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(script, run_name="__main__")
    assert capsys.readouterr().out
