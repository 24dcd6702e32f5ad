"""The fault harness's long run: with forests pinned, and evolving live on three brokers."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import arguments, header, row
from sapwood_fleet.local.stack import LocalStack
from tests.support import harness
from tests.support.faults import Faults
from tests.support.relay import relayed_stack


def main():
    args = arguments(__doc__, data=False, pinned_faults=300, live_faults=200, seed=1)
    header("Run", "Faults", "Readings", "Alerts", "Verdicts", "Still open", "Broken invariants")
    failed = False
    for name, count, brokers in (("pinned", args.pinned_faults, 1), ("live", args.live_faults, 3)):
        if not count:
            continue
        possible = Faults.NAMES + Faults.THROUGH_RELAY * (brokers == 1)
        names = np.random.default_rng(args.seed).permutation(np.resize(possible, count)).tolist()
        folder = Path(tempfile.mkdtemp(prefix="sapwood-faults-"))
        print(f"The logs are in {folder}, and stay there if the run fails.", file=sys.stderr)
        place = folder / "stack"
        with relayed_stack(place) if brokers == 1 else LocalStack(place, brokers) as stack:
            problems, totals = harness.run(stack, folder, args.seed, names, name == "pinned")
        still_open = problems.pop(harness.STILL_OPEN, 0)
        row(
            name,
            count,
            *(f"{totals[each]:,}" for each in ("readings", "alerts", "verdicts")),
            still_open,
            dict(problems) or "none",
        )
        failed |= bool(problems)
        if not problems:
            shutil.rmtree(folder)
    sys.exit(failed)


if __name__ == "__main__":
    main()
