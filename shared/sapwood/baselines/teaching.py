"""What a verdict teaches a baseline.

"Not real" on one sensor lets that sensor do the like, and changes nothing for the others. On a new
mode it adds that stretch to the healthy rows, so that faults are still found in the mode.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sapwood.arrays import Flags, Floats
from sapwood.baselines.adjustments import Adjustment, Allowance
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.classes import as_class
from sapwood.baselines.judging import BLAMED_AFTER
from sapwood.baselines.reasons import short_name
from sapwood.baselines.review import Review, review
from sapwood.baselines.rows import HealthyRows, Stretch, more_rows
from sapwood.baselines.signals import FROZEN, LEVEL, RESIDUAL, SIGNALS, SPANS
from sapwood.baselines.state import BACK_AFTER, CALM
from sapwood.constants import CONSTANTS
from sapwood.features.observed import LARGEST_VALUE
from sapwood.messages.recording import Recording
from sapwood.messages.times import LATEST

MOST_ADJUSTMENTS = 500
LEAD_ROWS = 4 * SPANS[-1]  # before a stretch, in which the running means settle
MODE_ROWS = 288  # of a mode that goes on, from which it is learned
HELD = 4.0  # times less than its prediction, for a sensor's moves to count as none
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
        return start - LEAD_ROWS * period, end + period * (MODE_ROWS if self.goes_on else 1)


class Taught(NamedTuple):
    """`baseline` is the one that was given, if nothing changed. It `waits` for more readings."""

    baseline: Baseline
    effect: str
    waits: bool = False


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
    return np.asarray(np.array(baseline.declared.sensors) == answered.sensor)


def _furthest(distances: Floats, limits: Floats) -> float:
    """On one side. `limits` are those of its three signals. Noise needs no allowance."""
    span = min(SPANS[0], len(distances))
    lasting = np.convolve(distances, np.ones(span) / span, "valid").max()
    if lasting < CALM * limits.min() and distances.max() < CALM * limits[0]:
        return 0.0
    factor = CONSTANTS.like_factor
    return float(max(factor * lasting, factor * distances.max() - limits[0] / 2))


def _allowance(baseline: Baseline, answered: Answered, found: Review, rows: Flags) -> Allowance:
    at = baseline.declared.sensors.index(answered.sensor)
    gauge, rows = baseline.gauges[at], rows & ~np.isnan(found.traced("level")[:, at])
    level, *misses = (found.traced(name)[rows, at] for name in ("level", "residual", "offset"))
    distances = np.array(
        [
            [
                _furthest(sign * each, gauge["limits"][first:][:LEVEL, side])
                for side, sign in enumerate((1, -1))
            ]
            for first, each in zip((RESIDUAL, LEVEL), misses, strict=True)
        ]
    )
    distances[1], levels = distances.max(axis=0), None  # Its repeat may come at another load.
    is_off = np.abs(misses[0]) >= min(np.abs(misses[0]).max() / 2, gauge["limits"][RESIDUAL].min())
    is_frozen = found.trace[rows, at, FROZEN] > gauge["longest_run"]
    is_off = is_frozen if 2 * is_frozen.sum() > is_off.sum() else is_off
    (low, high), moved = (
        np.quantile(level[is_off], (0.25, 0.75)),
        np.ptp(np.quantile(misses[0][is_off], (0.25, 0.75))),
    )
    if is_off.sum() >= SPANS[0] and HELD * (high - low) < moved:
        margin = HELD * (high - low) + gauge["resolution"] + gauge["limits"][RESIDUAL].min() / 8
        distances, levels = (
            LARGEST_VALUE * (distances > 0),
            (float(low - margin), float(high + margin)),
        )
    length = 0 if answered.goes_on else round(CONSTANTS.worse_factor * (len(level) + BACK_AFTER))
    return Allowance(answered.sensor, tuple(distances.ravel().tolist()), length, levels)


def _not_real(baseline: Baseline, answered: Answered, found: Review) -> tuple[Adjustment, str]:
    start, end = answered.stretch(baseline)
    own = _allowance(baseline, answered, found, (start <= found.times) & (found.times <= end))
    if not (any(own.distances) or own.levels):
        said = "That stretch is already healthy by the baseline"
        return Adjustment(answered.target, False, start, end), said
    name = short_name(baseline, baseline.declared.sensors.index(own.sensor))
    like = "stay at that level" if own.levels else "go as far"
    said = f"That stretch is now healthy: {name} may {like} again" + ", for about as long" * bool(
        own.rows
    )
    return Adjustment(answered.target, False, start, end, allowances=[own]), said


def _mode(
    baseline: Baseline, answered: Answered, found: Review, recordings: Sequence[Recording]
) -> Taught:
    """Its rows are joined by those just before it, from which its start is learned. A sensor that
    had a fault of its own then is left out."""
    at, start = baseline.declared.sensors.index(answered.sensor), int(found.times[0])
    is_out, is_later = found.traced("is_out") > 0, found.times >= answered.end
    ends = found.times[is_later & ~is_out[:, at]] if answered.goes_on else [answered.end]
    if not len(ends) and np.count_nonzero(found.times >= answered.start) < MODE_ROWS:
        said = f"The baseline learns that mode once it has ended, or has lasted {MODE_ROWS} rows"
        return Taught(baseline, said, True)
    end = int(ends[0] if len(ends) else found.times[-1])
    leads = found.traced("leads_mode")[:, at] * (found.times <= end)
    if len(ends) and (leads > 1).any() and found.health[np.flatnonzero(leads)[-1]] > 1:
        end = int(found.times[leads > 1][-1])  # It came back with a fault, which is no part of it.
    is_faulty = is_out[found.times <= end].any(axis=0) & ~_is_named(baseline, answered)
    faulty = set(np.array(baseline.declared.sensors)[is_faulty].tolist())
    sound = [
        each.only(np.array([names[0] not in faulty for names in each.sensors], bool)[each.which])
        for each in recordings
    ]
    sample = HealthyRows.from_bytes(baseline.sample)
    more = more_rows(sample, sound, [(start, end)])
    more = more._replace(declared=msgspec.structs.replace(more.declared, modes=[(start, end)]))
    adjustments = [
        *baseline.adjustments,
        Adjustment(answered.target, False, start, end, is_mode=True),
    ]
    said = "That mode is now healthy, with its start and end, and the baseline finds faults in it"
    return Taught(refitted(sample.joined(more), adjustments, []), said)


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
    if (is_named := _is_named(baseline, answered) & (gauges["is_input"] == 0)).any():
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


def _without(baseline: Baseline, answered: Answered) -> Baseline:
    """As it would be without an earlier verdict on the same, and without a real fault's rows."""
    own = [each for each in baseline.adjustments if each.target == answered.target]
    others = [each for each in baseline.adjustments if each not in own]
    gone, (start, end) = (
        [(each.start, each.end) for each in own if each.is_mode],
        answered.stretch(baseline),
    )
    if answered.vote > 0 and any(a <= end and start <= b for a, b in baseline.declared.stretches):
        gone.append((start, end))
    if gone:
        return refitted(HealthyRows.from_bytes(baseline.sample), others, gone)
    return dataclasses.replace(baseline, adjustments=others) if own else baseline


