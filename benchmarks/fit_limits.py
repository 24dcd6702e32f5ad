"""Fit the constants of the limits, and check the fit leave-one-folder-out on NAB.

The search maximises the NAB score while simulated healthy sensors stay quiet and simulated
faults are found. A sensor's state does not depend on these constants, so the features are
probed once, and each trial only compares numbers. Every score printed is a real backtest's.
"""

import dataclasses

import numba
import numpy as np

from benchmarks import nab, quiet
from benchmarks.common import arguments, header
from sapwood import backtest
from sapwood.decision import model_cache, reference
from sapwood.evaluation.windows import Tally, tally_rows, window_rows
from sapwood.features import limits
from sapwood.features.feature_sets import FEATURE_SETS, limit_table
from sapwood.features.series import features_of
from sapwood.incidents import incident
from sapwood.simulation import signals

MULTISCALE = FEATURE_SETS["multiscale"]
SPANS = MULTISCALE.table[:, limits.SPAN].copy()
STRIDE = 100_000  # between the row numbers of two series
# The record's margin above 1 and its youth term; the heavy reach's youth term; the own reach's
# tail and youth terms; a heavy reach for each feature; an own reach for fast, slow and flat.
START = np.log(
    [0.2, 1, 4.5, 550, 90, 45, 40, 55, 14, 18, 7.5, 4.6, 4.6, 4.6, 5, 14, 30, 4.5, 7.5, 25]
)
OWN_REACH_OF = [17] * 5 + [18] * 6 + [19]


def table_of(point):
    values = np.exp(point).tolist()
    rows = [(span, values[5 + at], values[OWN_REACH_OF[at]]) for at, span in enumerate(SPANS)]
    return limit_table(rows, (1 + values[0], *values[1:5]))


def probe(number, times, values, first=0, end=STRIDE):
    """Rows of (row, feature, in records, in spreads, youth, tail) for notable excursions."""

    def shares(*columns):
        table = np.column_stack([SPANS, np.tile(columns, (len(SPANS), 1))]).astype(float)
        size = np.abs(
            features_of(dataclasses.replace(MULTISCALE, table=table), times, values).features
        )
        return np.where(size > 1, np.exp(size - 1), size)

    records = shares(1, 0, 0, 0, 0, 0, 0)
    at = np.nonzero(records > 1)
    spreads = shares(0, 0, 1, 0, 1e9, 0, 0)[at]
    youth = spreads / shares(0, 0, 1, 1, 1e9, 0, 0)[at] - 1
    tail = (spreads / shares(0, 0, 1e9, 0, 1, 100, 0)[at] - 1) / 100
    factor = model_cache.starter("multiscale").factor(
        features_of(MULTISCALE, times, values).features[at[0]]
    )
    found = np.column_stack(
        [at[0] + number * STRIDE, at[1], records[at] * factor, spreads * factor, youth, tail]
    )
    return found[(found[:, 3] > 3.5 + 8 * youth) & (first <= at[0]) & (at[0] < end)]


@numba.njit
def openings(probed, table, sharp):
    """The rows at which incidents would open, near enough."""
    opened, last = [0][:0], -STRIDE
    for at in range(len(probed)):
        row, feature, records, spreads, youth, tail = probed[at]
        own = table[int(feature)]
        reach = min(own[3] * (1 + own[4] * youth), own[5] + own[6] * tail + own[7] * youth)
        if records > own[1] + own[2] * youth and (
            spreads > reach or (feature < limits.GROSS_FEATURES and records > limits.GROSS)
        ):
            if row - last > (incident.CALM_READINGS if feature < sharp else incident.AFTERMATH):
                opened.append(int(row))
            last = int(row)
    return np.array(opened)


