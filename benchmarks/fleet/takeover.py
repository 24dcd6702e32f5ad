"""A scorer with 100,000 sensors takes over as many more, at the worst point of their cycle."""

import itertools
import time

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import Probes, new_rig
from benchmarks.fleet.seeding import seed
from benchmarks.fleet.workload import PARTITIONS, Workload, local_stack
from sapwood_fleet.local.processes import stop_all
from sapwood_fleet.scorer.snapshots import READINGS_PER_SENSOR
from tests.support.harness import drain
from tests.support.rig import wait_for


def main():
    arguments(__doc__, data=False)
    # The stored state then lacks nearly a whole cycle of readings, which must be replayed.
    load = Workload(200_000, READINGS_PER_SENSOR - 1)
    with local_stack() as place, new_rig(*place) as rig:
        seed(rig, load)
        leaver, stayer = scorers = rig.start("scorer"), rig.start("scorer")
        wait_for(lambda: [len(each.ready().partitions()) for each in scorers] == [2, 2])
        load.send(rig)
        drain(rig)
        own, before = itertools.cycle(map(int, stayer.partitions())), len(stayer.log.read_text())

        def logged(words):
            return stayer.log.read_text()[before:].count(words)

        with Probes(rig) as probes:
            started = time.monotonic()
            stop_all([leaver])
            while logged("Scoring partition") < PARTITIONS / 2 and time.monotonic() < started + 300:
                probes.send(next(own))
                time.sleep(0.25)
            seconds = time.monotonic() - started
        header("Seconds", "Slowest alert on its own partitions, s", "Times it gave partitions up")
        row(seconds, max(probes.delays), logged("Gave up"))


if __name__ == "__main__":
    main()
