"""Setting a baseline's limits, on residuals of rows that their predictor was not fitted on."""

import numpy as np

from sapwood.arrays import Array, Floats
from sapwood.baselines import signals
from sapwood.baselines.signals import ABOVE, BELOW, BINS, FROZEN, LEVEL, RESIDUAL, SIGNALS
from sapwood.baselines.tuning import Tuning
from sapwood.jit import kernel

ROWS_IN_BIN, PRIOR_ROWS, COMMON_NOISE = 100, 20, 0.25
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


def set_noise(gauge: Array, predicted: Floats, residuals: Floats, tuning: Tuning) -> Floats:
    """Residuals are larger in some modes than in others. Gives them with that evened out."""
    count = min(max(len(residuals) // ROWS_IN_BIN, 1), BINS)
    gauge["edges"] = np.inf
    gauge["edges"][: count - 1] = np.quantile(predicted, np.arange(1, count) / count)
    bins, squares = gauge["edges"].searchsorted(predicted), _trimmed(residuals, tuning) ** 2
    squares = squares / squares.mean() if squares.any() else np.ones(len(squares))
    own = (np.bincount(bins, squares, BINS) + PRIOR_ROWS) / (
        np.bincount(bins, None, BINS) + PRIOR_ROWS
    )
    gauge["noise"] = np.sqrt(COMMON_NOISE + (1 - COMMON_NOISE) * own)
    return np.asarray(residuals / gauge["noise"][bins])


def set_limits(gauge: Array, residuals: Floats, distances: Floats, tuning: Tuning) -> Floats:
    """`distances` are of the level from its centre. Gives each row's largest share of a limit."""
    own, resolution, watched = independent(distances), float(gauge["resolution"]), []
    for family, (first, series) in enumerate(((RESIDUAL, residuals), (LEVEL, distances))):
        limit, spread = _limit(series, own, tuning)
        gauge["limits"][first] = tuning.margin * (limit := max(limit, 1.5 * resolution))
        gauge["clips"][family] = 2 * limit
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
        gauge["limits"][LEVEL], 1.1 * np.array([distances.max(), -distances.min()])
    )
    gauge["reached"][FROZEN] = gauge["longest_run"]
    gauge["limits"][FROZEN] = max(FROZEN_RUNS * gauge["longest_run"], FEWEST_FROZEN)
    above, below = gauge["limits"][:FROZEN, ABOVE], gauge["limits"][:FROZEN, BELOW]
    return np.asarray(np.maximum(all_watched / above, -all_watched / below).max(axis=1))


def set_coverage(gauge: Array, distances: Floats, tuning: Tuning) -> None:
    """For an input. A machine is slow to follow, so its longest running mean must be covered
    too."""
    gauge["clips"], gauge["limits"], gauge["noise"] = np.inf, np.inf, 1
    means = np.empty(len(distances))
    _run_long(distances, means)
    for signal, series in ((LEVEL, distances), (SIGNALS.index("level_32"), means)):
        low, high = np.quantile(series, (tuning.rare, 1 - tuning.rare))
        if independent(distances) > len(distances) / signals.SPANS[0]:  # It has no seasons.
            low, high = distances.min(), distances.max()
        gauge["limits"][signal] = np.array([high, -low]) + gauge["resolution"]


@kernel
def _run_long(distances: Floats, out: Floats) -> None:
    mean = 0.0
    for at in range(len(distances)):
        out[at] = mean = mean + (distances[at] - mean) / signals.SPANS[-1]
