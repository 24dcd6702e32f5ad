"""A model over one or two of its features, with the others held."""

import math

import numpy as np

from sapwood.arrays import Floats, Rows
from sapwood.decision.floor import FLOOR
from sapwood.decision.model import Model
from sapwood.spec.boxes import Specification, from_grid, inside_points
from sapwood.spec.next_reading import NextReading

FINE_CUTS = 400  # for a feature whose exact cuts are unknown


def nearly_alerting(probe: NextReading) -> Rows:
    """The features of the next value that comes closest to an alert without raising one."""
    values = np.linspace(*probe.span, 400)
    severities = probe.next_severities(values)
    return probe.observe(values).features[np.where(severities > 1, -1, severities).argmax()]


def severities_on(
    probe: NextReading, at: Rows, free: list[int], axes: list[Floats] | list[Rows]
) -> Floats:
    grid = np.tile(at, (*map(len, axes), 1))
    for column, values in zip(free, np.meshgrid(*axes, indexing="ij"), strict=True):
        grid[..., column] = values
    return probe.severities(grid.reshape(-1, len(at))).reshape(grid.shape[:-1])


def specify_slice(probe: NextReading, at: Rows, free: list[int]) -> Specification:
    """Where a near miss alerts. It is exact where trees that cut one feature at a time decide."""
    model, feature_set = probe.judged_by, probe.engine.feature_set
    cuts = [np.linspace(-4, 4, FINE_CUTS, dtype=np.float32)] * len(free)
    is_exact = False
    if isinstance(model, Model) and model.columns == feature_set.features:
        forests = [
            each for each in (model.starter.forest, model.detector, model.shared, model.own) if each
        ]
        # What verdicts may add grows smoothly with the shares.
        is_smooth = model.may_raise and min(free) < feature_set.shares
        if is_exact := not (is_smooth or any(each.has_hyperplanes for each in forests)):
            for axis, column in enumerate(free):
                own = [each.threshold[each.feature == column] for each in forests]
                found = np.concatenate([*own, [1 + math.log(FLOOR)]], dtype=np.float32)
                cuts[axis] = np.unique([found, np.nextafter(-found, np.float32(-np.inf))])
    return from_grid(
        cuts, severities_on(probe, at, free, list(map(inside_points, cuts))) > 1, 1.0, is_exact
    )
