"""The console's answers with 100,000 simulated incidents, beside the same with 100."""

import dataclasses
import time

import httpx
import psutil

from benchmarks.common import arguments, best_seconds, header, row
from benchmarks.fleet.workload import local_stack
from sapwood import Feedback, backtest
from sapwood_fleet.kafka.writing import Record
from tests.support.rig import Rig
from tests.support.series import noisy, recording

QUERIES = {
    "Inbox, ms": "incidents?status=unanswered&limit=100",
    "A filter that matches nothing, ms": "incidents?group=none",
    "Learning, ms": "learning",
}


def records(rig, count):
    """Incidents that have opened and ended. Every tenth is answered."""
    pair = backtest([recording(noisy(700, at_600=30))]).alerts
    for number in range(count):
        names = {"sensor": f"s{number % 5000}", "group": f"g{number % 500}"}
        for each in pair:
            alert = dataclasses.replace(each, opened=each.opened + number * 60 * 10**6, **names)
            yield Record(rig.topics.alerts, alert.sensor.encode(), alert.to_json())
        if number % 10 == 0:
            verdict = Feedback(alert=alert.id, label="normal")
            yield Record(rig.topics.feedback, None, verdict.to_json())


def main():
    arguments(__doc__, data=False)
    header("Incidents", "Start, s", "Resident MB", *QUERIES)
    with local_stack() as place:
        for count in (100, 100_000):
            with Rig(*place) as rig:
                rig.fleet.send(records(rig, count))
                started, console = time.monotonic(), rig.start("console")
                client = httpx.Client(base_url=console.ready().url + "/api/")
                start = time.monotonic() - started
                milliseconds = [
                    1000 * best_seconds(lambda c=client, q=query: c.get(q).raise_for_status(), 5)
                    for query in QUERIES.values()
                ]
                resident = psutil.Process(console.pid).memory_info().rss / 1e6
                row(f"{count:,}", start, resident, *milliseconds)


if __name__ == "__main__":
    main()
