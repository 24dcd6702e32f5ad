"""The usual yardstick of process monitoring: Hotelling's T² and the Q statistic of a PCA."""

import numpy as np

from sapwood.baselines.judging import BLAMED_AFTER
from sapwood.baselines.rows import merged, within
from sapwood.baselines.state import BACK_AFTER
from sapwood.messages.times import LATEST

EXPLAINED, QUANTILE = 0.9, 0.99  # of the variance; of the healthy rows


def _table(recording):
    times, rows = np.unique(recording.times, return_inverse=True)
    table = np.full((len(times), len(recording.sensors)), np.nan)
    table[rows, recording.which] = recording.values
    latest = np.maximum.accumulate(np.where(np.isnan(table), 0, np.arange(len(times))[:, None]))
    return times, np.take_along_axis(table, latest, axis=0)


def incidents(recording, healthy):
    """They open and end after as many rows as a baseline's do."""
    times, table = _table(recording)
    is_healthy = within(times, merged(healthy))
    spreads = np.nanstd(table[is_healthy], axis=0)
    scores = np.nan_to_num(
        (table - np.nanmean(table[is_healthy], axis=0))[:, spreads > 0] / spreads[spreads > 0]
    )
    _, sizes, axes = np.linalg.svd(scores[is_healthy], full_matrices=False)
    kept = np.searchsorted(np.cumsum(sizes**2), EXPLAINED * (sizes**2).sum()) + 1
    parts = scores @ axes[:kept].T
    statistics = (
        ((parts / sizes[:kept]) ** 2).sum(axis=1),
        ((scores - parts @ axes[:kept]) ** 2).sum(axis=1).round(9),
    )
    is_out = np.any([each > np.quantile(each[is_healthy], QUANTILE) for each in statistics], axis=0)
    spans, is_open, streak = [], False, 0
    for ts, out in zip(times.tolist(), is_out.tolist(), strict=True):
        streak = streak + 1 if out != is_open else 0
        if streak == (BACK_AFTER if is_open else BLAMED_AFTER):
            spans[len(spans) - is_open :] = [(spans[-1][0], ts) if is_open else (ts, LATEST)]
            is_open, streak = not is_open, 0
    return spans
