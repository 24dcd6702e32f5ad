"""What each mechanism of the decision is worth: the corpus, with one switched off at a time."""

import dataclasses
import functools
import multiprocessing
import sys

import numba
import numpy as np

from benchmarks import corpus, folds
from benchmarks.common import arguments, header, row
from sapwood.constants import CONSTANTS
from sapwood.decision import policy, reach
from sapwood.decision.detector import largest_share
from sapwood.decision.starter import Starter
from sapwood.features import limits
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.incidents import anomalies, changes, following, memory, precedents, ruled
from sapwood.learning import verdict_forest
from sapwood.learning.breeder import Recipe
from sapwood.learning.precedents import AnsweredPrecedents

MULTISCALE = FEATURE_SETS["multiscale"]


def with_constants(**changed):
    """The incidents' kernels have their constants compiled in, and so are compiled again."""
    for name, module in list(sys.modules.items()):
        if name.startswith("sapwood.") and hasattr(module, "CONSTANTS"):
            module.CONSTANTS = CONSTANTS._replace(**changed)
    for module in (changes, precedents, anomalies, memory, ruled, following):
        for name, each in list(vars(module).items()):
            if getattr(getattr(each, "py_func", None), "__module__", "") == module.__name__:
                setattr(module, name, numba.njit(_nrt=False, error_model="numpy")(each.py_func))


def score_every_reading():
    MULTISCALE.table[limits.NEAR] = -1


@dataclasses.dataclass(frozen=True, eq=False)
class LimitsAlone(Starter):
    def log_odds(self, rows, rate):
        share = largest_share(rows[:, : MULTISCALE.shares])
        return CONSTANTS.log_odds_per_e * np.log(share + 1e-9)


def without_forest():
    for own in corpus.STARTERS.values():
        own.update({name: LimitsAlone(**vars(each)) for name, each in own.items()})


def without_groups():
    corpus.Recipe = functools.partial(Recipe, relations=False)


def without_hold():
    corpus.Config = functools.partial(corpus.Config, hold_hours=0)


def without_shapes():
    corpus.Config = functools.partial(corpus.Config, shapes=0)


def without_evidence(*names):
    weigh_all = policy.weigh_all

    def weigh_the_rest(decisions, observed):
        decisions["gross"] *= "plain" not in names
        for name in names:
            observed.details[name] = 0
        weigh_all(decisions, observed)

    policy.weigh_all = weigh_the_rest


def without_precedents():
    """No event is then kept. Answers still count."""
    precedents.keep = precedents.keep_usual_run = numba.njit(lambda turn, event=None: None)
    with_constants()


def without_answers():
    """Only the verdict forest is left."""
    AnsweredPrecedents.after = lambda self, targets: self.answers


def without_verdict_forest():
    verdict_forest.evolved_on = lambda *_: None


def without_reach():
    """The verdict forest then scores every near miss of its neighbourhood."""
    everywhere = np.isin(range(5), (reach.REAL, reach.NOT_REAL)).astype(float)[:, None]
    everywhere[reach.LONGEST] = np.inf
    reach.Reach.tally = lambda self, rows, senders: everywhere * np.ones(len(rows))


def with_greedy_trees(cache):
    corpus.STARTERS.update({seed: folds.starters(seed, cache, True) for seed in corpus.STARTERS})
    with_constants(offspring=1)


def _report(title, switch, seeds):
    switch()
    folds.warm_up()
    plain, taught = (corpus.figures(seeds, answers) for answers in (None, "alerts"))
    row(title, plain.f1.mean(), plain.nab, plain.rates.mean(), plain.plain_found, taught.f1.mean())


def main():
    args = arguments(__doc__, seeds=3, cache="", only="")
    seeds = corpus.prepare(args)
    switches = {
        "nothing": lambda: None,
        "near misses": score_every_reading,
        "the forest": without_forest,
        "the group": without_groups,
        "the floor": functools.partial(without_evidence, "plain"),
        "records": functools.partial(without_evidence, "record", "is_well_beyond"),
        "odd shapes": functools.partial(without_evidence, "odd_shape"),
        "shapes": without_shapes,
        "runs and refills": functools.partial(without_evidence, "habit"),
        "precedents": without_precedents,
        "answers": without_answers,
        "the hold": without_hold,
        "the calm": functools.partial(with_constants, calm_readings=1),
        "the echo": functools.partial(with_constants, echo_readings=CONSTANTS.calm_readings),
        "the verdict forest": without_verdict_forest,
        "the reach": without_reach,
        "mutation and crossover": functools.partial(with_greedy_trees, args.cache),
    }
    header("Off", "F1", "NAB", "Per 10,000", "Plain excursions found", "F1 with verdicts")
    for title in args.only.split(";") if args.only else switches:
        # In a process of its own, so that no switch outlives its row.
        process = multiprocessing.get_context("fork").Process(
            target=_report, args=(title, switches[title], seeds)
        )
        process.start()
        process.join()


if __name__ == "__main__":
    main()
