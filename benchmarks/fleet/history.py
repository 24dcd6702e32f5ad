"""The console's pages and a missed anomaly, with 100,000 sensors in one partition."""

import time

import httpx

from benchmarks.common import arguments, header, row
from benchmarks.fleet.seeding import seed
from benchmarks.fleet.templates import WARM, simulated
from benchmarks.fleet.workload import Workload, local_stack
from sapwood import Feedback, Reading
from sapwood_fleet.kafka.writing import Record
from tests.support.harness import drain
from tests.support.rig import Rig, wait_for

SLIGHT = 3.0  # added to one reading, which is too little to alert at first


def main():
    args = arguments(__doc__, data=False, sensors=100_000, rounds=260)
    times, values, _ = simulated()
    with local_stack() as place, Rig(*place, partitions=1) as rig:

        def go_on(first, rounds, added):
            """One round in which some sensors read more, and then others."""
            load = Workload(args.sensors, rounds, partitions=1)
            for number, more in added.items():
                (sensor, kind, group), at = (
                    load.names(number),
                    (WARM + first, number % times.shape[1]),
                )
                reading = Reading(
                    sensor, int(times[at]) - 20 * 10**6, float(values[at]) + more, kind, group
                )
                rig.fleet.send([Record(rig.topics.readings, b"", reading.to_json(), 0)])
            load.send(rig, first)
            drain(rig)
            return load

        seed(rig, Workload(args.sensors, partitions=1))
        scorer, _, console = (rig.start(name) for name in ("scorer", "evolver", "console"))
        go_on(0, args.rounds - 20, {})
        load = go_on(args.rounds - 20, 20, {70: 30, 145: SLIGHT})
        (faulty, *_), (missed, *_) = load.names(70), load.names(145)
        [alert], client = (
            rig.alerts(sensor=faulty, status="firing"),
            httpx.Client(base_url=console.ready().url + "/api/", timeout=60),
        )
        header("Request, the first time", "Seconds", "Readings")
        for path in (
            f"incidents/{alert.id}/evidence", f"readings?sensor={missed}", f"sensor?name={missed}",
            "overview", "sensors?q=n-77/",
        ):  # fmt: skip
            started, found = time.monotonic(), client.get(path).raise_for_status().json()
            row(path, time.monotonic() - started, len(found.get("readings", ())))

        before, started = len(rig.alerts(sensor=missed)), time.monotonic()
        ts = int(times[WARM + args.rounds - 20, 0]) - 20 * 10**6
        rig.fleet.answer(Feedback(sensor=missed, ts=ts, label="anomaly"))
        [label] = wait_for(lambda: rig.fleet.ledger().label).values()
        seconds, name = time.monotonic() - started, label.subject.neighbourhood
        scorer.logged(f"Using {name} version {rig.fleet.model(name, None).version}")
        go_on(args.rounds, 30, {})
        go_on(args.rounds + 30, 1, {145: SLIGHT})
        header("A missed anomaly: seconds to its label", "Alerts before", "Alerts after its repeat")
        row(seconds, before, len(rig.alerts(sensor=missed, status="firing")))


if __name__ == "__main__":
    main()
