"""Event F1 on the corpus, with each set scored by a starter that never saw it, and the ablation."""

import functools
from collections import Counter

import numpy as np

from benchmarks import folds, quiet
from benchmarks.common import arguments, header, row
from benchmarks.yardstick import boosted
from sapwood import Config
from sapwood.evaluation.backtest import run
from sapwood.evaluation.windows import Labelled, Tally, answer_from, known_from, tally
from sapwood.learning.breeder import Recipe
from sapwood.learning.evolving import LEAVES, OFF, TREES
from training.corpus import f1, is_labelled, rate

RUNS = {
    "no verdicts": (None, TREES),
    "verdicts, evolution off": ("alerts", OFF),
    "verdicts, leaves only": ("alerts", LEAVES),
    "verdicts, whole trees": ("alerts", TREES),
    "questions too, leaves only": ("questions", LEAVES),
    "questions too, whole trees": ("questions", TREES),
}
CURVE = (0.5, 2.0)  # sensitivities beside the default
STARTERS = {}  # by seed and set; filled before the workers fork


def windows_of(files):
    return {
        each.recording.name: Labelled(
            frozenset(names[0] for names in each.recording.sensors),
            each.clock,
            each.windows.tolist(),
        )
        for each in files
    }


def measured(files, recipe, answers=None, config=None):
    """The counts of one backtest, and its points by NAB's profile."""
    matched = windows_of(files)
    operator = functools.partial(answer_from, matched) if answers else None
    known = functools.partial(known_from, matched) if answers == "questions" else None
    recordings = [each.recording for each in files]
    result, _ = run(recordings, config or Config(), operator=operator, known=known, recipe=recipe)
    counts, points, anomalies = (
        Counter(questions=result.counts["questions"]),
        Tally(),
        result.anomalies,
    )
    for file, labelled in zip(files, matched.values(), strict=True):
        own = [each.ts for each in anomalies if each.sensor in labelled.sensors]
        counts.update(file.count(np.array(own, np.int64)))
        points += tally(
            Labelled(labelled.sensors, labelled.times, list(map(tuple, labelled.windows))),
            anomalies,
        )
    return counts, points


def _run(seed, name, answers, evolution, sensitivity):
    starter = (
        boosted(folds.MATERIAL[seed], seed, name) if evolution is None else STARTERS[seed][name]
    )
    recipe = Recipe(starter, evolution or OFF, seed)
    return measured(folds.SETS[name], recipe, answers, Config(sensitivity=sensitivity))


def _healthy(seed):
    recipe = Recipe(STARTERS[seed]["inflows"])
    return quiet.false_alerts(Config(), 10, 100 + seed, recipe)


def report(title, seeds, answers, evolution, sensitivity=1.0):
    """One row. The fleets have no labels, and so are run only without verdicts."""
    labelled = [name for name, files in folds.SETS.items() if is_labelled(files)]
    fleets = [] if answers else [name for name in folds.SETS if name not in labelled]
    jobs = [(seed, name) for name in labelled + fleets for seed in seeds]
    found = folds.in_parallel(_run, [(*job, answers, evolution, sensitivity) for job in jobs])
    found = dict(zip(jobs, found, strict=True))
    scores = np.array([[f1(found[seed, name][0]) for name in labelled] for seed in seeds])
    rates = [np.mean([rate(found[seed, name][0]) for seed in seeds]) for name in fleets]
    row(
        title,
        f"{scores.mean():.3f} ({scores.mean(1).min():.3f} to {scores.mean(1).max():.3f})",
        *(f"{each:.2f}" for each in scores.mean(0)),
        f"{np.mean([found[seed, 'nab'][1].score for seed in seeds]):.1f}",
        f"{np.mean(rates):.1f} ({', '.join(f'{each:.1f}' for each in rates)})" if rates else "",
    )


def main():
    args = arguments(__doc__, seeds=3, cache="", only="")
    folds.load(args.data)
    seeds, chosen = (
        range(args.seeds),
        args.only.split(";") if args.only else [*RUNS, "curve", "LightGBM", "healthy"],
    )
    STARTERS.update({seed: folds.starters(seed, args.cache) for seed in seeds})
    labelled = [name for name, files in folds.SETS.items() if is_labelled(files)]
    header(
        "Run",
        "Mean F1, and its range over seeds",
        *labelled,
        "NAB score",
        "Real fleets, per 10,000",
    )
    for title in (each for each in RUNS if each in chosen):
        report(title, seeds, *RUNS[title])
    for sensitivity in CURVE if "curve" in chosen else ():
        report(f"no verdicts, sensitivity {sensitivity:g}", seeds, None, TREES, sensitivity)
    if "LightGBM" in chosen:
        for seed in seeds:
            folds.material(seed)
        report("no verdicts, LightGBM", seeds, None, None)
    if "healthy" in chosen:
        rates = folds.in_parallel(_healthy, [(seed,) for seed in seeds])
        header("Simulated healthy sensors, per 10,000", "Young ones")
        row(*(np.mean([each[name] for each in rates]) for name in ("all", "young")))


if __name__ == "__main__":
    main()
