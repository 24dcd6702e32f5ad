"""How soon a verdict reaches a scorer: alone, while forests regrow, and in a burst of 1,000."""

import time

import numpy as np
import psutil

from benchmarks.common import arguments, header, row
from benchmarks.fleet.workload import local_stack
from sapwood import Feedback
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning.samples import Sample, StoredSample
from sapwood.learning.stored_models import open_model
from sapwood_fleet.kafka.writing import Record
from tests.support.rig import Rig, wait_for
from tests.support.series import near_misses, noisy

NEIGHBOURHOOD = "temperature/noisy-minutes"
SENSORS = 1_000_000  # that the samples name


def main():
    args = arguments(__doc__, data=False, neighbourhoods=900)
    with local_stack() as place, Rig(*place) as rig:
        scorer, evolver = rig.start("scorer"), rig.start("evolver")
        for number in range(1040):
            rig.send_series(f"s{number}", noisy(120, number, at_100=60))
        ids = wait_for(
            lambda: (
                (
                    found := [
                        each.id for each in rig.alerts(status="firing", neighbourhood=NEIGHBOURHOOD)
                    ]
                )[1029:]
                and found
            )
        )
        wait_for(lambda: rig.version(NEIGHBOURHOOD))

        def answer(count):
            """Seconds until the cache holds the verdicts and a scorer has loaded from it."""

            def held():
                return open_model(
                    rig.redis.get(f"{rig.settings.prefix}:forest:{NEIGHBOURHOOD}")
                ).about["normals"]

            wanted = min(held() + count, 1000)
            before = rig.version(NEIGHBOURHOOD)
            started = time.monotonic()
            rig.fleet.send(
                Record(
                    rig.topics.feedback, None, Feedback(alert=ids.pop(), label="normal").to_json()
                )
                for _ in range(count)
            )
            loads = scorer.metric("forest_loads_total")
            while held() < wanted and time.monotonic() < started + 60:
                loads = scorer.metric("forest_loads_total")
            while scorer.metric("forest_loads_total") == loads and time.monotonic() < started + 60:
                time.sleep(0.02)
            return time.monotonic() - started, rig.version(NEIGHBOURHOOD) - before

        header("Verdicts", "Seconds, median", "Note")
        row("one at a time", np.median([answer(1)[0] for _ in range(15)]), "")
        rows = near_misses(count=40_000)[:1024]
        samples = (
            Sample(
                f"kind-{at}/noisy-minutes",
                FEATURE_SETS["multiscale"].features,
                rows,
                [f"sensor-{each}" for each in range(at, SENSORS, args.neighbourhoods)],
            )
            for at in range(args.neighbourhoods)
        )
        rig.fleet.send(
            Record(rig.topics.samples, None, StoredSample(each, "multiscale").to_bytes())
            for each in samples
        )
        busy = [answer(1)[0] for _ in range(5)]
        grown = evolver.metric("forest_versions_total")
        wait_for(lambda: evolver.metric("forest_versions_total") > args.neighbourhoods, 300)
        memory = psutil.Process(evolver.pid).memory_info().rss / 1e6
        row(
            f"while {args.neighbourhoods} forests regrow",
            np.median(busy),
            f"{grown:.0f} grown by then; the evolver ends at {memory:,.0f} MB",
        )
        seconds, versions = answer(1000)
        row("a burst of 1,000", seconds, f"in {versions} versions")


if __name__ == "__main__":
    main()
