"""Tests of simulated behaviour, which run a family of seeds that nobody chose.

SAPWOOD_TEST_SEEDS=1000:1200 runs another family, and `pytest -rP` then shows each test's rate.
"""

import functools
import inspect
import os

SEEDS = range(*map(int, os.environ.get("SAPWOOD_TEST_SEEDS", "0:40").split(":")))
IS_DEFAULT = "SAPWOOD_TEST_SEEDS" not in os.environ


def on_seeds(at_least, by_default=40):
    """The test takes a `seed`. It passes if its assertions hold on this share of the family, of
    which a slow one takes fewer `by_default`."""
    seeds = SEEDS[:by_default] if IS_DEFAULT else SEEDS

    def decorate(test):
        @functools.wraps(test)
        def run(**given):
            failures = {}
            for done, seed in enumerate(seeds):
                if IS_DEFAULT and done - len(failures) >= at_least * len(seeds):
                    return  # The rest cannot fail it.
                try:
                    test(seed=seed, **given)
                except (AssertionError, ValueError) as error:  # The second is from unpacking.
                    failures[seed] = str(error).partition("\n")[0]
            rate = 1 - len(failures) / len(seeds)
            print(f"holds on {rate:.0%} of {len(seeds)} seeds; fails on {failures}")
            assert rate >= at_least - 1e-9, failures

        signature = inspect.signature(test)
        others = [each for each in signature.parameters.values() if each.name != "seed"]
        run.__signature__ = signature.replace(parameters=others)
        return run

    return decorate
