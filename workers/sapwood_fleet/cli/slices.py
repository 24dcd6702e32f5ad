"""`sapwood spec --slice`: the forest over one or two features."""

from typing import Any

import numpy as np

from sapwood.arrays import Floats
from sapwood.errors import InputError
from sapwood.spec import slices
from sapwood.spec.next_reading import NextReading
from sapwood_fleet import terminal

SHADES = "@%*+-. "  # most severe first
SLICE_REACH = 3.0


def study_slice(
    probe: NextReading, chosen: str, held: tuple[str, ...], draw: bool
) -> dict[str, Any]:
    """Other features are held where the next reading would nearly alert."""
    names, at = probe.engine.feature_set.features, slices.nearly_alerting(probe)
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
    if len(set(free)) < len(free) or not np.isfinite(at).all():
        raise InputError("--slice takes different features, and --hold finite numbers")
    across = np.linspace(-SLICE_REACH, SLICE_REACH, 73)
    if draw and len(free) == 1:
        title = f"severity by {names[free[0]]}; above the line it alerts"
        terminal.plot(across, slices.scores_on(probe, at, free, [across]), title, level=1.0)
    elif draw:
        _contours(
            -slices.scores_on(probe, at, free, [across, across[::-3]]).T,
            f"Severity, @ highest: {names[free[0]]} across, {names[free[1]]} up, each "
            f"from -{SLICE_REACH} to {SLICE_REACH}",
        )
    specification = slices.specify_slice(probe, at, free)
    return {
        "features": [names[each] for each in free],
        "cutoff": specification.cutoff,
        "boxes": specification.boxes.tolist(),
        "exact": specification.is_exact,
        "note": (
            f"--json lists the {'exact' if specification.is_exact else 'approximate'} boxes where "
            f"a near miss alerts: {len(specification.boxes)} in all."
        ),
    }


def _contours(depths: Floats, title: str) -> None:
    terminal.say(title)
    shades = ((depths - depths.min()) / (np.ptp(depths) + 1e-9) * len(SHADES)).astype(int)
    for row in shades.tolist():
        terminal.say("|" + "".join(SHADES[each] for each in row) + "|")
