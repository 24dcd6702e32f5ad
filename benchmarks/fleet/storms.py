"""A scorer when all its sensors fault at once, and when all of them stop."""

import time

import psutil

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import measure, new_rig
from benchmarks.fleet.seeding import seed
from benchmarks.fleet.workload import Workload, local_stack
from sapwood_fleet import service
from tests.support.rig import wait_for

ROUNDS = 10


def faults(place, sensors):
    load = Workload(sensors, ROUNDS)
    header("Rounds", "Readings per CPU-second", "Against healthy", "Alerts")
    with new_rig(*place) as rig:
        seed(rig, load)
        scorer, rates = rig.start("scorer").ready(), []
        for name, added in (("healthy", 0), ("all faulty", 40)):
            first = ROUNDS * len(rates)
            cpu, _ = measure(rig, [scorer], lambda to, a=added, f=first: load.send(rig, f, a, to))
            rates.append(sensors * ROUNDS / cpu)
            row(name, rates[-1], rates[-1] / rates[0], scorer.metric("alerts_total"))


def silences(place, sensors):
    header("Sensors that stop", "Seconds to the last silence", "MB before", "MB at most", "Aborted")
    with new_rig(*place) as rig:
        due = service.now() + (40 + sensors // 7000) * 10**6  # Time to seed and restore them.
        seed(rig, Workload(sensors), silent_at=due)
        scorer = rig.start("scorer").ready()
        assert service.now() < due, "the scorer was not ready in time"
        time.sleep((due - service.now()) / 1e6)
        process = psutil.Process(scorer.pid)
        resident = [process.memory_info().rss / 1e6]

        def is_done():
            resident.append(process.memory_info().rss / 1e6)
            return scorer.metric("alerts_total", type="silence") >= sensors

        wait_for(is_done, 600, 0.5)
        aborted = scorer.metric("transactions_total", outcome="aborted")
        row(f"{sensors:,}", (service.now() - due) / 1e6, resident[0], max(resident), int(aborted))


def main():
    args = arguments(__doc__, data=False, faulty=100_000, stopping=1_000_000)
    with local_stack() as place:
        faults(place, args.faulty)
        if args.stopping:
            silences(place, args.stopping)


if __name__ == "__main__":
    main()
