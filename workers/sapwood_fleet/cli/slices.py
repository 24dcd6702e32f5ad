"""`sapwood spec --slice`: the forest alone, over one or two features."""

from typing import Any

import numpy as np

from sapwood.arrays import Floats
from sapwood.errors import InputError
from sapwood.spec.forests import specify
from sapwood.spec.next_reading import NextReading
from sapwood_fleet import terminal

SHADES = "@%*+-. "  # shallowest first
SLICE_REACH = 1.5  # limits


def study_slice(
    probe: NextReading, chosen: str, held: tuple[str, ...], draw: bool
) -> dict[str, Any]:
    """The cut-off is the depth of a usual near miss."""
    names, forest = probe.engine.feature_set.features, probe.judged_by.forest
    at = probe.observe(np.array([probe.last_value])).features[0].astype(float)
    try:
        free = [names.index(each.strip()) for each in chosen.split(",")]
        for name, _, value in (each.partition("=") for each in held):
            at[names.index(name)] = float(value)
    except ValueError:
        raise InputError(
            f"--slice takes names, and --hold NAME=NUMBER, from: {', '.join(names)}"
        ) from None
    if len(free) > 2:
        raise InputError("--slice takes one or two features; boxes multiply with dimensions")
    cutoff = probe.judged_by.calibration[0] - probe.judged_by.calibration[1]
    across = np.linspace(-SLICE_REACH, SLICE_REACH, 73)
    down = np.linspace(SLICE_REACH, -SLICE_REACH, 25 if free[1:] else 1)
    grid = np.tile(at, (len(down), len(across), 1))
    grid[:, :, free[-1]], grid[:, :, free[0]] = down[:, None], across
    depths = forest.mean_depth(grid.reshape(-1, len(names))).reshape(grid.shape[:2])
    if draw and len(free) == 1:
        terminal.plot(
            across,
            depths[0],
            f"mean depth by {names[free[0]]}; the line is the cut-off",
            level=cutoff,
        )
    elif draw:
        _contours(
            depths,
            f"Mean depth, @ shallowest: {names[free[0]]} across, {names[free[1]]} up, each "
            f"from -{SLICE_REACH} to {SLICE_REACH}",
        )
    found: dict[str, Any] = {"features": [names[each] for each in free], "cutoff": cutoff}
    if forest.has_hyperplanes:
        return found | {
            "boxes": None,
            "note": "This forest has hyperplane splits, so no exact boxes exist.",
        }
    specification = specify(forest, cutoff, features=free, at=at)
    note = (
        f"--json lists the {'exact' if specification.is_exact else 'approximate'} boxes where the "
        f"forest is shallower than {cutoff:.2f}: {len(specification.boxes)} in all."
    )
    return found | {
        "boxes": specification.boxes.tolist(),
        "exact": specification.is_exact,
        "note": note,
    }


def _contours(depths: Floats, title: str) -> None:
    terminal.say(title)
    shades = ((depths - depths.min()) / (np.ptp(depths) + 1e-9) * len(SHADES)).astype(int)
    for row in shades.tolist():
        terminal.say("|" + "".join(SHADES[each] for each in row) + "|")
