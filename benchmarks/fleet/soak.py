"""A scorer's memory while sensors come, report for a minute, and are forgotten."""

import time

import psutil

from benchmarks.common import arguments, header, row
from benchmarks.fleet.workload import local_stack
from sapwood import Reading
from sapwood_fleet import service
from tests.support.rig import Rig


def main():
    args = arguments(__doc__, data=False, minutes=20, new_each_second=40)
    with local_stack() as place, Rig(*place, forget_after_days=60 / 86_400) as rig:
        scorer = rig.start("scorer").ready()
        rig.start("evolver")
        header("Minute", "Sensors so far", "Sensors held", "Resident MB")
        started = time.monotonic()
        for second in range(1, 60 * args.minutes + 1):
            living = range(
                max(0, second - 60) * args.new_each_second, second * args.new_each_second
            )
            rig.send(
                Reading(f"s{number}", service.now(), float(number * second % 7), "flow")
                for number in living
            )
            time.sleep(max(0, started + second - time.monotonic()))
            if second % 120 == 0:
                row(
                    second // 60,
                    living.stop,
                    int(scorer.metric("sensors")),
                    psutil.Process(scorer.pid).memory_info().rss / 1e6,
                )


if __name__ == "__main__":
    main()