def hard_faults(seed):
    """Also a gross fault at the 30th reading, a small spike, and a second spike."""
    yield from (each[1:] for each in quiet.faulty_sensors(20, 0.8, seed))
    rng = np.random.default_rng(seed)
    for size, young, twice in ((22, True, False), (9, False, False), (12, False, True)):
        for _ in range(20):
            values = 50 + rng.standard_normal(3000)
            start = 29 if young else int(rng.integers(900, 2900))
            values[[start, start - 40] if twice else start] += size
            yield quiet.timeline(rng, 3000, 300), values, start, start + 2


class Search:
    def __init__(self, recordings, windows, each):
        def micros(seconds):
            return (seconds * 1e6).astype(np.int64)

        self.windows = [(window_rows(one), len(one.times)) for one in windows.values()]
        self.real = np.concatenate(
            [probe(at, one.times, one.values) for at, one in enumerate(recordings)]
        )
        healthy, self.noises, self.kinds = [], [], []
        for at, (kind, noise, seconds, values) in enumerate(quiet.healthy_sensors(each, seed=0)):
            healthy.append(probe(at, micros(seconds), values))
            self.noises.append(signals.NOISES.index(noise))
            self.kinds.append(signals.HEALTHY_KINDS.index(kind))
        self.healthy = np.concatenate(healthy)
        faults = [
            probe(at, micros(seconds), *rest) for at, (seconds, *rest) in enumerate(hard_faults(0))
        ]
        self.faults, self.fault_count = np.concatenate(faults), len(faults)

    def merit(self, point, files):
        table = table_of(point)
        real, healthy, faults = (
            openings(each, table, MULTISCALE.sharp)
            for each in (self.real, self.healthy, self.faults)
        )
        parts = [
            tally_rows((real[real // STRIDE == at] % STRIDE).tolist(), *self.windows[at])
            for at in files
        ]
        score = Tally(
            sum(each.windows for each in parts), points=sum(each.points for each in parts)
        ).score

        def rates(classes):
            alerts = np.bincount(np.array(classes)[healthy // STRIDE], minlength=max(classes) + 1)
            return 1e4 * alerts / np.bincount(classes) / quiet.READINGS

        young = 1e4 * np.sum(healthy % STRIDE < quiet.YOUNG) / len(self.noises) / quiet.YOUNG
        excess = 20 * max(0, rates(self.noises).max() - 0.8) + 5 * max(
            0, rates(self.kinds).max() - 0.85
        )
        missed = 1 - len(np.unique(faults // STRIDE)) / self.fault_count
        return (
            score
            - excess
            - 4 * max(0, young - 0.8)
            - 90 * missed
            - 0.5 * np.sum((point - START) ** 2)
        )

    def anneal(self, files, steps, seed):
        rng, point = np.random.default_rng(seed), START
        merit = self.merit(point, files)
        for done in range(steps):
            other = point + 0.15 * rng.standard_normal(len(point)) * (rng.random(len(point)) < 0.15)
            other_merit = self.merit(other, files)
            if other_merit > merit + 0.25 * (1 - done / steps) * np.log(rng.random()):
                point, merit = other, other_merit
        return point


def main():
    args = arguments(__doc__, steps=4000, each=60, seed=0)
    recordings, windows = nab.load(args.data)
    search = Search(recordings, windows, args.each)

    def fit_and_backtest(files):
        point = search.anneal(files, args.steps, args.seed)
        MULTISCALE.table[:] = table_of(point)
        model_cache.starter.cache_clear()
        reference.reference_rows.cache_clear()
        return point, list(nab.tallies(backtest(recordings).anomalies, windows).values())

    folders = [key.split("/")[0] for key in windows]
    point, tallies = fit_and_backtest(range(len(folders)))
    print("Fitted on all folders:", np.exp(point).round(2).tolist())
    header("Held out", "Score", "Windows found", "False alerts")
    nab.report("none", tallies)
    held_out = []
    for folder in sorted(set(folders)):
        _, tallies = fit_and_backtest([at for at, name in enumerate(folders) if name != folder])
        own = [each for each, name in zip(tallies, folders, strict=True) if name == folder]
        nab.report(folder, own)
        held_out += own
    nab.report("each in turn", held_out)


if __name__ == "__main__":
    main()
