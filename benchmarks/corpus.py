"""Event F1 on the corpus, with each set scored by a starter that never saw it."""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from benchmarks import folds, quiet
from benchmarks.common import arguments, header, row
from benchmarks.machines import flags_of, spans_of
from benchmarks.yardstick import boosted
from sapwood import Config
from sapwood.config import DETECTORS
from sapwood.evaluation.backtest import run
from sapwood.evaluation.windows import Labelled, Tally, answer_from, known_from, tally
from sapwood.learning.breeder import Recipe
from training.corpus import TOGETHER, f1, is_labelled, rate

RUNS = {"no verdicts": None, "verdicts": "alerts", "questions too": "questions"}
CURVE = (0.5, 2.0)  # sensitivities beside the default
STARTERS = {}  # by seed and set; filled before the workers fork


def windows_of(files):
    return {
        each.recording.name: Labelled(
            frozenset(names[0] for names in each.recording.sensors),
            each.clock,
            list(map(tuple, each.windows.tolist())),
        )
        for each in files
    }


def plain_excursions(recording):
    """By their definition: each one's sensor, and the times of the readings up to it."""
    for (sensor, _, _), times, values in recording.series():
        before = np.append(values[0], values[:-1])
        low, high = (
            each(before, 3000, mode="nearest", origin=1499)
            for each in (minimum_filter1d, maximum_filter1d)
        )
        is_plain = (np.maximum(values - high, low - values) >= high - low) & (high > low)
        for at in np.flatnonzero(is_plain[500:]) + 500:
            yield sensor, times[at - TOGETHER], times[at]


def measured(files, recipe, answers=None, config=None):
    """The counts of one backtest, its points by NAB's profile, and the windows that it found."""
    matched = windows_of(files)
    operator = functools.partial(answer_from, matched) if answers else None
    known = functools.partial(known_from, matched) if answers == "questions" else None
    recordings = [each.recording for each in files]
    result, _ = run(recordings, config or Config(), operator=operator, known=known, recipe=recipe)
    counts, points, found, anomalies = Counter(), Tally(), set(), result.anomalies
    for file, labelled in zip(files, matched.values(), strict=True):
        own = np.array([each.ts for each in anomalies if each.sensor in labelled.sensors], np.int64)
        counts.update(file.count(own))
        points += tally(labelled, anomalies)
        windows = file.window_of(own[own >= file.scored_from])
        found |= {(file.recording.name, each) for each in windows[windows >= 0].tolist()}
        for (sensor, _, _), times, _ in file.recording.series():
            counts["all readings"] += len(times)
            for name, are_recurring in (("in an incident", False), ("recurring", True)):
                spans = spans_of(result.alerts, {sensor}, are_recurring)
                counts[name] += flags_of(np.sort(times), spans).sum()
        for sensor, since, ts in plain_excursions(file.recording):
            counts["plain"] += 1
            counts["plain found"] += any(
                a.sensor == sensor and since <= a.ts <= ts for a in anomalies
            )
    return counts, points, found


class Figures(NamedTuple):
    """`f1` and `found` are by seed and labelled set, and `rates` and `held` by fleet."""

    f1: np.ndarray
    found: list
    nab: float
    rates: np.ndarray
    plain_found: str
    held: list


def _run(seed, name, answers, config, is_boosted):
    starter = boosted(folds.MATERIAL[seed], seed, name) if is_boosted else STARTERS[seed][name]
    return measured(folds.SETS[name], Recipe(starter, seed), answers, config)


def labelled_sets():
    return [name for name, files in folds.SETS.items() if is_labelled(files)]


