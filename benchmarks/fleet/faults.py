"""The fault harness's long run: with forests pinned, and evolving live on three brokers."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import arguments, header, row
from sapwood_fleet.local.stack import LocalStack
from tests.support import harness
from tests.support.faults import Faults


def main():
    args = arguments(__doc__, data=False, pinned_faults=72, live_faults=36, seed=1)
    header("Run", "Faults", "Readings", "Alerts", "Verdicts", "Broken invariants")
    failed = False
    for name, count, brokers in (("pinned", args.pinned_faults, 1), ("live", args.live_faults, 3)):
        names = (
            np.random.default_rng(args.seed).permutation(np.resize(Faults.NAMES, count)).tolist()
        )
        with (
            tempfile.TemporaryDirectory() as folder,
            LocalStack(Path(folder) / "stack", brokers) as stack,
        ):
            problems, totals = harness.run(stack, Path(folder), args.seed, names, name == "pinned")
        row(name, count, *(f"{each:,}" for each in totals.values()), dict(problems) or "none")
        failed |= bool(problems)
    sys.exit(failed)


if __name__ == "__main__":
    main()
