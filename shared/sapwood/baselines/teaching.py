"""What a verdict teaches a baseline.

"Not real" moves only the limits that its stretch passed, on their own side, and not clearly beyond
it. Fitting again on that stretch would widen every limit, by an amount that nobody answered for.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Flags, Floats
from sapwood.baselines.baseline import Adjustment, Baseline
from sapwood.baselines.blame import short_name
from sapwood.baselines.review import Review, review
from sapwood.baselines.rows import HealthyRows, Stretch
from sapwood.baselines.signals import FROZEN, LEVEL, RESIDUAL, SIGNALS, SPANS
from sapwood.baselines.watching import BLAMED_AFTER
from sapwood.constants import CONSTANTS
from sapwood.messages.recording import Recording

MOST_ADJUSTMENTS = 500
LEAD_ROWS = 4 * SPANS[-1]  # before a stretch, in which the running means settle
NEARBY_ROWS = 12  # either side of a time at which a fault was marked
CLEARLY = 1.2  # times as far as healthy rows went, for a missed fault to be told from them


class Answered(NamedTuple):
    """A stretch, and what the verdicts on it add up to: above 0 for "real", and 0 for nothing.

    One that `goes_on` was still out when it was accepted. One that `was_missed` raised no alert.
    """

    target: str
    sensor: str
    start: int
    end: int
    vote: float
    goes_on: bool = False
    was_missed: bool = False

    def stretch(self, baseline: Baseline) -> Stretch:
        period = baseline.declared.period
        if self.start == self.end and self.vote > 0:
            return self.start - NEARBY_ROWS * period, self.end + NEARBY_ROWS * period
        return self.start - BLAMED_AFTER * period * (not self.was_missed), self.end

    def needs(self, baseline: Baseline) -> Stretch:
        """The times of the readings that it is learned from."""
        (start, end), period = self.stretch(baseline), baseline.declared.period
        return start - LEAD_ROWS * period, end + period


class Taught(NamedTuple):
    """`baseline` is the one that was given, if nothing changed."""

    baseline: Baseline
    effect: str


def _by_side(found: Review, stretch: Stretch) -> Floats:
    """Distances by row, sensor, signal and side. They are 0 where a sensor was not judged."""
    rows = (stretch[0] <= found.times) & (found.times <= stretch[1])
    distances = np.nan_to_num(found.trace[rows, :, : len(SIGNALS)])
    return np.stack([distances, -distances], axis=3).clip(0)


def _limits(
    baseline: Baseline, distances: Floats, chosen: Floats
) -> list[tuple[str, int, int, float]]:
    return [
        (baseline.declared.sensors[at], signal, side, float(distances[at, signal, side]))
        for at, signal, side in np.argwhere(chosen).tolist()
    ]


def _named(baseline: Baseline, adjustment: Adjustment) -> str:
    places = dict.fromkeys(baseline.declared.sensors.index(each[0]) for each in adjustment.limits)
    names = [short_name(baseline, at) for at in places]
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


def _is_named(baseline: Baseline, answered: Answered) -> Flags:
    """Of the sensors that the baseline judges."""
    is_named = np.array(baseline.declared.sensors) == answered.sensor
    return np.asarray(is_named & (baseline.gauges["is_input"] == 0))


def _not_real(baseline: Baseline, answered: Answered, distances: Floats) -> tuple[Adjustment, str]:
    furthest = distances.max(axis=0)
    for first in (RESIDUAL, LEVEL) if answered.goes_on else ():  # So it may last.
        furthest[:, first : first + len(SPANS)] = furthest[:, first, None]
    allowed = CONSTANTS.like_factor * furthest
    if (is_named := _is_named(baseline, answered)).any():  # The others have incidents of their own.
        allowed[~is_named] = 0
    limits = _limits(baseline, allowed, allowed > baseline.gauges["limits"])
    adjustment = Adjustment(answered.target, False, *answered.stretch(baseline), limits)
    if not limits:
        return adjustment, "That stretch is already healthy by the baseline"
    return (
        adjustment,
        f"That stretch is now healthy: {_named(baseline, adjustment)} may go as far again",
    )


def _real(baseline: Baseline, answered: Answered, distances: Floats) -> tuple[Adjustment, str]:
    lasting = np.minimum(distances[1:], distances[:-1]).max(axis=0, initial=0)
    wanted, gauges = lasting / CONSTANTS.like_factor, baseline.gauges
    adjustment = Adjustment(answered.target, True, *answered.stretch(baseline))
    if not answered.was_missed or (lasting > baseline.taught["limits"]).any():
        limits = _limits(baseline, np.maximum(wanted, gauges["limits"]), lasting > gauges["limits"])
        said = "The baseline finds the like, and that stretch will never count as healthy"
        return Adjustment(adjustment.target, True, adjustment.start, adjustment.end, limits), said
    clarity = (
        lasting / np.maximum(gauges["reached"], 1e-30) * (gauges["is_input"] == 0)[:, None, None]
    )
    clarity[:, FROZEN] /= CONSTANTS.like_factor
    if (is_named := _is_named(baseline, answered)).any():
        clarity[~is_named] = 0
    if clarity.max() < CLEARLY:
        return adjustment, "The baseline cannot learn to find this: its healthy rows went as far"
    limits = _limits(baseline, wanted, clarity >= max(CLEARLY, clarity.max() / CLEARLY))
    adjustment = Adjustment(adjustment.target, True, adjustment.start, adjustment.end, limits)
    return (
        adjustment,
        f"The baseline now has tighter limits for the like on {_named(baseline, adjustment)}",
    )


def refitted(
    rows: HealthyRows, adjustments: list[Adjustment], faults: Sequence[Stretch]
) -> Baseline:
    """On these rows, less the real faults. Raises InputError if too few are left."""
    real = [(each.start, each.end) for each in adjustments if each.is_real]
    fitted = Baseline.of(rows.without([*real, *faults]))
    return dataclasses.replace(fitted, adjustments=adjustments)


def teach(baseline: Baseline, answered: Answered, recordings: Sequence[Recording]) -> Taught:
    """`recordings` hold what `answered.needs`. The version's number is left to the caller."""
    others = [each for each in baseline.adjustments if each.target != answered.target]
    before = (
        baseline
        if others == baseline.adjustments
        else dataclasses.replace(baseline, adjustments=others)
    )
    if not answered.vote:
        return Taught(before, "The baseline has forgotten what this verdict taught")
    start, end = stretch = answered.stretch(baseline)
    if answered.vote > 0 and any(a <= end and start <= b for a, b in baseline.declared.stretches):
        before = refitted(HealthyRows.from_bytes(baseline.sample), others, [stretch])
    unclipped = before.gauges.copy()
    unclipped["clips"] = np.inf
    measured = before if answered.vote > 0 else dataclasses.replace(before, gauges=unclipped)
    found = review(measured, recordings, True, answered.needs(baseline))
    if (distances := _by_side(found, stretch)).any():
        adjustment, effect = (_real if answered.vote > 0 else _not_real)(
            before, answered, distances
        )
    else:
        adjustment = Adjustment(answered.target, answered.vote > 0, start, end)
        effect = "The baseline learns nothing: it abstained then, or the readings have expired"
    adjustments = [*others, adjustment]
    if len(adjustments) > MOST_ADJUSTMENTS:
        adjustments, effect = adjustments[1:], f"{effect}. Its oldest verdict has made room"
    is_same = adjustment in baseline.adjustments and before.declared == baseline.declared
    return Taught(
        baseline if is_same else dataclasses.replace(before, adjustments=adjustments), effect
    )
