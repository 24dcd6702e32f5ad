"""The notifier's memory while many incidents are open at Alertmanager, beside the same with few."""

import dataclasses
import time

from benchmarks.common import arguments, header, row
from benchmarks.fleet.measuring import peak_mib
from benchmarks.fleet.workload import local_stack
from sapwood import backtest
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record
from tests.support.rig import Rig, wait_for
from tests.support.series import noisy, recording
from tests.support.stand_ins import StandIn


class Counting(StandIn):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def answer(self, request, alerts):
        self.seen.update(each["labels"]["incident"] for each in alerts or ())
        return 200, {}


def main():
    args = arguments(__doc__, data=False, incidents=100_000)
    opening = backtest([recording(noisy(700, at_600=30))]).alerts[0]
    header("Open incidents", "Seconds to deliver", "Peak MiB", "Peak MiB after a restart")
    for count in (100, args.incidents):
        with local_stack() as place, Rig(*place) as rig, Counting() as receiver:
            notifier = rig.start("notifier", "--alertmanager", receiver.url)
            wait_for(lambda: rig.read(rig.topics.progress))
            now, began = service.now(), time.monotonic()
            alerts = (
                dataclasses.replace(opening, sensor=f"s{number}", opened=now, ts=now, episode="")
                for number in range(count)
            )
            rig.fleet.send(Record(rig.topics.alerts, None, each.to_json()) for each in alerts)
            wait_for(lambda count=count: len(receiver.seen) == count, 900)
            cells = [time.monotonic() - began, peak_mib(notifier)]
            notifier.stop()
            receiver.seen.clear()
            notifier.start()
            wait_for(lambda count=count: len(receiver.seen) == count, 900)
            row(f"{count:,}", *cells, peak_mib(notifier))


if __name__ == "__main__":
    main()
