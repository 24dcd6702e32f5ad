"""The ridge that groups and baselines share, against NumPy's solver."""

import numba
import numpy as np
import pytest

from sapwood import ridge


@numba.njit(_nrt=False)  # Not cached, since a cache would miss a change of `ridge`.
def solve(products, partners, own, share, row, weights):
    ridge.fit(products, partners, own, share, weights)
    predicted = ridge.weighted_sum(weights, partners, len(partners), row)
    return predicted, ridge.unexplained(products, partners, own, share)


@pytest.mark.parametrize("count", [0, 1, 3, ridge.MOST_PARTNERS])
@pytest.mark.parametrize("share", [0.0, 0.1])
def test_it_agrees_with_numpy(count, share):
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(200, 40)) @ rng.normal(size=(40, 40))
    covariance, order, weights = np.cov(rows.T), rng.permutation(40), np.zeros(count)
    own, partners = order[0], order[1 : count + 1]
    among = covariance[np.ix_(partners, partners)] * (1 + share * np.eye(count))
    expected = np.linalg.solve(among, covariance[own, partners])
    products = covariance[np.tril_indices(40)]
    predicted, left = solve(products, partners, own, share, rows[0], weights)
    np.testing.assert_allclose(weights, expected, rtol=1e-7)
    assert predicted == pytest.approx(expected @ rows[0, partners])
    assert left == pytest.approx(covariance[own, own] - expected @ covariance[own, partners])


def test_a_partner_that_never_moved_gets_no_weight():
    products, weights = np.array([0.0, 0, 4, 0, 2, 1]), np.ones(2)
    assert solve(products, np.arange(2), 2, 0.0, np.ones(3), weights) == (0.5, 0)
    assert weights.tolist() == [0, 0.5]
