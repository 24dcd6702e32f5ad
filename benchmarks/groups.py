"""Groups on the corpus, with relations on and off: planted drifts, episodes, and attacks."""

import dataclasses

import numpy as np

from benchmarks import folds
from benchmarks.common import arguments, header, row
from sapwood import Config
from sapwood.evaluation.backtest import run
from sapwood.learning.breeder import Recipe
from training import drifts

GROUPED = ("substations", "river", "inflows", "network")
LAST_ATTACKS = 7
LARGE = (3, 3)  # deviations
STARTERS = {}  # by seed and set; filled before the workers fork


def anomalies(files, seed, name, relations=True):
    """Of each file, from where it is scored."""
    recipe = Recipe(STARTERS[seed][name], seed=seed, relations=relations)
    found = run([each.recording for each in files], Config(), recipe=recipe)[0].anomalies
    names = [{sensor for sensor, _, _ in each.recording.sensors} for each in files]
    return [
        [each for each in found if each.sensor in own and each.ts >= file.scored_from]
        for file, own in zip(files, names, strict=True)
    ]


def drifts_found(seed, name, relations):
    """How many were found on the right sensor, and how many were planted."""
    rng = np.random.default_rng([seed, 7])
    files = [drifts.planted(each, rng, drifts.EVERY + 200 * seed) for each in folds.SETS[name]]
    found = {
        (at, window)
        for at, (file, own) in enumerate(
            zip(files, anomalies(files, seed, name, relations), strict=True)
        )
        for alert, window in zip(
            own, file.window_of(np.array([each.ts for each in own])), strict=True
        )
        if window >= 0 and alert.sensor == file.recording.sensors[file.culprits[window]][0]
    }
    return len(found), sum(len(each.windows) for each in files)


def blamed_first(seed, name, relations):
    """Of large drifts that raised an alert: those whose first is on their sensor, and all."""
    rng, sound = np.random.default_rng([seed, 8]), folds.SETS[name]
    files = [drifts.planted(each, rng, drifts.EVERY + 200 * seed, LARGE) for each in sound]
    anyway = {each.id for own in anomalies(sound, seed, name, relations) for each in own}
    is_right = {}
    for at, own in enumerate(anomalies(files, seed, name, relations)):
        file, caused = files[at], [each for each in own if each.id not in anyway]
        windows = file.window_of(np.array([each.ts for each in caused], np.int64))
        for alert, window in zip(caused, windows.tolist(), strict=True):
            if window >= 0:
                culprit = file.recording.sensors[file.culprits[window]][0]
                is_right.setdefault((at, window), alert.sensor == culprit)
    return sum(is_right.values()), len(is_right)


def episodes(seed, relations):
    files = folds.SETS["substations"]
    found = [each for own in anomalies(files, seed, "substations", relations) for each in own]
    return len(found), len({each.episode for each in found})


def merged_pairs(seed):
    """Of gross faults planted on two sensors of a group a day apart: those merged, and all."""
    files, pairs = [], []
    for file in folds.SETS["substations"]:
        recording, values = file.recording, file.recording.values.copy()
        for start in file.clock[2000:-100:500].tolist():
            wanted = enumerate((start, start + 86_400 * 10**6))
            rows = [
                np.flatnonzero((recording.times == ts) & (recording.which == at))
                for at, ts in wanted
            ]
            if all(map(len, rows)):
                values[[each[0] for each in rows]] += 1e4 * 1.5 ** len(pairs) % 1e20
                pairs.append(
                    [
                        (recording.sensors[at][0], recording.times[each[0]])
                        for at, each in enumerate(rows)
                    ]
                )
        files.append(
            dataclasses.replace(file, recording=dataclasses.replace(recording, values=values))
        )
    of = {
        (each.sensor, each.ts): each.episode
        for own in anomalies(files, seed, "substations")
        for each in own
    }
    both = [(of[first], of[second]) for first, second in pairs if first in of and second in of]
    return sum(first == second for first, second in both), len(both)


def attacks(seed, relations):
    """Of the last seven: those found, the episodes in them, and the episodes outside them."""
    [file] = folds.SETS["network"]
    [found] = anomalies([file], seed, "network", relations)
    last_gap = file.clock[np.flatnonzero(np.diff(file.clock) > 86_400 * 10**6)[-1]]
    found = [each for each in found if each.ts > last_gap]
    windows = file.window_of(np.array([each.ts for each in found]))
    inside = {each.episode for each, at in zip(found, windows, strict=True) if at >= 0}
    hit = set(windows.tolist()) & set(range(len(file.windows) - LAST_ATTACKS, len(file.windows)))
    return len(hit), len(inside), len({each.episode for each in found} - inside)


def main():
    args = arguments(__doc__, seeds=3, cache="")
    folds.load(args.data)
    seeds = range(args.seeds)
    STARTERS.update({seed: folds.starters(seed, args.cache) for seed in seeds})

    def by_seed(work, *given):
        return np.array(folds.in_parallel(work, [(seed, *given) for seed in seeds]))

    for title, work in (
        ("Drifts found on the right sensor", drifts_found),
        ("Large drifts whose first alert is on the right sensor", blamed_first),
    ):
        header(title, *GROUPED, "All")
        for relations in (True, False):
            counts = [by_seed(work, name, relations).sum(0) for name in GROUPED]
            cells = (f"{right / count:.0%} of {count}" for right, count in (*counts, sum(counts)))
            row(f"relations {'on' if relations else 'off'}", *cells)
    (alerts, grouped), (alone, _) = (by_seed(episodes, each).mean(0) for each in (True, False))
    header("Substations: alerts, relations off", "Alerts", "Episodes", "Ratio", "Pairs merged")
    row(alone, alerts, grouped, grouped / alone, "{} of {}".format(*by_seed(merged_pairs).sum(0)))
    header("Network, by seed", "Attacks found of 7", "Episodes in them", "False episodes")
    for relations in (True, False):
        row(
            f"relations {'on' if relations else 'off'}",
            *(each.tolist() for each in by_seed(attacks, relations).T),
        )


if __name__ == "__main__":
    main()