def figures(seeds, answers, config=None, is_boosted=False):
    """The fleets have no labels, and so are run only without verdicts."""
    labelled = labelled_sets()
    fleets = [] if answers else [name for name in folds.SETS if name not in labelled]
    jobs = [(seed, name) for name in labelled + fleets for seed in seeds]
    results = folds.in_parallel(_run, [(*job, answers, config, is_boosted) for job in jobs])
    counts, points, found = (
        dict(zip(jobs, each, strict=True)) for each in zip(*results, strict=True)
    )
    total = sum(counts.values(), Counter())
    return Figures(
        np.array([[f1(counts[seed, name]) for name in labelled] for seed in seeds]),
        [[found[seed, name] for name in labelled] for seed in seeds],
        np.mean([points[seed, "nab"].score for seed in seeds]),
        np.array([np.mean([rate(counts[seed, name]) for seed in seeds]) for name in fleets]),
        f"{total['plain found'] / len(seeds):.0f} of {total['plain'] // len(seeds)}",
        [
            np.mean([counts[seed, name][state] for seed in seeds]) / counts[0, name]["all readings"]
            for state in ("in an incident", "recurring")
            for name in fleets
        ],
    )


def report(title, found):
    by_seed, rates = found.f1.mean(axis=1), found.rates
    row(
        title,
        f"{by_seed.mean():.3f} ({by_seed.min():.3f} to {by_seed.max():.3f})",
        *(f"{each:.2f}" for each in found.f1.mean(axis=0)),
        f"{found.nab:.1f}",
        f"{rates.mean():.1f} ({', '.join(f'{each:.1f}' for each in rates)})" if len(rates) else "",
        ", ".join(f"{each:.1%}" for each in found.held),
    )


def report_losses(title, plain, taught):
    """Of the windows that were found without verdicts, summed over the seeds."""
    sets = zip(zip(*plain.found, strict=True), zip(*taught.found, strict=True), strict=True)
    lost = [(sum(map(len, map(set.difference, a, b))), sum(map(len, a))) for a, b in sets]
    row(f"{title}: windows lost", "", *(f"{gone} of {had}" for gone, had in lost), "", "", "")


def _healthy(seed, detector="evolutionary", each=10):
    recipe = Recipe(STARTERS[seed]["inflows"])
    return quiet.false_alerts(Config(detector=detector), each, 100 + seed, recipe)


def report_detectors():
    header("Detector", "F1", "NAB", "Real fleets", "Simulated healthy", "F1 with verdicts")
    healthy = folds.in_parallel(_healthy, [(0, detector, 4) for detector in DETECTORS])
    for detector, rates in zip(DETECTORS, healthy, strict=True):
        plain, taught = (figures([0], each, Config(detector=detector)) for each in (None, "alerts"))
        row(
            detector, plain.f1.mean(), plain.nab, plain.rates.mean(), rates["all"], taught.f1.mean()
        )


def prepare(args):
    folds.load(args.data)
    STARTERS.update({seed: folds.starters(seed, args.cache) for seed in range(args.seeds)})
    return range(args.seeds)


def main():
    args = arguments(__doc__, seeds=3, cache="", only="")
    seeds, found = prepare(args), {}
    chosen = (
        args.only.split(";") if args.only else [*RUNS, "curve", "LightGBM", "healthy", "detectors"]
    )
    header(
        "Run",
        "Mean F1, and its range",
        *labelled_sets(),
        "NAB score",
        "Real fleets, per 10,000",
        "Their time in an incident, and in a recurring one",
    )
    for title in (each for each in RUNS if each in chosen):
        found[title] = figures(seeds, RUNS[title])
        report(title, found[title])
        if RUNS[title] and "no verdicts" in found:
            report_losses(title, found["no verdicts"], found[title])
    for level in CURVE if "curve" in chosen else ():
        report(f"sensitivity {level:g}", figures(seeds, None, Config(sensitivity=level)))
    if "LightGBM" in chosen:
        for seed in seeds:
            folds.material(seed)
        report("LightGBM", figures(seeds, None, is_boosted=True))
    if "healthy" in chosen:
        rates = folds.in_parallel(_healthy, [(seed,) for seed in seeds])
        header("Simulated healthy sensors, per 10,000", "Young ones")
        row(*(np.mean([each[name] for each in rates]) for name in ("all", "young")))
    if "detectors" in chosen:
        report_detectors()


if __name__ == "__main__":
    main()