def teach(
    baseline: Baseline, answered: Answered, recordings: Sequence[Recording], now: int = LATEST
) -> Taught:
    """`recordings` hold what `answered.needs`, and count up to `now`. The version's number is left
    to the caller. A verdict on a member teaches its class, and gives that.

    Raises InputError if too few rows would be left, or added.
    """
    if own := baseline.of_class:
        sensor = own.declared.sensors[baseline.declared.sensors.index(answered.sensor)]
        readings = as_class(recordings, baseline.group, own.group)
        taught = teach(own, answered._replace(sensor=sensor), readings, now)
        after = taught.baseline.with_failures(own.failures, own.declared.sensors)
        return taught._replace(baseline=baseline if taught.baseline is own else after)
    if answered.vote < 0 and any(
        each.is_mode and each.target == answered.target for each in baseline.adjustments
    ):
        return Taught(baseline, "That mode is healthy already")
    before = _without(baseline, answered)
    if not answered.vote:
        return Taught(before, "The baseline has forgotten what this verdict taught")
    (start, end), (first, last) = answered.stretch(baseline), answered.needs(baseline)
    strict = dataclasses.replace(
        before, adjustments=[each for each in before.adjustments if each.is_real]
    )
    found = review(
        strict if answered.vote > 0 else before, recordings, True, (first, min(last, now))
    )
    rows, is_named = (start <= found.times) & (found.times <= end), _is_named(before, answered)
    is_mode = found.traced("leads_mode")[rows][:, is_named].any()
    if answered.vote < 0 and rows.any() and (is_mode or answered.sensor in before.inputs):
        return _mode(before, answered, found, recordings)
    distances = _by_side(found, (start, end))
    if not distances[:, is_named | (answered.vote > 0)].any():
        adjustment = Adjustment(answered.target, answered.vote > 0, start, end)
        effect = "The baseline learns nothing: it abstained then, or the readings have expired"
    elif answered.vote > 0:
        adjustment, effect = _real(strict, answered, distances)
    else:
        adjustment, effect = _not_real(before, answered, found)
    adjustments = [*before.adjustments, adjustment]
    if len(adjustments) > MOST_ADJUSTMENTS:
        adjustments, effect = adjustments[1:], f"{effect}. Its oldest verdict has made room"
    is_same = adjustment in baseline.adjustments and before.declared == baseline.declared
    return Taught(
        baseline if is_same else dataclasses.replace(before, adjustments=adjustments), effect
    )
