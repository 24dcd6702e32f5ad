"""Setting a baseline's limits, on residuals of rows that their predictor was not fitted on."""

import numpy as np

from sapwood.arrays import Array, Floats
from sapwood.baselines import signals
from sapwood.baselines.rows import RUN
from sapwood.baselines.signals import ABOVE, BELOW, BINS, FROZEN, LEVEL, RESIDUAL
from sapwood.baselines.tuning import Tuning
from sapwood.jit import kernel

ROWS_IN_BIN, VALUES_IN_BIN, PRIOR_ROWS = 100, 4, 20
MOVING = 0.02  # of the rows, in which a prediction moves most
RARE_MOTION = 4.0  # times what nine rows in ten stay under
RESTING_ROWS, RESTING = 12, 4.0  # in which a sensor moves so many times less than it usually does
REACHED = 0.9995  # of the healthy rows, which verdicts cannot bring a limit under
FROZEN_RUNS, FEWEST_FROZEN = 4, 48  # times its longest healthy run, and rows


def independent(series: Floats) -> float:
    """How many independent values the autocorrelation leaves. A steady trend has about three."""
    count = len(series)
    spectrum = np.fft.rfft(series - series.mean(), 1 << (3 * count // 2).bit_length())
    sums = np.fft.irfft(spectrum * spectrum.conj())[: count // 2]
    if not (len(sums) and sums[0] > 0):
        return float(count)
    return float(count / max(2 * (sums * np.cumprod(sums > 0)).sum() / sums[0] - 1, 1))


def student(quantile: float, freedom: float) -> float:
    """Student's t at the same probability as a normal quantile, by Gaver and Kafadar (1984)."""
    freedom = max(freedom, 2)
    return float(np.sqrt(freedom * np.expm1(quantile**2 * (freedom - 1.5) / (freedom - 1) ** 2)))


@kernel
def _run(distances: Floats, clip: float, means: Floats, out: Floats) -> None:
    for at in range(len(distances)):
        signals.advance(means, distances[at], clip, out[at])


def running(distances: Floats, clip: float) -> Floats:
    _run(distances, clip, np.zeros(3), out := np.empty((len(distances), 3)))
    return out


def _trimmed(series: Floats, tuning: Tuning) -> Floats:
    top = np.quantile(np.abs(series), 1 - 2 * tuning.rare)
    return series.clip(-top, top)


def _limit(series: Floats, most_independent: float, tuning: Tuning) -> tuple[float, float]:
    """And the spread. Few independent values make it wide, so a short, slow stretch is quiet."""
    trimmed = _trimmed(series, tuning)
    freedom, spread = min(independent(trimmed), most_independent) - 1, np.sqrt(np.mean(trimmed**2))
    return spread * student(tuning.normal_quantile, freedom), spread


def motions_of(predicted: Floats) -> Floats:
    _run_motions(predicted, out := np.empty(len(predicted)))
    return out


@kernel
def _run_motions(predicted: Floats, out: Floats) -> None:
    mean = predicted[0]
    for at in range(len(predicted)):
        out[at] = predicted[at] - mean
        mean += out[at] / signals.MOTION_SPAN


def _evened(
    gauge: Array, by: int, predicted: Floats, misses: Floats, count: int, tuning: Tuning
) -> Floats:
    """Misses are larger in some modes than in others, and while the prediction moves. Sets the
    gauge's noise, and gives them with that evened out."""
    edges = gauge["edges"][by]
    edges[:] = np.inf
    # The bins are narrowest at the ends, where a predictor has seen least.
    edges[: count - 1] = np.quantile(
        predicted, (1 - np.cos(np.arange(1, count) / count * np.pi)) / 2
    )
    bins, squares = edges.searchsorted(predicted), misses**2
    for own in (bins == each for each in np.unique(bins)):
        squares[own] = _trimmed(misses[own], tuning) ** 2
    usual = squares.mean() or np.inf
    own = (np.bincount(bins, squares / usual, BINS) + PRIOR_ROWS) / (
        np.bincount(bins, None, BINS) + PRIOR_ROWS
    )
    variances = tuning.common_noise + (1 - tuning.common_noise) * own
    motions = np.abs(motions_of(predicted))
    gauge["usual_motion"][by] = calm = np.quantile(motions, 0.9)
    is_rare, motions = motions > RARE_MOTION * calm + 1e-3, (motions - calm).clip(0) ** 2
    is_moving = motions >= np.quantile(motions, 1 - MOVING)
    more = (misses**2 / usual - variances[bins])[is_moving].sum() * tuning.has_motion
    is_clear = more > tuning.clear_motion * variances[bins][is_moving].sum()
    gain = more * is_clear / max(motions[is_moving].sum(), 1e-9)
    # A start that the healthy rows had once or twice must pass when it comes again.
    needed = (misses**2 / usual / tuning.normal_quantile - variances[bins])[is_rare] / motions[
        is_rare
    ]
    gain = max(gain, needed.max(initial=0) * tuning.has_motion)
    gauge["noise"][by], gauge["gains"][by] = np.sqrt(variances), np.sqrt(gain)
    return np.asarray(misses / np.sqrt(variances[bins] + gain * motions))


def set_limits(
    gauge: Array, scores: Floats, predicted: Floats, unsure: Floats, tuning: Tuning
) -> Floats:
    """From the two predictions. Gives each row's largest share of a limit."""
    own, resolution, watched = independent(scores), float(gauge["resolution"]), []
    # One that has only drifted has been at each level once, which says little of its noise there.
    bins = int(min(max(min(len(scores) / ROWS_IN_BIN, own / VALUES_IN_BIN), 1), BINS))
    for by, first in enumerate((RESIDUAL, LEVEL)):
        misses = (scores - predicted[by]) * gauge["scale"] * unsure
        series = _evened(gauge, by, np.ascontiguousarray(predicted[by]), misses, bins, tuning)
        limit, spread = _limit(series, own, tuning)
        gauge["limits"][first] = tuning.margin * (limit := max(limit, 1.5 * resolution))
        gauge["clips"][by] = 2 * limit
        watched.append(running(series, 2 * limit))
        for span in (1, 2):
            limit, _ = _limit(watched[-1][:, span], own, tuning)
            least = max(tuning.least_mean * spread, resolution)
            gauge["limits"][first + span] = tuning.margin * max(limit, least)
    all_watched = np.hstack(watched)
    for side, signed in enumerate((all_watched, -all_watched)):
        lasting = np.minimum(signed, np.roll(signed, 1, axis=0))  # as an incident needs
        gauge["reached"][:FROZEN, side] = np.quantile(lasting, REACHED, axis=0).clip(resolution)
    # A level that was itself declared healthy is never out.
    gauge["limits"][LEVEL] = np.maximum(
        gauge["limits"][LEVEL], 1.1 * np.array([series.max(), -series.min()])
    )
    gauge["reached"][FROZEN] = gauge["longest_run"]
    gauge["limits"][FROZEN] = max(FROZEN_RUNS * gauge["longest_run"], FEWEST_FROZEN)
    above, below = gauge["limits"][:FROZEN, ABOVE], gauge["limits"][:FROZEN, BELOW]
    return np.asarray(np.maximum(all_watched / above, -all_watched / below).max(axis=1))


def set_stillness(gauge: Array, scores: Floats) -> None:
    """Where a sensor rests, and for how long it stands still anywhere else."""
    steps, gauge["rest"] = np.abs(np.diff(scores)), np.nan
    is_resting = np.zeros(len(scores), bool)
    if len(steps) > 2 * RESTING_ROWS:
        moves = np.convolve(steps, np.ones(RESTING_ROWS) / RESTING_ROWS, "valid")
        if (calm := np.flatnonzero(RESTING * moves < np.median(moves))).size:
            rest = np.quantile(scores[calm + RESTING_ROWS // 2], 0.5, method="lower")
            level = gauge["centre"] + rest * gauge["scale"]
            if abs(level) < abs(gauge["centre"] + np.median(scores) * gauge["scale"]) / 2:
                gauge["rest"], is_resting = level, scores == rest
    gauge["never_started"] = is_resting[-1] and not (is_resting[:-1] & ~is_resting[1:]).any()
    changes = np.flatnonzero(np.append(True, np.append(steps > 0, True)))
    runs = np.diff(changes)[~is_resting[changes[:-1]]]
    is_lively = 2 * len(runs) > runs.sum() and runs.max() < RUN
    gauge["longest_still"] = runs.max(initial=0)
    gauge["longest_run"] = runs.max() if is_lively else np.inf
